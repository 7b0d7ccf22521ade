// A command's arguments and options as the fields of a form. The gateway checks what is typed.

import { choiceField, field } from "../dialog.js";
import { fillIn } from "./values.js";

/** @typedef {{ values: Values, file?: File }} Typed */

/** @param {Command} command */
const inputsOf = (command) => [...command.arguments, ...command.options];

/** @type {(command: Command, input: Input) => boolean} */
const isRequired = (command, input) =>
  input.required ?? (command.arguments.includes(input) && input.default === undefined);

/** @type {(values: Values, name: string) => string | undefined} */
const valueIn = (values, name) => (Object.hasOwn(values, name) ? values[name] : undefined);

/**
 * Fields for the inputs that `preset` leaves open.
 * @param {Command} command
 * @param {Values} preset
 * @param {(name: string) => string | null} [earlier] What a field starts with.
 */
export function inputFields(command, preset, earlier = () => null) {
  const open = inputsOf(command).filter(({ name }) => valueIn(preset, name) === undefined);
  const fields = open.map((input) => fieldFor(input, isRequired(command, input), earlier(input.name)));

  /** @returns {Typed} An empty field is left out. */
  function read() {
    const typed = fields.map(({ input }, place) => [open[place].name, textOf(input)]);
    const files = fields.flatMap(({ input }) => ("files" in input ? [...(input.files ?? [])] : []));
    return { values: { ...Object.fromEntries(typed.filter(([, text]) => text)), ...preset }, file: files[0] };
  }
  return {
    names: open.map(({ name }) => name),
    rows: fields.map(({ row }) => row),
    isComplete: () => fields.every(({ input }) => input.validity.valid),
    read,
  };
}

/**
 * A command's `confirm` or `done`, with what was typed.
 * @param {Command} command
 * @param {string} template
 * @param {Values} values
 */
export function sentence(command, template, values) {
  return fillIn(template, (name) => {
    const input = inputsOf(command).find((each) => each.name === name);
    return valueIn(values, name) ?? input?.default ?? (input?.type === "boolean" ? "false" : "");
  });
}

/**
 * @param {Input} input
 * @param {boolean} required
 * @param {string | null} earlier
 */
function fieldFor({ name, type, help, default: fallback, choices = [], min, max }, required, earlier) {
  const label = name[0].toUpperCase() + name.slice(1).replaceAll("-", " ");
  const value = earlier ?? fallback ?? "";
  if (type === "boolean") return field(label, { type: "checkbox", checked: value === "true" }, help);
  if (type === "file") return field(label, { type: "file", required }, help);
  if (type === "choice") {
    const texts = fallback === undefined ? ["", ...choices] : choices;
    const made = choiceField(
      label,
      texts.map((text) => [text, text]),
      value,
      help,
    );
    made.input.required = required;
    return made;
  }
  const number = type === "integer" ? { type: "number", min, max } : {};
  const placeholder = fallback ?? (type === "size" ? "such as 10GB" : undefined);
  return field(label, { value, required, placeholder, ...number }, help);
}

/** @param {HTMLInputElement | HTMLSelectElement} input */
function textOf(input) {
  if (input instanceof HTMLSelectElement) return input.value;
  if (input.type === "checkbox") return input.checked ? "true" : "";
  return input.type === "file" ? (input.files?.[0]?.name ?? "") : input.value;
}
