// A user's keys.

import { call, get, reason, url } from "../api.js";
import { h } from "../dom.js";
import { moment } from "../format.js";
import { button, card, note, notify } from "./blocks.js";
import { ask, field } from "./dialog.js";
import { table, twoLines } from "./table.js";

/**
 * @param {string} title
 * @param {Key} key With its secret.
 */
export function showPair(title, key) {
  const shown = (/** @type {string} */ label, value = "") =>
    field(label, { value, readonly: true, class: "code", focus: ({ target }) => target.select() }).row;
  const content = [
    shown("Access key", key.access_key),
    shown("Secret key", key.secret_key),
    note("Whoever has both acts as this user."),
  ];
  return ask(title, content, { label: "Done" });
}

/**
 * @param {User} user
 * @param {Visit} visit
 */
export function keysCard(user, visit) {
  /** @param {() => Promise<unknown>} work */
  const reporting = (work) => () => work().catch((error) => notify(reason(error)));

  async function add() {
    await showPair("The new key", await call("POST", url`users/${user.id}/keys`, {}));
    await visit.done("Added a key.");
  }

  /** @param {Key} key */
  async function reveal({ access_key, protocol }) {
    /** @type {User} */
    const { keys } = await get(url`users/${user.id}?secrets`);
    const key = keys.find((each) => each.access_key === access_key && each.protocol === protocol);
    await (key ? showPair("The key", key) : visit.done("That key has been revoked."));
  }

  /** @param {Key} key */
  async function revoke({ access_key }) {
    const text = h("p", {}, "Requests signed with ", h("code", {}, access_key), " fail from now on.");
    const act = () => call("DELETE", url`keys/${access_key}`);
    if (await ask("Revoke this key?", [text], { label: "Revoke", danger: true, act }))
      await visit.done("Revoked the key.");
  }

  /** @param {Key} key */
  const buttons = (key) =>
    h(
      "div",
      { class: "actions" },
      button(
        "Show",
        reporting(() => reveal(key)),
        { label: `Show ${key.access_key}` },
      ),
      button("Revoke", () => revoke(key), { label: `Revoke ${key.access_key}`, kind: "danger" }),
    );
  /** @param {Key} key */
  const about = ({ protocol, holder, created }) =>
    [protocol === "s3" ? "S3" : "Swift", holder !== "user" && holder, moment(created).slice(0, 10)]
      .filter(Boolean)
      .join(" · ");
  return card(
    "Keys",
    [button("Add a key", reporting(add))],
    table(user.keys, "This user has no key.", [
      ["Access key", (key) => twoLines(h("code", {}, key.access_key), about(key))],
      ["", buttons],
    ]),
  );
}
