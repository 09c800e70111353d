// What a `learned` meter has learned from its separator tests.

import { badge, dateAndTime, faint, make, numeric, section, show, table } from "./dom.js";
import { across, plot, slots } from "./plots.js";

const FRAME = { width: 600, height: 300, bottom: 44 };
const BADGES = { paired: "good", plain: "good", suspect: "bad", waiting: "uncertain" };

const signed = (percent) => `${percent < 0 ? "−" : "+"}${Math.abs(percent).toFixed(1)} %`;
const key = (kind, text) => make("b", { class: `key ${kind}` }, text);

function curve({ curve: steps, tests, now }) {
  if (!steps.length) return faint("There is no curve until the third tap has read a flow.");
  const placed = tests.map((test) => test.on_curve).filter(Boolean);
  const points = [...steps, ...placed, ...(now ? [now] : [])];
  const values = [0, ...points.map((point) => point.loading)];
  return plot({ ...FRAME, name: "Learned curve", values }, (y, edges) => {
    const { x, marks } = across(points.map((point) => point.plr), edges, "pressure loss ratio");
    const within = (loading) => Math.min(Math.max(y(loading), edges.top), edges.bottom);
    const side = (sign) => steps.map((step) => `${x(step.plr)} ${within(step.loading + sign * step.spread)}`);
    const dot = (kind, point) => make("circle", { class: kind, cx: x(point.plr), cy: y(point.loading), r: 5 });
    return [
      ...marks,
      make("path", { class: "spread", d: `M${[...side(1), ...side(-1).reverse()].join("L")}Z` }),
      make("path", { class: "corrected", d: `M${side(0).join("L")}` }),
      ...placed.map((point) => dot("tested", point)),
      ...(now ? [dot("now", now)] : []),
    ];
  });
}

/** Each test's liquid, on the range that was expected before it was known. */
function predictions(all) {
  const tests = all.filter((test) => test.status !== "rejected" && test.expected_liquid_flow !== null);
  if (!tests.length) return faint("No test has had a prediction yet.");
  const highest = (test) => Math.max(test.liquid_flow, test.expected_liquid_flow + Math.min(test.expected_liquid_spread, test.expected_liquid_flow));
  return plot({ ...FRAME, name: "Predictions", values: [0, ...tests.map(highest)] }, (y, edges) => {
    const { x, marks } = slots(tests.map((test) => `${test.id}`), edges);
    const one = (test, index) => {
      const top = Math.max(y(test.expected_liquid_flow + test.expected_liquid_spread), edges.top);
      const bottom = Math.min(y(test.expected_liquid_flow - test.expected_liquid_spread), edges.bottom);
      return [
        make("rect", { class: "spread", x: x(index) - 6, y: top, width: 12, height: bottom - top }),
        make("path", { class: "corrected", d: `M${x(index) - 6} ${y(test.expected_liquid_flow)}h12` }),
        make("circle", { class: test.status === "suspect" ? "bad" : "tested", cx: x(index), cy: y(test.liquid_flow), r: 4 }),
      ];
    };
    const title = make("text", { x: (edges.left + edges.right) / 2, y: edges.bottom + 34, "text-anchor": "middle" }, "test");
    return [...marks, title, ...tests.flatMap(one)];
  });
}

function due({ next_test_due: date, uncertainty_limit: limit, tests }, time) {
  if (!tests.some((test) => BADGES[test.status] === "good")) return "A test is due now: none is in use. Enter one with wetgas test add.";
  if (!date) return "When the next test is due is known once gas flows.";
  const days = (new Date(date) - new Date(time)) / 86400e3;
  if (days <= 0) return `A test is due now: the gas flow's uncertainty is over ${show(limit)} %.`;
  if (days > 730) return `If the well stays as it is, the gas flow's uncertainty stays within ${show(limit)} % for over two years.`;
  return `The next test is due on ${new Date(date).toLocaleDateString()}, when the gas flow's uncertainty passes ${show(limit)} % if the well stays as it is.`;
}

export function learning(meter) {
  const [learned, unit] = [meter.learning, meter.units.gas_mass_flow];
  const row = (test) => [
    `${test.id}`,
    dateAndTime(test.end),
    numeric(show(test.gas_flow)),
    numeric(test.meter_gas_flow === null ? "–" : `${show(test.meter_gas_flow)} (${signed(test.meter_gas_difference)})`),
    numeric(show(test.liquid_flow)),
    numeric(test.expected_liquid_flow === null ? "–" : `${show(test.expected_liquid_flow)} ± ${Number(test.expected_liquid_spread?.toPrecision(2))}`),
    badge(BADGES[test.status] ?? "unused", test.status.replace("_", " ")),
    faint(test.meaning),
  ];
  const headings = ["Test", "End", ...["Gas", "Meter's gas", "Liquid", "Expected liquid"].map((name) => numeric(`${name} ${unit}`)), "", ""];
  const bias = learned.gas_bias === null ? "" : ` The meter's gas differs from the tests' by ${signed(learned.gas_bias)}.`;
  const figure = (title, keys, content) => make("div", {}, make("h3", {}, title), ...keys, content);
  return section(
    "Separator tests",
    make("p", { id: "due" }, due(learned, meter.time), bias),
    make(
      "div",
      { class: "pair" },
      figure("X from the third tap, at the present pressure and rate", [key("corrected", "— learned, with its band"), key("tested", "● tests"), key("now", "○ now")], curve(learned)),
      figure(`Each test's liquid against its prediction, ${unit}`, [key("corrected", "▮ expected before it was known"), key("tested", "● tested")], predictions(learned.tests)),
    ),
    learned.tests.length ? table(headings, learned.tests.toReversed().map(row)) : "",
  );
}
