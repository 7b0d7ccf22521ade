// jco reads this in the project's folder.

export default {
  resolve: { alias: { "weirgate-app": `${process.cwd()}/app.js` } },
  // The last edition without async functions, so they become generators that run on promise.js.
  transform: { target: "es2016" },
  /** @param {string} name */
  external: (name) => name.startsWith("weirgate:"),
  checks: { toleratedTransform: false },
};
