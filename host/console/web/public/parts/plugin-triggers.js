// What makes a plugin run besides its routes, and the buckets and customers that this is narrowed to.

import { call, url } from "../api.js";
import { h } from "../dom.js";
import { badge, button, card, facts } from "./blocks.js";
import { ask, choiceField, linesField } from "./dialog.js";

const ON_FAILURE = { refuse: "Refuse the upload", allow: "Allow the upload" };

/** @param {PluginStatus} plugin */
const isGuard = ({ capabilities }) => capabilities.includes("trigger:guard");

/**
 * @param {PluginStatus} plugin
 * @param {Visit} visit
 */
export function triggersCard(plugin, visit) {
  const { triggers, idle, scope, capabilities } = plugin;
  if (triggers.length === 0) return undefined;
  const hasScope = isGuard(plugin) || capabilities.includes("trigger:event");
  /** @type {[string, string][]} */
  const narrowing = [
    ["Buckets", scope.buckets.join(", ") || "all"],
    ["Customers", scope.customers.join(", ") || "all"],
  ];
  if (isGuard(plugin)) narrowing.push(["If the guard fails", ON_FAILURE[scope.on_failure]]);
  return card(
    "Triggers",
    [hasScope && button("Edit scope", () => editScope(plugin, visit))],
    idle && h("p", {}, badge("idle", "warn"), " ", idle),
    h("ul", { class: "triggers" }, ...triggers.map((line) => h("li", {}, line))),
    hasScope && facts(narrowing),
  );
}

/**
 * @param {PluginStatus} plugin
 * @param {Visit} visit
 */
async function editScope(plugin, visit) {
  const { name, scope } = plugin;
  const hint = "One on each line. Leave it empty for all.";
  const buckets = linesField("Buckets", scope.buckets, hint);
  const customers = linesField("Customers", scope.customers, hint);
  const onFailure = choiceField("If the guard fails", Object.entries(ON_FAILURE), scope.on_failure);
  const act = () =>
    call("PUT", url`plugins/${name}/scope`, {
      buckets: buckets.read(),
      customers: customers.read(),
      on_failure: isGuard(plugin) ? onFailure.input.value : "refuse",
    });
  const content = [buckets.row, customers.row, isGuard(plugin) && onFailure.row];
  if (await ask(`Scope of ${name}`, content, { label: "Save", act })) await visit.done("Saved the scope.");
}
