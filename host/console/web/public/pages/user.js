import { call, get, url } from "../api.js";
import { h } from "../dom.js";
import { count, moment, overheadInWords, size } from "../format.js";
import { amountField } from "../parts/amounts.js";
import { button, columns, heading, notify } from "../parts/blocks.js";
import { ask, askToDelete, field } from "../parts/dialog.js";
import { historyCharts } from "../parts/history.js";
import { keysCard } from "../parts/keys.js";
import { limitsCard, quotaCard } from "../parts/limits.js";
import { marks, resellerField, signedIn, systemField } from "./users.js";

/** @type {View} */
export async function user(visit) {
  /** @type {User} */
  const user = await get(url`users/${visit.name}`);
  const charts = await historyCharts(url`users/${user.id}/history`);
  const editing = { target: `user:${user.id}`, visit };
  const buckets = `${count(user.buckets)} ${user.buckets === 1 ? "bucket" : "buckets"}`;
  const held = { ...user, ...user.with_customers };
  const quotaTitle = user.reseller ? "Quota, with their customers" : "Quota";
  return [
    heading(user.name || user.id, {
      about: [
        ...marks(user),
        user.closes && h("strong", {}, `closes on ${moment(user.closes).slice(0, 10)}`),
        h("code", {}, user.id),
        user.email && h("span", {}, user.email),
        h("a", { href: url`#/buckets?owner=${user.id}` }, buckets),
        h("span", {}, overheadInWords(user.overhead)),
        h("span", {}, `since ${moment(user.created).slice(0, 10)}`),
      ],
      actions: [
        button("Edit", () => edit(user, visit), { label: "Edit user" }),
        button(user.suspended ? "Resume" : "Suspend", () => suspendOrResume(user, visit)),
        button("Delete", () => remove(user, buckets), { kind: "danger" }),
      ],
    }),
    charts.traffic,
    columns(charts.storage, quotaCard(quotaTitle, user.quota, held, editing)),
    columns(limitsCard("Limits", user.limits, editing), keysCard(user, visit)),
  ];
}

/**
 * @param {User} user
 * @param {Visit} visit
 */
async function edit(user, visit) {
  const name = field("Name", { value: user.name });
  const email = field("Email", { value: user.email ?? "", inputmode: "email" });
  const most = amountField("Most buckets", "count", user.max_buckets);
  const system = systemField(user.system);
  const reseller = resellerField(user.reseller);
  const customerOf = field("Customer of", { value: user.customer_of ?? "" }, "An id, or empty for none.");
  // Only what was changed is sent, so that another operator's change stands.
  const changed = (/** @type {typeof name} */ { input }) =>
    input.value === input.defaultValue ? undefined : input.value.trim();
  const act = async () =>
    call("PATCH", url`users/${user.id}`, {
      name: changed(name),
      email: changed(email),
      max_buckets: await most.read(),
      system: system.input.checked === user.system ? undefined : system.input.checked,
      reseller: reseller.input.checked === user.reseller ? undefined : reseller.input.checked,
      customer_of: changed(customerOf),
    });
  const rights = signedIn.system ? [system.row, reseller.row, customerOf.row] : [];
  const rows = [name.row, email.row, most.row, ...rights];
  if (await ask("Edit user", rows, { label: "Save", act })) await visit.done("Changed the user.");
}

/**
 * @param {User} user
 * @param {Visit} visit
 */
async function suspendOrResume({ id, suspended }, visit) {
  const [label, text, notice] = suspended
    ? ["Resume", "Their keys work again.", "Resumed the user."]
    : [
        "Suspend",
        "Their requests are refused until you resume them. Their data stays.",
        "Suspended the user.",
      ];
  const act = () => call("PATCH", url`users/${id}`, { suspended: !suspended });
  if (await ask(`${label} ${id}?`, [h("p", {}, text)], { label, danger: !suspended, act }))
    await visit.done(notice);
}

/**
 * @param {User} user
 * @param {string} buckets
 */
async function remove({ id, buckets: owned, bytes }, buckets) {
  const loss = owned > 0 ? `their ${buckets}, with ${size(bytes)}` : null;
  if (!(await askToDelete(id, loss, (purge) => call("DELETE", url`users/${id}?purge=${String(purge)}`))))
    return;
  location.hash = "#/users";
  notify(`Deleted ${id}.`);
}
