import { call, get, poll, url } from "../api.js";
import { fill, h } from "../dom.js";
import { count, moment, short } from "../format.js";
import { badge, button, card, columns, facts, heading, problem, tiles } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { capabilitiesTable, reviewNotes, routesTable } from "../parts/grant.js";
import { queueCard } from "../parts/plugin-queue.js";
import { settingsCard } from "../parts/plugin-settings.js";
import { triggersCard } from "../parts/plugin-triggers.js";
import { table, twoLines } from "../parts/table.js";
import { viewsCard } from "./declared.js";
import { outcome, sourceBadge } from "./plugins.js";

/** As many as the gateway keeps. */
const LOG_LINES = 500;

/** @type {Review} */
const NO_REVIEW = { carried_over: [], widened: [] };

/** @type {View} */
export async function plugin(visit) {
  const route = url`plugins/${visit.name}`;
  /** @type {PluginStatus} */
  const plugin = await get(route);
  const [figures, alert, log] = [h("div", {}, calls(plugin)), problem(), logView(route)];
  const [capabilities, settings, queue, views] = await Promise.all([
    capabilitiesTable(plugin.capabilities),
    settingsCard(plugin, visit),
    queueCard(plugin, visit),
    viewsCard(plugin.name),
    log.refresh(),
  ]);
  async function refresh() {
    const [now] = await Promise.all([get(route), log.refresh(), queue.refresh()]);
    fill(figures, calls(now));
  }
  poll(visit.signal, refresh, alert);

  /** @type {(label: string, method: string, part: string, text: string) => Child} */
  const change = (label, method, part, text) => {
    const danger = method === "DELETE";
    async function confirm() {
      let now = plugin;
      /** @type {Review} If there is no way back, the attempt itself says so. */
      const review = part ? await get(route + part).catch(() => NO_REVIEW) : NO_REVIEW;
      const query = review.widened.length > 0 ? "?confirm=true" : "";
      const act = async () => (now = await call(method, route + part + query));
      const content = [h("p", {}, text), ...reviewNotes(review)];
      if (await ask(`${label} ${plugin.name}?`, content, { label, danger, act }))
        await visit.done(outcome(now));
    }
    return button(label, confirm, { kind: danger ? "danger" : undefined });
  };
  const afterRemoval =
    plugin.source === "override"
      ? "The built-in serves in its place."
      : "Its routes stop answering, and its triggers stop.";
  return [
    heading(plugin.name, {
      about: [
        sourceBadge(plugin),
        h("span", {}, `version ${plugin.version}`),
        h("code", {}, short(plugin.digest)),
        h("span", {}, plugin.description),
      ],
      actions: [
        plugin.history.length > 0 &&
          change("Roll back", "POST", "/rollback", "This undoes the last install or removal."),
        plugin.source !== "removed" &&
          change("Remove", "DELETE", "", `${afterRemoval} Its data stays, and Roll back undoes this.`),
      ],
    }),
    alert,
    figures,
    columns(settings, triggersCard(plugin, visit)),
    queue.element,
    card("Log", [h("small", {}, "newest first")], log.element),
    columns(
      card("Capabilities", [plugin.as_system && badge("acts as the system", "warn")], capabilities),
      card("Routes", [], routesTable(plugin.routes)),
    ),
    views,
    columns(
      card(
        "History",
        [],
        table(plugin.history.toReversed(), "It has never been changed.", [
          ["Change", (entry) => twoLines(`${entry.action} ${entry.version}`, `by ${entry.by}`)],
          [
            "Time (UTC)",
            (entry) => twoLines(moment(entry.time), h("code", {}, short(entry.digest))),
            "number",
          ],
        ]),
      ),
      card("Limits", [], facts(Object.entries(plugin.limits))),
    ),
  ];
}

/** @param {PluginStatus} plugin */
function calls({ calls, failures, running, waiting, log_lines_dropped }) {
  return tiles([
    ["Calls", count(calls), "since the start"],
    ["Failed", count(failures), "ended in a 5xx", failures > 0 ? "bad" : ""],
    ["Running", count(running), `${count(waiting)} waiting`],
    ["Log lines dropped", count(log_lines_dropped), "over its log limit"],
  ]);
}

/** @param {string} route The plugin's. */
function logView(route) {
  const element = h("div", { class: "log", tabindex: 0, role: "log", "aria-label": "Lines" });
  let last = 0;
  async function refresh() {
    /** @type {LogLine[]} */
    const lines = await get(`${route}/log?after=${last}`);
    for (const { number, time, level, request_id, message } of lines) {
      const tone = level === "error" ? "bad" : level === "warn" ? "warn" : "";
      element.prepend(
        h("div", {}, badge(level, tone), twoLines(h("code", {}, message), `${moment(time)} · ${request_id}`)),
      );
      last = number;
    }
    while (element.childElementCount > LOG_LINES) element.lastChild?.remove();
  }
  return { element, refresh };
}
