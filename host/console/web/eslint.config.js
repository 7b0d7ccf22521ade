import js from "@eslint/js";

const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe"];

export default [
  js.configs.recommended,
  {
    rules: {
      // tsc knows the browser's globals.
      "no-undef": "off",
      "no-restricted-properties": [
        "error",
        ...markup.map((property) => ({
          property,
          message: "Build nodes with dom.js, so that text stays text.",
        })),
      ],
    },
  },
];
