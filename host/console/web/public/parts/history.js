// The charts of one user's traffic and storage.

import { get, reason } from "../api.js";
import { fill, h } from "../dom.js";
import { count, roughly, size } from "../format.js";
import { button, card, problem } from "./blocks.js";
import { chart } from "./chart.js";

const SPANS = { day: "24 hours", week: "7 days", month: "30 days" };

const day = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });

/**
 * @param {number} seconds
 * @param {boolean} withHour
 */
function label(seconds, withHour) {
  const time = new Date(seconds * 1000);
  return day.format(time) + (withHour ? ` ${time.toISOString().slice(11, 16)}` : "");
}

/** @param {string} route That of the history. */
export async function historyCharts(route) {
  const bars = /** @type {const} */ ({ kind: "bars", resting: "total" });
  const requests = chart({ ...bars, title: "Requests", show: count, showTick: roughly });
  const transfer = chart({ ...bars, title: "Transfer", show: size, base: 1024 });
  const storage = chart({ ...bars, title: "Storage", resting: "latest", show: size, base: 1024 });
  const alert = problem();
  const switches = Object.entries(SPANS).map(([span, text]) =>
    button(text, () => show(span).catch((error) => fill(alert, reason(error)))),
  );
  let wanted = "";

  /** @param {string} span */
  async function show(span) {
    wanted = span;
    /** @type {Past} */
    const { step_seconds, traffic, storage: days } = await get(`${route}?span=${span}`);
    if (wanted !== span) return;
    fill(alert);
    Object.keys(SPANS).forEach((each, place) => (switches[place].ariaPressed = String(each === span)));
    const labels = traffic.map(({ time }) => label(time, step_seconds < 86_400));
    requests.draw(labels, [
      { name: "Served", colour: "main", values: traffic.map((step) => step.requests) },
      { name: "Refused", colour: "warn", values: traffic.map((step) => step.refused) },
    ]);
    transfer.draw(labels, [
      { name: "Downloaded", colour: "main", values: traffic.map((step) => step.bytes_out) },
      { name: "Uploaded", colour: "second", values: traffic.map((step) => step.bytes_in) },
    ]);
    storage.draw(
      days.map(({ time }) => label(time, false)),
      [{ name: "Stored", colour: "second", values: days.map(({ bytes }) => bytes) }],
    );
  }

  await show("day");
  return {
    traffic: card(
      "Traffic",
      [h("div", { class: "switches", role: "group", "aria-label": "Span" }, ...switches)],
      alert,
      h("div", { class: "columns" }, requests.element, transfer.element),
    ),
    storage: card("Storage", [h("small", {}, "30 days")], storage.element),
  };
}
