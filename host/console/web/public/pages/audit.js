import { get, query } from "../api.js";
import { h } from "../dom.js";
import { moment } from "../format.js";
import { heading, link } from "../parts/blocks.js";
import { listing } from "../parts/listing.js";

/** @type {View} */
export async function audit(visit) {
  const list = await listing(visit, {
    async load(_, after, limit) {
      const { entries, next } = await get(`audit${query({ "newest-first": "true", after, limit })}`);
      return { items: /** @type {AuditEntry[]} */ (entries), next: next && String(next) };
    },
    show: (entries) =>
      entries.length > 0
        ? h("ol", { class: "entries" }, ...entries.map(entry))
        : h("p", { class: "empty" }, "Nothing has been changed yet."),
  });
  return [
    heading("Audit log", { about: ["Every administrative change, newest first. Times are UTC."] }),
    list,
  ];
}

/** @param {AuditEntry} entry */
function entry({ time, user, access_key, request_id, plugin, changes }) {
  return h(
    "li",
    {},
    h(
      "div",
      {},
      h("time", { datetime: time }, moment(time)),
      h(
        "small",
        {},
        "by ",
        user === null ? "an anonymous caller" : user === "plugin-dir" ? user : link("users", user),
      ),
    ),
    h(
      "div",
      {},
      ...changes.map((change) => h("p", {}, change)),
      h(
        "small",
        { class: "line" },
        plugin && h("span", {}, `plugin ${plugin.name} ${plugin.version}`),
        access_key && h("span", {}, `key ${access_key}`),
        request_id && h("span", {}, `request ${request_id}`),
      ),
    ),
  );
}
