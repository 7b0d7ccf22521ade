// Forms, and the modal dialogs that hold them.

import { reason } from "../api.js";
import { fill, h } from "../dom.js";
import { button, problem } from "./blocks.js";

const PLAIN = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

let fields = 0;

/**
 * @param {string} label
 * @param {import("../dom.js").Attributes} attributes Those of the input.
 * @param {string} [hint]
 */
export function field(label, attributes, hint) {
  return labelled(label, h("input", { ...PLAIN, ...attributes }), hint);
}

/**
 * @param {string} label
 * @param {string[]} lines
 * @param {string} [hint]
 */
export function linesField(label, lines, hint) {
  const { row, input } = labelled(label, h("textarea", { ...PLAIN, rows: 3 }), hint);
  input.value = lines.join("\n");
  return { row, read: () => input.value.split("\n").flatMap((line) => line.trim() || []) };
}

/**
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @param {string} chosen
 * @param {string} [hint]
 */
export function choiceField(label, options, chosen, hint) {
  const each = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return labelled(label, h("select", {}, ...each), hint);
}

/**
 * @template {HTMLElement} E
 * @param {string} label
 * @param {E} input
 * @param {string} [hint]
 */
function labelled(label, input, hint) {
  const id = `field-${++fields}`;
  input.id = id;
  if (hint) input.setAttribute("aria-describedby", `${id}-hint`);
  const row = h(
    "div",
    { class: input.getAttribute("type") === "checkbox" ? "field check" : "field" },
    h("label", { for: id }, label),
    input,
    hint && h("small", { id: `${id}-hint` }, hint),
  );
  return { row, input };
}

/**
 * A form that runs one action at a time, and shows why one has failed.
 * @param {Child[]} content
 * @param {HTMLButtonElement[]} buttons
 * @param {(pressed: HTMLElement | null) => Promise<unknown>} act
 */
export function form(content, buttons, act) {
  const alert = problem();
  const element = h("form", {}, ...content, alert, h("div", { class: "actions" }, ...buttons));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(alert);
    await act(event.submitter).catch((error) => fill(alert, reason(error)));
    element.ariaBusy = null;
    alert.scrollIntoView({ block: "nearest" });
  });
  return element;
}

/**
 * @typedef {object} Choice
 * @property {string} label
 * @property {() => Promise<unknown>} [act]
 * @property {boolean} [danger]
 */

/**
 * Shows a dialog until a choice has succeeded, or it is dismissed.
 * @param {string} title
 * @param {Child[]} content
 * @param {Choice[]} choices Enter makes the first. If that has no action, there is nothing to cancel.
 * @returns {Promise<boolean>} Whether a choice was made.
 */
export function ask(title, content, ...choices) {
  const dialog = h("dialog", { "aria-label": title });
  const buttons = choices.map(({ label, danger }, place) =>
    h("button", { class: danger ? "danger" : place === 0 && "primary" }, label),
  );
  const cancel = button("Cancel", () => body.ariaBusy || dialog.close());
  const body = form(content, choices[0].act ? [...buttons, cancel] : buttons, async (pressed) => {
    await (choices[buttons.findIndex((each) => each === pressed)] ?? choices[0]).act?.();
    dialog.close("chosen");
  });
  // What has been sent cannot be called back.
  dialog.addEventListener("cancel", (event) => body.ariaBusy && event.preventDefault());
  document.body.append(fill(dialog, h("h2", {}, title), body));
  dialog.showModal();
  if (choices[0].danger && !body.querySelector("input")) cancel.focus();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "chosen");
    }),
  );
}

/**
 * Asks before a user or a bucket is deleted. If data goes with it, its name has to be typed.
 * @param {string} name
 * @param {string | null} loss The data, in words.
 * @param {(purge: boolean) => Promise<unknown>} remove
 */
export function askToDelete(name, loss, remove) {
  const typed = field(`Type ${name} to confirm`, { required: true });
  const text = loss ? `This also deletes ${loss}. It cannot be undone.` : "This cannot be undone.";
  return ask(`Delete ${name}?`, [h("p", {}, text), loss && typed.row], {
    label: "Delete",
    danger: true,
    async act() {
      if (loss && typed.input.value.trim() !== name) throw new Error(`That is not ${name}.`);
      await remove(loss !== null);
    },
  });
}
