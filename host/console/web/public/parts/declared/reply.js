// Runs a plugin's command, and shows its reply as text, fields, a table or a chart.

import { call } from "../../api.js";
import { h } from "../../dom.js";
import { count, roughly } from "../../format.js";
import { facts } from "../blocks.js";
import { chart } from "../chart.js";
import { paged } from "../pager.js";
import { table } from "../table.js";
import { exact, formatted, lookUp, parseReply } from "./values.js";

const TABLE_ROWS = 50;
const CHART_POINTS = 1000;
/** Of a table or a text. More would freeze the browser. */
const MOST_ROWS = 5000;
const COLOURS = /** @type {const} */ (["main", "second", "warn", "bad"]);
const LOOKS = { text: "", count: "number", size: "number", cents: "number", time: "tight" };

/**
 * @typedef {object} Look
 * @property {DeclaredChart} [chart]
 * @property {(row: unknown) => Child} [rowButtons]
 */

/**
 * @param {string} plugin
 * @param {Command} command
 * @param {import("./inputs.js").Typed} typed
 * @param {Look} look
 * @returns {Promise<{ element: HTMLElement, reply: unknown }>} `reply` is that of the first page.
 */
export async function run(plugin, command, { values, file }, look = {}) {
  const route = `commands/${plugin}/${command.words.replaceAll(" ", "/")}`;
  /** @type {(more: Values) => Promise<string>} */
  const send = async (more) =>
    (await call("POST", `${route}?${new URLSearchParams({ ...values, ...more })}`, file)).text;
  const { output } = command;
  if (!output) {
    const text = await send({});
    return { element: h("div", { class: "reply" }, plainText(text)), reply: text };
  }

  const next = output.table?.next;
  const limit = String(look.chart ? CHART_POINTS : TABLE_ROWS);
  /** @type {unknown} */
  let first;
  const element = await paged(async (after) => {
    const reply = parseReply(await send(next ? { limit, ...(after && { after }) } : {}));
    first ??= reply;
    const pairs = output.fields.map(
      (column) => /** @type {[string, string]} */ ([column.title, cell(reply, column)]),
    );
    return {
      content: h(
        "div",
        { class: "reply" },
        pairs.length > 0 && facts(pairs),
        output.table && rows(reply, output.table, look),
      ),
      next: (next && exact(lookUp(reply, next))) || null,
    };
  });
  return { element, reply: first };
}

/** @type {(within: unknown, column: DeclaredColumn) => string} */
const cell = (within, { field, format }) => formatted(lookUp(within, field), format);

/** @param {string} text */
function plainText(text) {
  const lines = text.trimEnd().split(/\r?\n/);
  const shown = lines.slice(0, MOST_ROWS).map((line) => h("div", {}, line.replaceAll("\t", "    ") || " "));
  const rest = lines.length - shown.length;
  return h("pre", {}, ...shown, rest > 0 && `… and ${count(rest)} more lines, which the command line shows`);
}

/**
 * @param {unknown} reply
 * @param {DeclaredTable} declared
 * @param {Look} look
 */
function rows(reply, declared, { chart, rowButtons }) {
  const items = lookUp(reply, declared.rows);
  if (!Array.isArray(items))
    throw new Error(`The plugin succeeded, but its reply has no list at "${declared.rows}".`);
  if (items.length > MOST_ROWS)
    throw new Error(`The plugin's reply has more than the ${count(MOST_ROWS)} rows that a page can show.`);
  /** @type {import("../table.js").Column<unknown>[]} */
  const columns = declared.columns.map((column) => [
    column.title,
    (row) => cell(row, column),
    LOOKS[column.format],
  ]);
  if (rowButtons) columns.push(["", rowButtons, "number"]);
  return (
    (chart && drawn(items, declared.columns, chart)) ||
    table(items, declared.empty ?? "There are none.", columns)
  );
}

/**
 * Nothing, if there are no rows or a value has no height.
 * @param {unknown[]} items
 * @param {DeclaredColumn[]} columns
 * @param {DeclaredChart} declared
 */
function drawn(items, columns, { kind, label, series }) {
  const columnOf = (/** @type {string} */ name) =>
    /** @type {DeclaredColumn} */ (columns.find(({ field }) => field === name));
  const heights = series.map((field) => items.map((row) => lookUp(row, field)));
  const hasHeight = (/** @type {unknown} */ value) =>
    value === null || (typeof value === "number" && value >= 0 && value < 2 ** 53);
  if (items.length === 0 || !heights.flat().every(hasHeight)) return undefined;
  const { format } = columnOf(series[0]);
  const show = (/** @type {number} */ value) => formatted(value, format);
  const figure = chart({
    title: series.map((field) => columnOf(field).title).join(", "),
    kind,
    resting: kind === "bars" ? "total" : "latest",
    show,
    showTick: format === "size" ? show : (value) => roughly(format === "cents" ? value / 100 : value),
    base: format === "size" ? 1024 : 1000,
  });
  figure.draw(
    items.map((row) => cell(row, columnOf(label))),
    series.map((field, place) => ({
      name: columnOf(field).title,
      colour: COLOURS[place],
      values: /** @type {(number | null)[]} */ (heights[place]),
    })),
  );
  return figure.element;
}
