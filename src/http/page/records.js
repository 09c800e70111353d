// A meter's last closed days and hours.

import { faint, make, numeric, section, table } from "./dom.js";

const QUANTITIES = {
  gas_mass: "Gas",
  gas_standard_volume: "Gas",
  gas_energy: "Energy",
  gas_uncertainty: "±",
  liquid_mass: "Liquid",
  liquid_uncertainty: "±",
};
const TIMES = { flow_time: "Flowing", uncertain_time: "Uncertain", gap_time: "Gap", filled_time: "Filled", estimated_time: "Estimated" };

const amounts = new Intl.NumberFormat("en", { maximumFractionDigits: 1, minimumFractionDigits: 1, useGrouping: false });
const two = (number) => String(Math.floor(number)).padStart(2, "0");

function clock(seconds) {
  const whole = Math.ceil(seconds - 0.05);
  return whole > 0 ? `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}:${two(whole % 60)}` : "";
}

function listing(records, units) {
  const headings = Object.entries(QUANTITIES).map(([name, title]) => numeric(`${title} ${units[name]}`));
  const row = (record) => [
    make("span", { class: "number" }, record.start.slice(0, 16).replace("T", " ")),
    ...Object.keys(QUANTITIES).map((name) => numeric(record[name] === null ? "–" : amounts.format(record[name]))),
    ...Object.keys(TIMES).map((name) => numeric(clock(record[name]))),
    record.revision ? `${record.revision}: ${record.reason}` : "",
  ];
  return table(["From, site time", ...headings, ...Object.values(TIMES).map(numeric), "Revision"], records.map(row));
}

export function records(answer) {
  if (!answer || answer.error) return section("Records", faint(`They cannot be read just now. ${answer?.error ?? ""}`));
  const part = (kind, title, none) => [make("h3", {}, title), answer[kind].length ? listing(answer[kind], answer.units) : make("p", {}, faint(none))];
  return section("Records", ...part("daily", "Days", "No day has closed yet."), ...part("hourly", "Hours", "No hour has closed yet."));
}
