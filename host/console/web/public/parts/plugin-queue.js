// What waits for a plugin, and the dead letters: what it has failed at too often to be tried again unasked.

import { call, get, query, url } from "../api.js";
import { fill, h } from "../dom.js";
import { count, moment } from "../format.js";
import { badge, button, card, facts } from "./blocks.js";
import { ask } from "./dialog.js";
import { paged } from "./pager.js";
import { table, twoLines } from "./table.js";

const PAGE = 20;
const CHANGES = {
  Replay: { method: "POST", done: "Replayed", effect: "This tries again, with the plugin as it is now." },
  Discard: { method: "DELETE", done: "Discarded", effect: "This cannot be undone." },
};

/**
 * The card is hidden while a plugin has no events, no schedule and nothing queued.
 * @param {PluginStatus} plugin
 * @param {Visit} visit
 */
export async function queueCard(plugin, visit) {
  const route = url`plugins/${plugin.name}`;
  const buttons = h("div", { class: "actions" });
  const figures = h("div");
  const letters = h("div");
  const element = card("Queue", [buttons], figures, letters);
  const hasJobs = plugin.capabilities.some((name) => /^trigger:(event|schedule)$/.test(name));
  let listed = 0;

  /** @param {DeadLetter} [letter] Without one, the buttons are for all. */
  const changes = (letter) =>
    Object.entries(CHANGES).map(([label, { method, done, effect }]) => {
      const danger = method === "DELETE";
      const title = `${label} ${letter?.what ?? "all dead letters"}`;
      let changed = 0;
      const act = async () =>
        (changed = (await call(method, `${route}/dead-letters${query({ id: letter?.id ?? null })}`)).count);
      async function confirm() {
        if (await ask(`${title}?`, [h("p", {}, effect)], { label, danger, act }))
          await visit.done(`${done} ${count(changed)} dead ${changed === 1 ? "letter" : "letters"}.`);
      }
      return button(letter ? label : `${label} all`, confirm, {
        label: title,
        kind: danger ? "danger" : undefined,
      });
    });

  /** @param {string | null} after */
  async function loadLetters(after) {
    /** @type {Page<DeadLetter>} */
    const { items, next } = await get(`${route}/dead-letters${query({ after, limit: PAGE })}`);
    const content = table(items, "There are no more.", [
      ["Dead letter", ({ what, error }) => twoLines(h("bdi", {}, what), error)],
      ["Time (UTC)", ({ time, attempts }) => twoLines(moment(time), `attempts: ${attempts}`), "number extra"],
      ["", (letter) => h("div", { class: "actions" }, ...changes(letter)), "number"],
    ]);
    return { content, next };
  }

  async function refresh() {
    /** @type {Queue} */
    const { waiting, retrying, dead, oldest } = await get(`${route}/queue`);
    element.hidden = !hasJobs && waiting + retrying + dead === 0;
    fill(
      figures,
      facts([
        ["Waiting", count(waiting)],
        ["Retrying", count(retrying)],
        ["Oldest (UTC)", oldest === null ? "–" : moment(oldest)],
        ["Dead letters", dead > 0 ? badge(count(dead), "bad") : "0"],
      ]),
    );
    // Drawing the list again would turn it back to its first page, so more letters than a page leave it alone.
    if (Math.min(dead, PAGE + 1) === listed) return;
    fill(letters, dead > 0 && (await paged(loadLetters)));
    fill(buttons, ...(dead > 0 ? changes() : []));
    listed = Math.min(dead, PAGE + 1);
  }

  await refresh();
  return { element, refresh };
}
