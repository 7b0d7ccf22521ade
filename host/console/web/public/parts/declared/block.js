// One card of a declared page: a form, or a command's reply with its filters and buttons.

import { reason } from "../../api.js";
import { fill, h } from "../../dom.js";
import { card, note, problem } from "../blocks.js";
import { form } from "../dialog.js";
import { actionButton, commandOf, perform, report } from "./action.js";
import { inputFields } from "./inputs.js";
import { run } from "./reply.js";
import { formatted, lookUp } from "./values.js";

/**
 * @param {Views} views
 * @param {Block} block
 * @param {number} place Among the page's blocks.
 * @param {Visit} visit
 */
export function drawBlock(views, block, place, visit) {
  return block.form ? formCard(views, block, visit) : replyCard(views, block, place, visit);
}

/**
 * @param {Views} views
 * @param {Block} block
 * @param {Visit} visit
 */
function formCard(views, block, visit) {
  const { title } = block;
  const command = commandOf(views, block.form);
  const fields = inputFields(command, block.with);
  async function send() {
    const outcome = await perform(views.plugin, command, fields.read(), title, title);
    if (outcome) await report(command, outcome, title, visit);
  }
  return card(
    title,
    [],
    note(command.help),
    form(fields.rows, [h("button", { class: "primary" }, title)], send),
  );
}

/**
 * A failure stays within its card, so the rest of the page still shows.
 * @param {Views} views
 * @param {Block} block
 * @param {number} place
 * @param {Visit} visit
 */
async function replyCard(views, block, place, visit) {
  const command = commandOf(views, block.show);
  const parameter = (/** @type {string} */ name) => `${place}.${name}`;
  const filters = inputFields(command, block.with, (name) => visit.query.get(parameter(name)));
  const buttons = h("div", { class: "actions" });
  const content = h("div");

  /** @param {unknown} row */
  function rowButtons(row) {
    const [{ field, format }] = command.output?.table?.columns ?? [];
    const subject = formatted(lookUp(row, field), format);
    return h(
      "div",
      { class: "actions" },
      ...block.row_actions.map((action) => actionButton(views, action, row, visit, subject)),
    );
  }

  async function show() {
    const look = { chart: block.chart, rowButtons: block.row_actions.length > 0 ? rowButtons : undefined };
    try {
      const { element, reply } = await run(views.plugin, command, filters.read(), look);
      fill(content, element);
      fill(buttons, ...block.actions.map((action) => actionButton(views, action, reply, visit)));
    } catch (error) {
      fill(content, problem(reason(error)));
      fill(buttons);
    }
  }

  /** The address keeps the filters, for when an action has the page drawn again. */
  function applyFilters() {
    const { values } = filters.read();
    filters.names.forEach((name) => visit.query.delete(parameter(name)));
    for (const [name, text] of Object.entries(values))
      if (filters.names.includes(name)) visit.query.set(parameter(name), text);
    history.replaceState(null, "", `${location.hash.split("?")[0]}?${visit.query}`);
    return show();
  }

  const bar = filters.rows.length > 0 && form(filters.rows, [h("button", {}, "Show")], applyFilters);
  if (bar) bar.className = "filters";
  if (filters.isComplete()) await show();
  return card(block.title, [buttons], bar, content);
}
