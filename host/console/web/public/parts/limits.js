// The cards of a quota and of rate limits. Given a target, they can be edited.

import { call, url } from "../api.js";
import { h } from "../dom.js";
import { count, size } from "../format.js";
import { amountField, showAmount } from "./amounts.js";
import { badge, button, card, facts, meter, note } from "./blocks.js";
import { ask } from "./dialog.js";

/** @type {[name: string, label: string, kind: import("./amounts.js").Kind][]} */
const RATES = [
  ["get", "Reads", "operations"],
  ["put", "Writes", "operations"],
  ["list", "Listings", "operations"],
  ["delete", "Deletes", "operations"],
  ["other", "Other requests", "operations"],
  ["download", "Download", "bandwidth"],
  ["upload", "Upload", "bandwidth"],
];

/**
 * @typedef {object} Editing
 * @property {string} target As on the command line: user:ID, bucket:NAME, default:users and so on.
 * @property {Visit} visit
 */

/**
 * @param {string} title
 * @param {Quota} quota
 * @param {Holdings | null} held
 * @param {Editing} [editing]
 */
export function quotaCard(title, quota, held, editing) {
  /** @type {(kind: "size" | "count", most: number | null, used: number | undefined, label: string) => Child} */
  const bound = (kind, most, used, label) => {
    if (used === undefined) return showAmount(kind, most);
    const text = kind === "size" ? size(used) : count(used);
    if (most === null) return `${text}, no limit`;
    return h("div", {}, `${text} of ${showAmount(kind, most)}`, meter(label, used, most));
  };
  const content = facts([
    ["Size", bound("size", quota.max_bytes, held?.bytes, "Size used")],
    ["Objects", bound("count", quota.max_objects, held?.objects, "Objects used")],
  ]);
  return card(
    title,
    actions(title, "quotas", quota.source, editing, () => quotaForm(quota)),
    content,
  );
}

/**
 * @param {string} title
 * @param {Limits} limits
 * @param {Editing} [editing]
 */
export function limitsCard(title, limits, editing) {
  const content = facts(
    RATES.map(([name, label, kind]) => [label, showAmount(kind, limits.per_minute[name])]),
  );
  return card(
    title,
    actions(title, "limits", limits.source, editing, () => limitsForm(limits)),
    content,
  );
}

/** @typedef {{ content: Child[], read: () => Promise<object> }} Form */

/**
 * @param {Quota} quota
 * @returns {Form}
 */
function quotaForm(quota) {
  const bytes = amountField("Size", "size", quota.max_bytes, "Such as 10GB or 1.5TiB");
  const objects = amountField("Objects", "count", quota.max_objects, "Such as 5000 or 2M");
  const read = async () => ({ max_bytes: await bytes.read(), max_objects: await objects.read() });
  return { content: [bytes.row, objects.row], read };
}

/**
 * @param {Limits} limits
 * @returns {Form}
 */
function limitsForm(limits) {
  const fields = RATES.map(([name, label, kind]) => ({
    name,
    kind,
    ...amountField(label, kind, limits.per_minute[name]),
  }));
  const content = [
    note("Write rates such as 100/s or 6000/min, and bandwidths such as 10MiB/s or 100Mbit/s."),
    ...["operations", "bandwidth"].map((group) =>
      h("div", { class: "fields" }, ...fields.filter(({ kind }) => kind === group).map(({ row }) => row)),
    ),
  ];
  async function read() {
    const changes = [];
    for (const { name, read } of fields) changes.push([name, await read()]);
    return { per_minute: Object.fromEntries(changes) };
  }
  return { content, read };
}

/**
 * @param {string} title
 * @param {"quotas" | "limits"} family
 * @param {SetOn} source
 * @param {Editing | undefined} editing
 * @param {() => Form} makeForm
 * @returns {Child[]}
 */
function actions(title, family, source, editing, makeForm) {
  if (!editing) return [];
  const [route, name] = [url`${family}/${editing.target}`, title.toLowerCase()];
  const edit = async () => {
    const { content, read } = makeForm();
    const save = { label: "Save", act: async () => call("PATCH", route, await read()) };
    const label = editing.target.startsWith("default:") ? "Remove" : "Use the default";
    const others = source === "own" ? [{ label, act: () => call("DELETE", route) }] : [];
    if (await ask(title, content, save, ...others)) await editing.visit.done(`Changed the ${name}.`);
  };
  return [
    source === "default" && badge("default"),
    source === "owner" && badge("from the owner"),
    button("Edit", edit, { label: `Edit ${name}` }),
  ];
}
