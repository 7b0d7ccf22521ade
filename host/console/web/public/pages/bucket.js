import { call, get, poll, url } from "../api.js";
import { fill, h } from "../dom.js";
import { count, duration, moment, overheadInWords, size } from "../format.js";
import { button, card, columns, heading, link, note, notify, problem } from "../parts/blocks.js";
import { ask, askToDelete, field } from "../parts/dialog.js";
import { copiesOf, replicationBadge } from "../parts/replication.js";
import { limitsCard, quotaCard } from "../parts/limits.js";
import { table, twoLines } from "../parts/table.js";

/** @type {View} */
export async function bucket(visit) {
  /** @type {Bucket} */
  const bucket = await get(url`buckets/${visit.name}`);
  const editing = { target: `bucket:${bucket.name}`, visit };
  return [
    heading(bucket.name, {
      about: [
        h("span", {}, "Owned by ", link("users", bucket.owner)),
        h("span", {}, `versioning: ${bucket.versioning}`),
        h("span", {}, overheadInWords(bucket.overhead)),
        h("span", {}, `since ${moment(bucket.created).slice(0, 10)}`),
      ],
      actions: [
        button("Transfer", () => transfer(bucket, visit)),
        button("Delete", () => remove(bucket), { kind: "danger" }),
      ],
    }),
    await replicationCard(bucket, visit.signal),
    columns(quotaCard("Quota", bucket.quota, bucket, editing), limitsCard("Limits", bucket.limits, editing)),
  ];
}

/**
 * @param {Bucket} bucket
 * @param {AbortSignal} signal
 */
async function replicationCard(bucket, signal) {
  if (bucket.replicates_to.length === 0) {
    return card(
      "Replication",
      [],
      note("It is not replicated. ", h("code", {}, "weirgate replication set"), " starts that."),
    );
  }
  const [rows, alert] = [h("div"), problem()];
  async function refresh() {
    const copies = await copiesOf(bucket);
    fill(
      rows,
      table(copies, "It is no longer replicated.", [
        ["Destination", (each) => twoLines(each.destination, bucket.replication_site ?? "on this gateway")],
        ["State", (each) => replicationBadge([each]), "tight"],
        ["Backlog", (each) => count(each.backlog), "number"],
        ["Refused", (each) => count(each.refused), "number extra"],
        ["Lag", (each) => duration(each.lag_seconds ?? 0), "number extra"],
      ]),
      ...copies.map(
        (each) => each.last_error && h("p", { class: "problem" }, `${each.destination}: ${each.last_error}`),
      ),
    );
  }
  await refresh();
  poll(signal, refresh, alert);
  return card("Replication", [], alert, rows);
}

/**
 * @param {Bucket} bucket
 * @param {Visit} visit
 */
async function transfer({ name }, visit) {
  const owner = field(
    "New owner",
    { required: true },
    "An id or an email address. They pay for the bucket from now on.",
  );
  let moved = name;
  const act = async () =>
    (moved = (await call("PATCH", url`buckets/${name}`, { owner: owner.input.value.trim() })).name);
  if (!(await ask(`Transfer ${name}`, [owner.row], { label: "Transfer", act }))) return;
  // Its name follows its owner's tenant.
  history.replaceState(null, "", url`#/buckets/${moved}`);
  await visit.done("Transferred the bucket.");
}

/** @param {Bucket} bucket */
async function remove({ name, objects, bytes }) {
  const loss = objects > 0 ? `all that it holds: ${size(bytes)}` : null;
  if (
    !(await askToDelete(name, loss, (purge) => call("DELETE", url`buckets/${name}?purge=${String(purge)}`)))
  )
    return;
  location.hash = "#/buckets";
  notify(`Deleted ${name}.`);
}
