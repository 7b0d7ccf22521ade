import { call, get, query, url } from "../api.js";
import { h } from "../dom.js";
import { count, exactSize, size } from "../format.js";
import { badge, button, heading, link, meter } from "../parts/blocks.js";
import { ask, field } from "../parts/dialog.js";
import { showPair } from "../parts/keys.js";
import { listing } from "../parts/listing.js";
import { table, twoLines } from "../parts/table.js";

/** Only a system user is offered the choices that give rights. */
export const signedIn = { system: false };

/** @type {View} */
export async function users(visit) {
  const list = await listing(visit, {
    search: "Search by name, id, email or key",
    load: (search, after, limit) => get(`users${query({ search, after, limit })}`),
    show: (/** @type {UserSummary[]} */ items) =>
      table(items, "No user matches.", [
        [
          "User",
          (user) =>
            twoLines(
              h("span", { class: "line" }, link("users", user.id, user.name || user.id), ...marks(user)),
              user.id,
            ),
        ],
        ["Email", (user) => user.email, "extra"],
        ["Buckets", (user) => count(user.buckets), "number extra"],
        ["Objects", (user) => count(user.objects), "number extra"],
        ["Stored", stored, "number"],
      ]),
  });
  return [heading("Users", { actions: [button("New user", create, { kind: "primary" })] }), list];
}

/** @param {UserSummary} user */
export function marks({ system, reseller, customer_of, suspended, suspended_with_reseller }) {
  return [
    system && badge("system", "info"),
    reseller && badge("reseller", "info"),
    signedIn.system && customer_of !== null && badge(`customer of ${customer_of}`, "info"),
    suspended && badge("suspended", "bad"),
    suspended_with_reseller && badge("reseller suspended", "bad"),
  ];
}

/** @param {Holdings} held */
export function stored({ bytes, quota: { max_bytes } }) {
  if (max_bytes === null) return size(bytes);
  return h(
    "div",
    {},
    size(bytes),
    h("small", {}, ` of ${exactSize(max_bytes)}`),
    meter("Quota used", bytes, max_bytes),
  );
}

/** @param {boolean} checked */
export function systemField(checked) {
  return field(
    "System user",
    { type: "checkbox", checked },
    "May manage everything here, and see every key.",
  );
}

/** @param {boolean} checked */
export function resellerField(checked) {
  return field(
    "Reseller",
    { type: "checkbox", checked },
    "May create and run customers, within their own quota and limits.",
  );
}

async function create() {
  const name = field("Name", {});
  const email = field("Email", { inputmode: "email" });
  const id = field("Id", {}, "It cannot change later. Leave it empty for a generated one.");
  const system = systemField(false);
  const reseller = resellerField(false);
  const rights = signedIn.system ? [system.row, reseller.row] : [];
  /** @type {User | undefined} */
  let user;
  await ask("New user", [name.row, email.row, id.row, ...rights], {
    label: "Create",
    async act() {
      const given = (/** @type {typeof name} */ { input }) => input.value.trim() || undefined;
      user = await call("POST", "users", {
        name: given(name),
        email: given(email),
        id: given(id),
        system: system.input.checked,
        reseller: reseller.input.checked,
      });
    },
  });
  if (!user) return;
  await showPair(`The keys of ${user.name}`, user.keys[0]);
  location.hash = url`#/users/${user.id}`;
}
