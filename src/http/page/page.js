// The status page.

import { badge, dateAndTime, faint, make, numeric, section, show, table, update, words } from "./dom.js";
import { learning } from "./learning.js";
import { gauge, trend } from "./plots.js";
import { records } from "./records.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;
const HEALTH = ["normal", "failure", "function check", "out of specification", "maintenance required"];
const STAGES = {
  dry: ["apparent_gas_mass_flow", "discharge_coefficient", "expansibility", "reynolds"],
  relocation: ["pressure_loss_ratio", "pressure_loss_ratio_6d"],
  liquid: ["lockhart_martinelli", "liquid_mass_flow", "liquid_uncertainty", "condensate_mass_flow", "water_mass_flow", "gas_volume_fraction"],
  over_reading: ["over_reading", "gas_mass_flow", "gas_standard_flow", "gas_energy_flow", "uncertainty"],
};
const TOTALS = ["gas_mass_total", "gas_standard_total", "gas_energy_total", "liquid_mass_total", "condensate_mass_total", "water_mass_total"];
const COLUMNS = {
  apparent_gas_mass_flow: "Uncorrected",
  gas_mass_flow: "Corrected",
  uncertainty: "±",
  liquid_mass_flow: "Liquid",
  lockhart_martinelli: "X",
};

const byId = (id) => document.getElementById(id);

function overview(status) {
  const sources = status.sources.map((source) => [
    source.name,
    badge(source.state),
    `${source.endpoint} (${source.security})`,
    numeric(`${source.bad_tags} of ${source.tags}`),
    numeric(`${source.reconnects}`),
    source.cause ?? (source.polled_because ? `polled, since the subscription keeps failing: ${source.polled_because}` : ""),
  ]);
  const meters = status.meters.map((meter) => [
    make("a", { href: `#${encodeURIComponent(meter.name)}` }, meter.name),
    badge(meter.quality),
    ...Object.keys(COLUMNS).map((name) => numeric(name === "uncertainty" ? (meter[name]?.toFixed(1) ?? "–") : show(meter[name]))),
    meter.flags.replaceAll("|", ", "),
    faint(meter.description),
  ]);
  const headings = Object.entries(COLUMNS).map(([name, title]) => numeric(`${title} ${status.units[name]}`));
  const hidden = status.counts.matching - meters.length;
  const note = hidden > 0 ? `${hidden} more match. The worst are listed first; search to find the others.` : meters.length ? "" : "No meter matches.";
  return [
    section("Sources", table(["Source", "Link", "Endpoint", numeric("Bad tags"), numeric("Reconnects"), ""], sources)),
    section("Meters", table(["Meter", "Quality", ...headings, "Flags", ""], meters), faint(note)),
  ];
}

function detail(meter, closed) {
  if (meter.error) return [make("p", {}, "There is no such meter. ", make("a", { href: "#" }, "All meters"))];
  const output = (name) => [words(name), numeric(show(meter[name])), faint(meter.units[name] ?? "")];
  const stages = Object.entries(STAGES).flatMap(([stage, outputs]) => [[make("b", {}, `${words(stage)}: ${meter.chain[stage]}`), "", ""], ...outputs.map(output)]);
  const inputs = Object.entries(meter.inputs).map(([name, input]) => [words(name), numeric(show(input.value)), faint(`${input.unit}${input.given ? "" : " (computed)"}`)]);
  const limits = ({ low, high }) => (low === null ? `≤ ${show(high)}` : high === null ? `≥ ${show(low)}` : `${show(low)} to ${show(high)}`);
  const ranges = meter.ranges.map((range) => [
    make("span", {}, words(range.quantity), make("br", {}), faint(range.model)),
    numeric(make("span", {}, `${show(range.value)} ${range.unit}`, make("br", {}), faint(limits(range)))),
    gauge(range),
  ]);
  const budget = Object.entries(meter.budget).sort((a, b) => b[1] - a[1]).map(([term, share]) => [words(term), numeric(`${share.toFixed(2)} %`)]);
  const flags = Object.entries(meter.explanations).map(([flag, meaning]) => [make("code", {}, flag), meaning]);
  const key = (kind) => make("b", { class: kind }, `— ${kind}  `);
  return [
    make("h1", {}, `${meter.meter} `, badge(meter.quality)),
    make("p", { id: "description" }, meter.description, faint(`${meter.description ? " · " : ""}NE 107: ${HEALTH[meter.health]} · ${dateAndTime(meter.time)}`)),
    section("Flags", flags.length ? table([], flags) : faint("None. The inputs are good, and every model is within its range.")),
    section(
      `Gas flow, ${meter.units.gas_mass_flow}`,
      key("corrected"),
      key("uncorrected"),
      trend(meter.trend, { apparent_gas_mass_flow: "uncorrected", gas_mass_flow: "corrected" }, 170),
      make("h2", {}, "Liquid loading X"),
      trend(meter.trend, { lockhart_martinelli: "corrected" }, 100),
    ),
    ...(meter.learning ? [learning(meter)] : []),
    make(
      "div",
      { class: "columns" },
      section("Inputs", table([], inputs)),
      section("Totals", table([], TOTALS.map((name) => [words(name), numeric(meter[name]?.toFixed(1) ?? "–"), faint(meter.units[name])]))),
      section("Stages", table([], stages)),
      section("Uncertainty budget, k = 2", table([], budget)),
      section("Ranges", ranges.length ? table([], ranges) : faint("There is no operating point.")),
    ),
    records(closed),
  ];
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok && response.status !== 404) throw new Error(response.statusText);
  return response.json();
}

function chosenMeter() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return "";
  }
}

let lastHeard = null;
let latest = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  const [turn, name] = [++latest, chosenMeter()];
  const search = name ? "limit=0" : `q=${encodeURIComponent(byId("search").value)}`;
  const own = `api/meters/${encodeURIComponent(name)}`;
  const answers = await Promise.all([get(`api/status?${search}`), name && get(own), name && get(`${own}/records`).catch(() => null)]).catch(() => null);
  if (turn !== latest) return;
  timer = setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("lost", !answers);
  if (!answers) {
    const since = lastHeard ? ` These values are from ${lastHeard.toLocaleTimeString()}.` : "";
    update(byId("alerts"), [make("p", {}, `The page has lost the gateway, and keeps trying.${since}`)]);
    return;
  }
  const [status, meter, closed] = answers;
  lastHeard = new Date();
  const alerts = [status.storage_fault && `Storage fault: ${status.storage_fault}`, status.reload_error && `The last reload was refused: ${status.reload_error}`];
  update(byId("alerts"), alerts.filter(Boolean).map((text) => make("p", {}, text)));
  update(byId("counts"), ["good", "uncertain", "bad"].filter((kind) => status.counts[kind]).map((kind) => badge(kind, `${status.counts[kind]} ${kind}`)));
  byId("version").textContent = status.version;
  document.title = name ? `${name} · wetgas` : "wetgas";
  [byId("overview").hidden, byId("detail").hidden] = [Boolean(name), !name];
  update(byId(name ? "detail" : "lists"), name ? detail(meter, closed) : overview(status));
}

addEventListener("hashchange", refresh);
byId("search").addEventListener("input", refresh);
refresh();
