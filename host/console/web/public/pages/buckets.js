import { get, query } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { heading, link } from "../parts/blocks.js";
import { listing } from "../parts/listing.js";
import { copiesOf, replicationBadge } from "../parts/replication.js";
import { table, twoLines } from "../parts/table.js";
import { stored } from "./users.js";

/** @type {View} */
export async function buckets(visit) {
  const owner = visit.query.get("owner");
  const list = await listing(visit, {
    search: "Search by the start of the name",
    async load(prefix, after, limit) {
      /** @type {Page<Bucket>} */
      const { items, next } = await get(`buckets${query({ owner, prefix, after, limit })}`);
      const withCopies = items.map(async (bucket) => ({ ...bucket, copies: await copiesOf(bucket) }));
      return { items: await Promise.all(withCopies), next };
    },
    show: (items, search) =>
      table(
        items,
        search
          ? "No bucket's name starts so."
          : "There is no bucket yet. Users make them with any S3 client.",
        [
          ["Bucket", (bucket) => twoLines(link("buckets", bucket.name), bucket.owner)],
          [
            "Replication",
            ({ copies }) => (copies.length > 0 ? replicationBadge(copies) : h("small", {}, "off")),
            "tight",
          ],
          ["Objects", (bucket) => count(bucket.objects), "number extra"],
          ["Stored", stored, "number"],
        ],
      ),
  });
  const about = owner
    ? [h("span", {}, "Owned by ", link("users", owner)), h("a", { href: "#/buckets" }, "Show all")]
    : [];
  return [heading("Buckets", { about }), list];
}
