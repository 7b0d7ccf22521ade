// The small pieces that pages are made of.

import { url } from "../api.js";
import { fill, h } from "../dom.js";

/**
 * @param {string} title
 * @param {{ about?: Child[], actions?: Child[] }} more
 */
export function heading(title, { about = [], actions = [] } = {}) {
  return h(
    "div",
    { class: "heading" },
    h("div", {}, h("h1", { tabindex: -1 }, title), h("p", { class: "about" }, ...about)),
    h("div", { class: "actions" }, ...actions),
  );
}

/**
 * @param {string} title
 * @param {Child[]} actions
 * @param {...Child} content
 */
export function card(title, actions, ...content) {
  const top = h("div", { class: "top" }, h("h2", {}, title), h("div", { class: "actions" }, ...actions));
  return h("section", { class: "card", "aria-label": title }, top, ...content);
}

/** @param {...Child} cards Side by side, where there is room. */
export function columns(...cards) {
  return h("div", { class: "columns" }, ...cards);
}

/** @typedef {"good" | "warn" | "bad" | "info" | ""} Tone */

/** @param {[label: string, value: string, note?: string, tone?: Tone][]} figures */
export function tiles(figures) {
  const each = figures.map(([label, value, note, tone]) =>
    h(
      "div",
      { class: "card tile", role: "group", "aria-label": label },
      h("span", {}, label),
      h("strong", { class: tone }, value),
      h("small", {}, note),
    ),
  );
  return h("div", { class: "tiles" }, ...each);
}

/** @param {[name: string, value: Child][]} pairs */
export function facts(pairs) {
  const rows = pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: "facts" }, ...rows);
}

/**
 * @param {string} text
 * @param {Tone} tone
 */
export function badge(text, tone = "") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {string} label
 * @param {number} used
 * @param {number} most
 */
export function meter(label, used, most) {
  const share = most > 0 ? Math.min(1, used / most) : 1;
  const bar = h("span", { class: share >= 1 ? "bad" : share >= 0.85 ? "warn" : "" });
  bar.style.width = `${share * 100}%`;
  const value = Math.round(share * 100);
  return h("div", { class: "meter", role: "meter", "aria-label": label, "aria-valuenow": value }, bar);
}

/**
 * @param {string} text
 * @param {() => unknown} click
 * @param {{ label?: string, kind?: "primary" | "danger" }} more `label` tells apart buttons of the same text.
 */
export function button(text, click, { label, kind } = {}) {
  return h("button", { type: "button", class: kind, "aria-label": label, click }, text);
}

/**
 * @param {"users" | "buckets" | "plugins"} section
 * @param {string} name
 */
export function link(section, name, text = name) {
  return h("a", { href: url`#/${section}/${name}` }, h("bdi", {}, text));
}

/** @param {...Child} text */
export function note(...text) {
  return h("p", { class: "note" }, ...text);
}

/** It takes no room while it is empty. */
export function problem(text = "") {
  return h("p", { class: "problem", role: "alert" }, text);
}

/** @param {string} text What has been done. It shows for a few seconds. */
export function notify(text) {
  const line = h("p", {}, text);
  fill(/** @type {HTMLElement} */ (document.getElementById("notice")), line);
  setTimeout(() => line.remove(), 6000);
}
