// Pages for a list that shares its page with others, and so keeps no place in the address.

import { reason } from "../api.js";
import { fill, h } from "../dom.js";
import { button, problem } from "./blocks.js";

/**
 * It fails if the first page does.
 * @param {(after: string | null) => Promise<{ content: Child, next: string | null }>} load
 */
export async function paged(load) {
  const content = h("div");
  const alert = problem();
  const place = h("span", { role: "status" });
  const back = button("Previous", () => starts.length > 0 && turn(starts.slice(0, -1)));
  const forth = button("Next", () => next !== null && turn([...starts, next]));
  const pager = h("div", { class: "pager" }, place, back, forth);

  /** @type {string[]} Where each page after the first began. */
  let starts = [];
  /** @type {string | null} */
  let next = null;

  /** @param {string[]} wanted */
  async function show(wanted) {
    const page = await load(wanted.at(-1) ?? null);
    starts = wanted;
    next = page.next;
    fill(alert);
    fill(content, page.content);
    fill(place, `Page ${starts.length + 1}`);
    back.ariaDisabled = String(starts.length === 0);
    forth.ariaDisabled = String(next === null);
    pager.hidden = starts.length === 0 && next === null;
  }

  /** @param {string[]} wanted */
  async function turn(wanted) {
    if (content.ariaBusy) return;
    content.ariaBusy = "true";
    await show(wanted).catch((error) => fill(alert, reason(error)));
    content.ariaBusy = null;
  }

  await show([]);
  return h("div", {}, alert, content, pager);
}
