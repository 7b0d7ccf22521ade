// All that a customer sees: their own usage and limits.

import { get } from "../api.js";
import { h } from "../dom.js";
import { count, size } from "../format.js";
import { showAmount } from "../parts/amounts.js";
import { columns, heading, tiles } from "../parts/blocks.js";
import { historyCharts } from "../parts/history.js";
import { limitsCard, quotaCard } from "../parts/limits.js";

/** @type {View} */
export async function account() {
  /** @type {[User, Awaited<ReturnType<typeof historyCharts>>]} */
  const [me, charts] = await Promise.all([get("me"), historyCharts("me/history")]);
  return [
    heading(me.name || me.id, {
      about: [h("code", {}, me.id), h("span", {}, "Your usage and limits. Times are UTC.")],
    }),
    tiles([
      ["Stored", size(me.bytes)],
      ["Objects", count(me.objects)],
      ["Buckets", count(me.buckets), `of ${showAmount("count", me.max_buckets)}`],
    ]),
    charts.traffic,
    charts.storage,
    columns(quotaCard("Quota", me.quota, { ...me, ...me.with_customers }), limitsCard("Limits", me.limits)),
  ];
}
