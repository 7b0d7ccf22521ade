// What a button or a form of a declared page does: ask, confirm, run, and say what came of it.

import { reason } from "../../api.js";
import { h } from "../../dom.js";
import { button, notify, problem } from "../blocks.js";
import { ask } from "../dialog.js";
import { inputFields, sentence } from "./inputs.js";
import { run } from "./reply.js";
import { exact, fillIn, lookUp } from "./values.js";

/** @typedef {Awaited<ReturnType<typeof run>> & { values: Values }} Outcome */

/** @type {(views: Views, words?: string) => Command} */
export const commandOf = (views, words) =>
  /** @type {Command} */ (views.commands.find((each) => each.words === words));

/** @param {Command} command */
const isRead = (command) => command.request.startsWith("GET ");

/**
 * @param {Views} views
 * @param {Action} action
 * @param {unknown} source The reply or the row whose fields the action may name.
 * @param {Visit} visit
 * @param {string} [subject] Tells one row's button from another's.
 */
export function actionButton(views, action, source, visit, subject) {
  const command = commandOf(views, action.run);
  const title = subject ? `${action.label} ${subject}` : action.label;
  const danger = command.request.startsWith("DELETE ");

  async function press() {
    const fields = inputFields(command, presetOf(action, source));
    /** @type {Outcome | undefined} */
    let outcome;
    const send = async () =>
      (outcome = await perform(views.plugin, command, fields.read(), title, action.label));
    async function act() {
      // The form stays open, with what was typed.
      if (!(await send())) throw new Error("It was not confirmed.");
    }
    // A change always takes a second click.
    if (fields.rows.length === 0 && (isRead(command) || command.confirm)) await send();
    else await ask(title, [h("p", {}, command.help), ...fields.rows], { label: action.label, danger, act });
    if (outcome) await report(command, outcome, title, visit);
  }
  const fail = (/** @type {unknown} */ error) => ask(title, [problem(reason(error))], { label: "Close" });
  let isPressed = false;
  async function pressOnce() {
    if (isPressed) return;
    isPressed = true;
    await press().catch(fail);
    isPressed = false;
  }
  return button(action.label, pressOnce, { label: title, kind: danger ? "danger" : undefined });
}

/**
 * @param {Action} action
 * @param {unknown} source
 */
function presetOf(action, source) {
  /** @param {string} field */
  function valueOf(field) {
    const value = lookUp(source, field);
    if (value === null) throw new Error(`The plugin's reply has no "${field}", which this action needs.`);
    return exact(value);
  }
  return Object.fromEntries(Object.entries(action.with).map(([name, text]) => [name, fillIn(text, valueOf)]));
}

/**
 * Runs the command, once its confirmation is given.
 * @param {string} plugin
 * @param {Command} command
 * @param {import("./inputs.js").Typed} typed
 * @param {string} title
 * @param {string} label Of the button that confirms.
 * @returns {Promise<Outcome | undefined>} Nothing if the user drew back.
 */
export async function perform(plugin, command, typed, title, label) {
  /** @type {Outcome | undefined} */
  let outcome;
  const act = async () => (outcome = { ...(await run(plugin, command, typed)), values: typed.values });
  if (!command.confirm) return act();
  await ask(`${title}?`, [h("p", {}, sentence(command, command.confirm, typed.values))], {
    label,
    danger: true,
    act,
  });
  return outcome;
}

/**
 * Shows the reply if there is one to show, and draws the page again after a change.
 * @param {Command} command
 * @param {Outcome} outcome
 * @param {string} title
 * @param {Visit} visit
 */
export async function report(command, { element, reply, values }, title, visit) {
  const done = command.done && sentence(command, command.done, values);
  if (command.output || (!done && reply))
    await ask(title, [done && h("p", {}, done), element], { label: "Close" });
  else if (isRead(command)) notify(done || "Done.");
  if (!isRead(command)) await visit.done(done || "Done.");
}
