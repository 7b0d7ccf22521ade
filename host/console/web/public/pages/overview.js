// What this gateway is doing now, and what it holds.

import { get, poll, reason } from "../api.js";
import { fill, h } from "../dom.js";
import { count, moment, rate, roughly, size } from "../format.js";
import { badge, card, columns, facts, heading, link, note, problem, tiles } from "../parts/blocks.js";
import { chart } from "../parts/chart.js";

/** Five minutes of the gateway's samples. */
const POINTS = 150;
const STEP = 2000;

/** @type {View} */
export async function overview({ signal }) {
  const lines = /** @type {const} */ ({ kind: "lines", resting: "latest" });
  const counted = { ...lines, show: (/** @type {number} */ value) => `${rate(value)}/s`, showTick: roughly };
  const requests = chart({ ...counted, title: "Requests" });
  const failures = chart({ ...counted, title: "Errors and throttling" });
  const bandwidth = chart({
    ...lines,
    title: "Bandwidth",
    show: (bytes) => `${size(bytes)}/s`,
    showTick: size,
    base: 1024,
  });
  const [figures, alert, totals] = [h("div"), problem(), h("div", {}, note("Counting…"))];

  async function refresh() {
    /** @type {{ samples: Sample[], in_flight: number }} */
    const { samples, in_flight } = await get("traffic");
    const end = samples.at(-1)?.time ?? Date.now();
    const labels = Array.from({ length: POINTS }, (_, place) =>
      moment(end - (POINTS - 1 - place) * STEP).slice(11),
    );
    const perSecond = (/** @type {keyof Sample} */ name) => rates(samples, name);
    requests.draw(labels, [{ name: "Requests", colour: "main", values: perSecond("requests") }]);
    failures.draw(labels, [
      { name: "Server", colour: "bad", values: perSecond("server_errors") },
      { name: "Throttled", colour: "warn", values: perSecond("throttled") },
      { name: "Client", colour: "second", values: perSecond("client_errors") },
    ]);
    bandwidth.draw(labels, [
      { name: "Out", colour: "main", values: perSecond("bytes_out") },
      { name: "In", colour: "second", values: perSecond("bytes_in") },
    ]);
    const now = (/** @type {keyof Sample} */ name) => perSecond(name).at(-1) ?? 0;
    const lately = (/** @type {keyof Sample} */ name) =>
      (samples.at(-1)?.[name] ?? 0) - (samples[0]?.[name] ?? 0);
    const [failed, throttled] = [lately("server_errors"), lately("throttled")];
    fill(
      figures,
      tiles([
        ["Requests", `${rate(now("requests"))}/s`, `${count(in_flight)} in flight`],
        ["Bandwidth", `${size(now("bytes_in") + now("bytes_out"))}/s`, "in and out"],
        ["Server errors", count(failed), "in 5 minutes", failed > 0 ? "bad" : ""],
        ["Throttled", count(throttled), "in 5 minutes", throttled > 0 ? "warn" : ""],
      ]),
    );
  }

  await refresh();
  poll(signal, refresh, alert);
  // It reads every user and bucket, so the page does not wait for it.
  holdings().then(
    (list) => fill(totals, list),
    (error) => fill(totals, problem(reason(error))),
  );
  return [
    heading("Overview", { about: ["This gateway's last five minutes. Times are UTC."] }),
    alert,
    figures,
    columns(card("Requests", [], requests.element), card("Bandwidth", [], bandwidth.element)),
    columns(card("Errors and throttling", [], failures.element), card("Gateway", [], totals)),
  ];
}

/**
 * Turns running totals into one rate for each point, the newest last.
 * @param {Sample[]} samples
 * @param {keyof Sample} name
 */
function rates(samples, name) {
  return Array.from({ length: POINTS }, (_, place) => {
    const index = samples.length - POINTS + place;
    const [before, after] = [samples[index - 1], samples[index]];
    return before && after.time > before.time
      ? ((after[name] - before[name]) * 1000) / (after.time - before.time)
      : null;
  });
}

async function holdings() {
  /** @type {[Status, PluginStatus[]]} */
  const [status, plugins] = await Promise.all([get("status"), get("plugins")]);
  const failing = plugins.filter(({ failures }) => failures > 0).map(({ name }) => link("plugins", name));
  const words = { ok: "serving", maintenance: "in maintenance" }[status.state] ?? status.state;
  const state = badge(words, status.state === "ok" ? "good" : "warn");
  return facts([
    [`Version ${status.version}`, state],
    ["Problems", status.problems.map(({ message }) => message).join(" ") || "none"],
    ["Users", count(status.users)],
    ["Buckets", `${count(status.buckets)}, ${count(status.replicated_buckets)} replicated`],
    ["Stored", `${size(status.bytes)} in ${count(status.objects)} objects`],
    ["Free on disk", size(status.free_bytes)],
    ["Plugins with failed calls", failing.length > 0 ? h("div", { class: "actions" }, ...failing) : "none"],
  ]);
}
