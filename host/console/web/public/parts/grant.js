// What a plugin serves, and what it may do.

import { get, url } from "../api.js";
import { h } from "../dom.js";
import { badge } from "./blocks.js";
import { table, twoLines } from "./table.js";

/** @param {Route} route */
function place({ action, path, bucket, object, subresource }) {
  return action
    ? `/?Action=${action}`
    : (path ?? (object ? "/BUCKET/KEY" : bucket ? "/BUCKET" : "/")) + (subresource ? `?${subresource}` : "");
}

/** @param {Route[]} routes */
export function routesTable(routes) {
  return table(routes, "It has no route.", [
    ["Route", (route) => twoLines(h("code", {}, place(route)), route.methods.join(" "))],
    ["Open to", ({ access }) => badge(access, access === "public" ? "warn" : ""), "number"],
  ]);
}

/**
 * @param {string[]} capabilities
 * @param {string[]} held Those beyond these are marked as new.
 */
export async function capabilitiesTable(capabilities, held = capabilities) {
  /** @type {Record<string, string>} */
  const meanings = await get(url`capabilities?of=${capabilities.join(",")}`);
  return table(capabilities, "It asks for no capability.", [
    ["Capability", (name) => twoLines(h("code", {}, name), meanings[name])],
    ["", (name) => !held.includes(name) && badge("new", "warn"), "number"],
  ]);
}

/**
 * What another version would take over and widen.
 * @param {Review} review
 * @returns {Child[]}
 */
export function reviewNotes({ carried_over, widened }) {
  return [
    ...widened.map((change) => h("p", {}, badge("check", "warn"), ` It ${change}.`)),
    carried_over.length > 0 && h("p", {}, `It keeps ${carried_over.join(", ")}.`),
  ];
}
