import { h } from "../dom.js";

/**
 * @template T
 * @typedef {[title: string, cell: (item: T) => Child, look?: string]} Column
 * `look` holds classes: `number`, `tight` for what must not wrap, and `extra` for what a phone leaves out.
 */

/**
 * @template T
 * @param {T[]} items
 * @param {string} empty What to say if there are none.
 * @param {Column<T>[]} columns
 */
export function table(items, empty, columns) {
  if (items.length === 0) return h("p", { class: "empty" }, empty);
  const titles = columns.map(([title, , look]) => h(title ? "th" : "td", { class: look }, title));
  const row = (/** @type {T} */ item) =>
    h("tr", {}, ...columns.map(([, cell, look]) => h("td", { class: look }, cell(item))));
  return h("table", {}, h("thead", {}, h("tr", {}, ...titles)), h("tbody", {}, ...items.map(row)));
}

/**
 * A cell with a second, quieter line.
 * @param {Child} first
 * @param {...Child} second
 */
export function twoLines(first, ...second) {
  return h("div", {}, h("div", {}, first), h("small", {}, ...second));
}
