// A chart over time. Its legend gives the values under the pointer, or where the arrow keys have led.

import { fill, h, svg } from "../dom.js";

const HEIGHT = 100;

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {"main" | "second" | "warn" | "bad"} colour
 * @property {(number | null)[]} values Null where nothing is known.
 */

/**
 * @param {object} look
 * @param {string} look.title
 * @param {"bars" | "lines"} look.kind Bars are stacked.
 * @param {"total" | "latest"} look.resting What the legend gives while no point is chosen.
 * @param {(value: number) => string} look.show
 * @param {(value: number) => string} [look.showTick]
 * @param {1000 | 1024} [look.base] That of the unit, for round ticks.
 */
export function chart({ title, kind, resting, show, showTick = show, base = 1000 }) {
  const legend = h("figcaption");
  const [ticks, times] = ["ticks", "times"].map((name) => h("div", { class: name, "aria-hidden": "true" }));
  const drawing = svg("svg", { preserveAspectRatio: "none", "aria-hidden": "true" });
  const cursor = h("div", { class: `cursor ${kind}`, hidden: true });
  const plot = h("div", { class: "plot", tabindex: 0, role: "slider", "aria-label": title }, drawing, cursor);

  /** @type {string[]} */
  let labels = [];
  /** @type {Series[]} */
  let series = [];
  /** @type {number | null} */
  let chosen = null;

  /** @param {number | null} place */
  function choose(place) {
    const last = labels.length - 1;
    chosen = place === null ? null : Math.max(0, Math.min(last, place));
    const readings = series.map(({ name, colour, values }) => {
      const value = chosen === null && resting === "total" ? sum(values) : values[chosen ?? last];
      return { name, colour, text: value === null ? "–" : show(value) };
    });
    const when = chosen !== null ? labels[chosen] : resting === "total" ? "Total" : "Now";
    const entries = readings.map(({ name, colour, text }) =>
      h("span", { class: colour }, `${name} `, h("b", {}, text)),
    );
    fill(legend, ...entries, h("small", {}, when));
    plot.ariaValueMax = String(last);
    plot.ariaValueNow = String(chosen ?? last);
    plot.ariaValueText = [when, ...readings.map(({ name, text }) => `${name} ${text}`)].join(", ");
    cursor.hidden = chosen === null;
    cursor.style.left = `${(100 * (chosen ?? 0)) / labels.length}%`;
    cursor.style.width = `${100 / labels.length}%`;
  }

  plot.addEventListener("pointermove", ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    choose(Math.floor(((clientX - left) / width) * labels.length));
  });
  plot.addEventListener("pointerleave", () => choose(null));
  plot.addEventListener("blur", () => choose(null));
  plot.addEventListener("keydown", (event) => {
    const from = chosen ?? labels.length;
    const place = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: labels.length }[event.key];
    if (place === undefined || event.altKey) return;
    event.preventDefault();
    choose(place);
  });

  /**
   * @param {string[]} newLabels One for each point.
   * @param {Series[]} newSeries
   */
  function draw(newLabels, newSeries) {
    [labels, series] = [newLabels, newSeries];
    const stacked = labels.map((_, place) => sum(series.map(({ values }) => values[place])));
    const top = roundUp(
      Math.max(...(kind === "bars" ? stacked : series.flatMap(({ values }) => values.map(Number)))),
      base,
    );
    const scaled = series.map(({ values }) =>
      values.map((value) => (value === null ? null : (value / top) * HEIGHT)),
    );
    const shapes = series.map(({ colour }, index) =>
      svg(
        "g",
        { class: colour },
        ...(kind === "bars" ? bars(scaled[index], scaled.slice(0, index)) : line(scaled[index])),
      ),
    );
    drawing.setAttribute("viewBox", `0 0 ${labels.length} ${HEIGHT}`);
    fill(drawing, ...shapes.reverse());
    fill(ticks, ...[top, top / 2, 0].map((value) => h("span", {}, showTick(value))));
    fill(times, ...[0, labels.length >> 1, labels.length - 1].map((place) => h("span", {}, labels[place])));
    choose(chosen);
  }

  return { element: h("figure", { class: "chart" }, legend, ticks, plot, times), draw };
}

/** @param {(number | null)[]} values */
function sum(values) {
  return values.reduce((/** @type {number} */ total, value) => total + (value ?? 0), 0);
}

/**
 * The next number whose half is round too.
 * @param {number} most
 * @param {number} base
 */
function roundUp(most, base) {
  if (most <= 2) return 2;
  const unit = base ** Math.floor(Math.log(most) / Math.log(base));
  const decade = unit * 10 ** Math.floor(Math.log10(most / unit));
  const top =
    decade *
    ([1, 1.2, 1.6, 2, 3, 4, 6, 8].find((step) => step * decade >= most && (step * decade) % 2 === 0) ?? 10);
  return top >= 1000 * unit ? Math.max(base * unit, most) : top;
}

/**
 * @param {(number | null)[]} heights
 * @param {(number | null)[][]} below
 */
function bars(heights, below) {
  return heights.flatMap((share, place) => {
    if (!share) return [];
    // However little it is, it shows.
    const height = Math.max(share, 1);
    const y = HEIGHT - height - sum(below.map((lower) => lower[place]));
    return [svg("rect", { x: place + 0.14, width: 0.72, y, height })];
  });
}

/** @param {(number | null)[]} heights */
function line(heights) {
  const points = heights.flatMap((height, place) =>
    height === null ? [] : [[place + 0.5, HEIGHT - height]],
  );
  // A red line along the floor would look like errors.
  if (!heights.some(Boolean)) return [];
  const area = [[points[0][0], HEIGHT], ...points, [points[points.length - 1][0], HEIGHT]];
  return [svg("polygon", { points: area.join(" ") }), svg("polyline", { points: points.join(" ") })];
}
