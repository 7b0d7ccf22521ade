// How far a bucket's copies have come.

import { get, url } from "../api.js";
import { count } from "../format.js";
import { badge } from "./blocks.js";

/**
 * @param {Bucket} bucket
 * @returns {Promise<Copies[]>}
 */
export async function copiesOf(bucket) {
  return bucket.replicates_to.length > 0 ? get(url`buckets/${bucket.name}/replication`) : [];
}

/** @param {Copies[]} copies The worst of them decides. */
export function replicationBadge(copies) {
  const backlog = copies.reduce((sum, each) => sum + each.backlog, 0);
  if (copies.some((each) => each.refused > 0 || each.last_error)) return badge("failing", "bad");
  if (backlog > 0) return badge(`${count(backlog)} to copy`, "info");
  return copies.some((each) => each.copying_existing)
    ? badge("copying", "info")
    : badge("up to date", "good");
}
