// Plots, as SVG.

import { make } from "./dom.js";

const MARGIN = { left: 62, right: 16, top: 10 };

/** Round ticks that cover the values, about `count` of them. */
function ticks(values, count) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-9 * Math.abs(high)) [low, high] = low ? [low - Math.abs(low) / 100, high + Math.abs(high) / 100] : [0, 1];
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

const scale = (levels, from, to) => (value) => from + ((to - from) * (value - levels[0])) / (levels.at(-1) - levels[0]);
const label = (x, y, anchor, text) => make("text", { x, y, "text-anchor": anchor }, text);

/** A frame with a round vertical axis. `draw` gets its y scale and its edges, and returns the marks. */
export function plot({ name, width, height, bottom, values, count = 4 }, draw) {
  const levels = ticks(values, count);
  const edges = { left: MARGIN.left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - bottom };
  const y = scale(levels, edges.bottom, edges.top);
  const grid = levels.flatMap((level) => [
    make("path", { class: "grid", d: `M${edges.left} ${y(level)}H${edges.right}` }),
    label(edges.left - 8, y(level) + 4, "end", `${level}`),
  ]);
  return make("svg", { class: "trend", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name }, ...grid, ...draw(y, edges));
}

/** A round horizontal axis: its scale, and its marks. */
export function across(values, edges, title) {
  const levels = ticks(values, 5);
  const x = scale(levels, edges.left, edges.right);
  const marks = levels.flatMap((level) => [
    make("path", { class: "grid", d: `M${x(level)} ${edges.top}V${edges.bottom}` }),
    label(x(level), edges.bottom + 16, "middle", `${level}`),
  ]);
  return { x, marks: [...marks, label((edges.left + edges.right) / 2, edges.bottom + 34, "middle", title)] };
}

/** One place across for each item, with a label under as many as fit. */
export function slots(labels, edges) {
  const x = (index) => edges.left + ((edges.right - edges.left) * (index + 0.5)) / labels.length;
  const every = Math.ceil(labels.length / 14);
  return { x, marks: labels.flatMap((text, index) => (index % every ? [] : [label(x(index), edges.bottom + 16, "middle", text)])) };
}

/** The model's range as a band, and the operating point as a dot. */
export function gauge({ value, low, high, within }) {
  const known = [value, low, high].filter((number) => number !== null);
  const [least, most] = [Math.min(...known, low === null ? 0 : Infinity), Math.max(...known)];
  const place = (number) => 12 + (76 * (number - least)) / (most - least || 1);
  const [from, to] = [low === null ? 0 : place(low), high === null ? 100 : place(high)];
  return make(
    "svg",
    { class: "gauge", viewBox: "0 0 100 12", role: "img", "aria-label": within ? "within range" : "outside range" },
    make("rect", { class: "track", y: 3, width: 100, height: 6 }),
    make("rect", { class: "band", x: from, y: 3, width: Math.max(to - from, 1), height: 6 }),
    make("circle", { class: within ? "good" : "bad", cx: place(value ?? most), cy: 6, r: 5 }),
  );
}

export function trend(points, lines, height) {
  const values = points.flatMap((point) => Object.keys(lines).map((name) => point[name])).filter((value) => value !== null);
  if (points.length < 2 || !values.length) return make("p", { class: "faint" }, "No values yet. A point is added every 5 s.");
  return plot({ name: "Trend", width: 1200, height, bottom: 32, values, count: height > 120 ? 4 : 2 }, (y, edges) => {
    const x = scale([0, points.length - 1], edges.left, edges.right);
    const command = (name, index) => ((points[index - 1]?.[name] ?? null) === null ? "M" : "L");
    const path = (name) => points.map((point, index) => (point[name] === null ? "" : `${command(name, index)}${x(index)} ${y(point[name])}h0`));
    const clock = (point) => new Date(point.time).toLocaleTimeString();
    return [
      ...Object.entries(lines).map(([name, kind]) => make("path", { class: kind, d: path(name).join("") })),
      ...points.slice(0, -1).map((point, index) => make("rect", { class: point.quality, x: x(index), y: height - 26, width: x(1) - x(0), height: 4 })),
      label(edges.left, height - 4, "start", clock(points[0])),
      label(edges.right, height - 4, "end", clock(points.at(-1))),
    ];
  });
}
