// The gateway's settings, and what binds those who have no quota or limits of their own.

import { call, get } from "../api.js";
import { h } from "../dom.js";
import { amountField, showAmount } from "../parts/amounts.js";
import { badge, button, card, columns, heading } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { limitsCard, quotaCard } from "../parts/limits.js";
import { table, twoLines } from "../parts/table.js";

/** @typedef {[name: string, kind: "switch" | "size" | "count", meaning: string]} Setting */

/** @type {Setting[]} */
const SETTINGS = [
  ["maintenance", "switch", "Tells a load balancer, through the health check, to drain this gateway."],
  ["default-cors", "switch", "A bucket without CORS rules answers every origin."],
  ["split-volumes", "switch", "A new volume opens when the last is full."],
  ["volume-bytes", "size", "The size at which a volume is full."],
  ["max-volumes", "count", "The most volumes. The last then keeps growing."],
  ["max-active-splits", "count", "0 also keeps new volumes from opening."],
  ["max-retention-days", "count", "The longest object lock that a user may set. 36,525 is no cap."],
];

/** @type {View} */
export async function settings(visit) {
  /** @type {(title: string, target: string) => Promise<Child>} */
  const quota = async (title, target) =>
    quotaCard(title, await get(`quotas/${target}`), null, { target, visit });
  /** @type {(title: string, target: string) => Promise<Child>} */
  const limits = async (title, target) => limitsCard(title, await get(`limits/${target}`), { target, visit });
  const [values, ...defaults] = await Promise.all([
    get("settings"),
    quota("Quota of a user", "default:users"),
    quota("Quota of a bucket", "default:buckets"),
    limits("Limits of a user", "default:users"),
    limits("Limits of a bucket", "default:buckets"),
    limits("Anonymous limits", "default:anonymous"),
  ]);

  /** @param {Setting} setting */
  const value = ([name, kind]) =>
    kind === "switch" ? (values[name] ? badge("on", "info") : badge("off")) : showAmount(kind, values[name]);
  const list = table(SETTINGS, "", [
    ["Setting", ([name, , meaning]) => twoLines(h("code", {}, name), meaning)],
    ["Value", value, "number"],
    [
      "",
      (setting) =>
        button("Change", () => change(setting, values[setting[0]], visit), { label: `Change ${setting[0]}` }),
      "number",
    ],
  ]);
  return [
    heading("Settings"),
    card("Gateway", [], list),
    h(
      "div",
      {},
      h("h2", {}, "Defaults"),
      h("p", { class: "about" }, "They bind whoever has none of their own."),
    ),
    columns(...defaults.slice(0, 2)),
    h("div", { class: "columns narrow" }, ...defaults.slice(2)),
  ];
}

/**
 * @param {Setting} setting
 * @param {number} present
 * @param {Visit} visit
 */
async function change([name, kind, meaning], present, visit) {
  const amount = kind === "switch" ? undefined : amountField("Value", kind, present);
  amount?.input.removeAttribute("placeholder");
  async function act() {
    const value = amount ? await amount.read() : 1 - present;
    if (value === null) throw new Error(`${name} must be a number.`);
    await call("PATCH", "settings", { [name]: value });
  }
  const label = amount ? "Save" : present ? "Switch off" : "Switch on";
  if (await ask(name, [h("p", {}, meaning), amount?.row], { label, act }))
    await visit.done(`Changed ${name}.`);
}
