// A list that is searched and paged on the gateway, so its length does not matter here.

import { query, reason } from "../api.js";
import { fill, h } from "../dom.js";
import { button, problem } from "./blocks.js";

const PAGE = 50;
const TYPING_PAUSE = 200;

/**
 * @template T
 * @param {Visit} visit
 * @param {object} list
 * @param {string} [list.search] The label of the search box, if there is one.
 * @param {(search: string, after: string | null, limit: number) => Promise<Page<T>>} list.load
 * @param {(items: T[], search: string) => Child} list.show
 */
export async function listing({ query: address, signal }, { search, load, show }) {
  const box = h("input", { type: "search", "aria-label": search, placeholder: search, spellcheck: "false" });
  const [rows, alert, place] = [h("div"), problem(), h("span", { role: "status" })];
  const back = button("Previous", () => starts.length > 0 && turnTo(starts.slice(0, -1)));
  const forth = button("Next", () => next !== null && turnTo([...starts, next]));
  const pager = h("div", { class: "pager" }, place, back, forth);

  /** @type {string[]} Where each page after the first began. The history keeps it, for Back. */
  let starts = [];
  /** @type {string | null} */
  let next = null;
  let turns = 0;

  /** @param {string[]} wanted */
  async function turnTo(wanted) {
    const [turn, text] = [++turns, box.value.trim()];
    const isWanted = () => turn === turns && !signal.aborted;
    /** @type {Page<T>} */
    let page = { items: [], next: wanted.at(-1) ?? null };
    rows.ariaBusy = "true";
    try {
      // A search reads only so far in one call.
      do {
        const more = await load(text, page.next, PAGE - page.items.length);
        if (!isWanted()) return;
        page = { items: [...page.items, ...more.items], next: more.next };
      } while (page.next !== null && page.items.length < PAGE);
    } catch (error) {
      if (!isWanted()) return;
      fill(alert, reason(error));
      rows.ariaBusy = null;
      return;
    }
    [starts, next] = [wanted, page.next];
    fill(alert);
    fill(rows, show(page.items, text)).ariaBusy = null;
    fill(place, `Page ${starts.length + 1}`);
    back.ariaDisabled = String(starts.length === 0);
    forth.ariaDisabled = String(next === null);
    pager.hidden = starts.length === 0 && next === null;
    const kept = query({ ...Object.fromEntries(address), search: text });
    history.replaceState(starts, "", location.hash.split("?")[0] + kept);
  }

  let typing = 0;
  box.value = address.get("search") ?? "";
  box.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => turnTo([]), TYPING_PAUSE);
  });
  pager.hidden = true;
  await turnTo(history.state ?? []);
  return h("div", { class: "card" }, search && h("search", {}, box), alert, rows, pager);
}
