import { get, url } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { badge, button, heading, link, notify } from "../parts/blocks.js";
import { install } from "../parts/install.js";
import { table, twoLines } from "../parts/table.js";

/** @type {View} */
export async function plugins() {
  /** @type {PluginStatus[]} */
  const all = await get("plugins");
  all.sort((one, other) => Number(one.source === "built-in") - Number(other.source === "built-in"));
  const list = table(all, "There is no plugin.", [
    ["Plugin", (plugin) => twoLines(link("plugins", plugin.name), plugin.description)],
    ["Version", (plugin) => plugin.version, "extra"],
    ["Source", sourceBadge, "tight"],
    ["Calls", (plugin) => count(plugin.calls), "number extra"],
    ["Failed", ({ failures }) => (failures > 0 ? badge(count(failures), "bad") : "0"), "number"],
  ]);
  return [
    heading("Plugins", {
      about: ["They serve the admin APIs. Counts are this gateway's, since it started."],
      actions: [button("Install a plugin", installAndShow, { kind: "primary" })],
    }),
    h("div", { class: "card" }, list),
  ];
}

/** @param {PluginStatus} plugin */
export function sourceBadge({ source }) {
  return badge(source, source === "built-in" ? "" : source === "removed" ? "warn" : "info");
}

/** @param {PluginStatus} plugin What serves now, after a change. */
export function outcome({ name, version, source }) {
  return source === "removed" ? `${name} is removed.` : `${name} ${version} is running.`;
}

async function installAndShow() {
  const plugin = await install();
  if (!plugin) return;
  location.hash = url`#/plugins/${plugin.name}`;
  notify(outcome(plugin));
}
