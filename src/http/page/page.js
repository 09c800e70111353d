// The status page. Everything from the gateway enters the page as text nodes, never as markup.

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;
const SVG_TAGS = new Set(["svg", "rect", "circle", "path", "text"]);
const HEALTH = ["normal", "failure", "function check", "out of specification", "maintenance required"];
const STAGES = {
  dry: ["apparent_gas_mass_flow", "discharge_coefficient", "expansibility", "reynolds"],
  relocation: ["pressure_loss_ratio", "pressure_loss_ratio_6d"],
  liquid: ["lockhart_martinelli", "liquid_mass_flow", "gas_volume_fraction"],
  over_reading: ["over_reading", "gas_mass_flow", "gas_standard_flow", "uncertainty"],
};
const COLUMNS = {
  apparent_gas_mass_flow: "Uncorrected",
  gas_mass_flow: "Corrected",
  uncertainty: "±",
  liquid_mass_flow: "Liquid",
  lockhart_martinelli: "X",
};

const byId = (id) => document.getElementById(id);
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 5, useGrouping: false });
const show = (value) => (value === null || value === undefined ? "–" : digits.format(value));
const words = (name) => name.replaceAll("_", " ");

function make(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

/** Changes only what differs, so that a click, a selection or the focus outlives a refresh. */
function update(parent, wanted) {
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const badge = (kind, text = kind) => make("span", { class: `badge ${kind}` }, text);
const faint = (text) => make("span", { class: "faint" }, text);
const numeric = (text) => ({ numeric: text });
const section = (title, ...content) => make("section", {}, make("h2", {}, title), ...content);

function table(header, rows) {
  const cell = (tag) => (content) => (content.numeric === undefined ? make(tag, {}, content) : make(tag, { class: "number" }, content.numeric));
  const head = header.length ? [make("tr", {}, ...header.map(cell("th")))] : [];
  return make("table", {}, ...head, ...rows.map((row) => make("tr", {}, ...row.map(cell("td")))));
}

function overview(status) {
  const sources = status.sources.map((source) => [
    source.name,
    badge(source.state),
    `${source.endpoint} (${source.security})`,
    numeric(`${source.bad_tags} of ${source.tags}`),
    numeric(`${source.reconnects}`),
    source.cause ?? "",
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

/** The model's range as a band, and the operating point as a dot. */
function gauge({ value, low, high, within }) {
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

function trend(points, lines, height) {
  const values = points.flatMap((point) => Object.keys(lines).map((name) => point[name])).filter((value) => value !== null);
  if (points.length < 2 || !values.length) return make("p", { class: "faint" }, "No values yet. A point is added every 5 s.");
  const pad = (Math.max(...values) - Math.min(...values)) * 0.1 || Math.max(...values) * 0.01 || 1;
  const [low, high] = [Math.max(Math.min(...values) - pad, 0), Math.max(...values) + pad];
  const x = (index) => 70 + (1120 * index) / (points.length - 1);
  const y = (value) => 8 + ((height - 40) * (high - value)) / (high - low);
  const path = (name) => points.map((point, index) => (point[name] === null ? "" : `${(points[index - 1]?.[name] ?? null) === null ? "M" : "L"}${x(index)} ${y(point[name])}h0`));
  const clock = (point) => new Date(point.time).toLocaleTimeString();
  return make(
    "svg",
    { class: "trend", viewBox: `0 0 1200 ${height}`, role: "img", "aria-label": "Trend" },
    ...[low, (low + high) / 2, high].flatMap((level) => [
      make("path", { class: "grid", d: `M70 ${y(level)}H1190` }),
      make("text", { x: 62, y: y(level) + 4, "text-anchor": "end" }, show(Number(level.toPrecision(4)))),
    ]),
    ...Object.entries(lines).map(([name, kind]) => make("path", { class: kind, d: path(name).join("") })),
    ...points.slice(0, -1).map((point, index) => make("rect", { class: point.quality, x: x(index), y: height - 26, width: x(1) - x(0), height: 4 })),
    make("text", { x: 70, y: height - 4 }, clock(points[0])),
    make("text", { x: 1190, y: height - 4, "text-anchor": "end" }, clock(points.at(-1))),
  );
}

function detail(meter) {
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
    make("p", { id: "description" }, meter.description, faint(`${meter.description ? " · " : ""}NE 107: ${HEALTH[meter.health]} · ${new Date(meter.time).toLocaleString()}`)),
    section("Flags", flags.length ? table([], flags) : faint("None. The inputs are good, and every model is within its range.")),
    section(
      `Gas flow, ${meter.units.gas_mass_flow}`,
      key("corrected"),
      key("uncorrected"),
      trend(meter.trend, { apparent_gas_mass_flow: "uncorrected", gas_mass_flow: "corrected" }, 170),
      make("h2", {}, "Liquid loading X"),
      trend(meter.trend, { lockhart_martinelli: "corrected" }, 100),
    ),
    make(
      "div",
      { class: "columns" },
      section("Inputs", table([], inputs)),
      section("Totals", table([], ["gas_mass_total", "gas_standard_total", "liquid_mass_total"].map((name) => [words(name), numeric(meter[name]?.toFixed(1) ?? "–"), faint(meter.units[name])]))),
      section("Stages", table([], stages)),
      section("Uncertainty budget, k = 2", table([], budget)),
      section("Ranges", ranges.length ? table([], ranges) : faint("There is no operating point.")),
    ),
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
  const answers = await Promise.all([get(`api/status?${search}`), name && get(`api/meters/${encodeURIComponent(name)}`)]).catch(() => null);
  if (turn !== latest) return;
  timer = setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("lost", !answers);
  if (!answers) {
    const since = lastHeard ? ` These values are from ${lastHeard.toLocaleTimeString()}.` : "";
    update(byId("alerts"), [make("p", {}, `The page has lost the gateway, and keeps trying.${since}`)]);
    return;
  }
  const [status, meter] = answers;
  lastHeard = new Date();
  const alerts = [status.storage_fault && `Storage fault: ${status.storage_fault}`, status.reload_error && `The last reload was refused: ${status.reload_error}`];
  update(byId("alerts"), alerts.filter(Boolean).map((text) => make("p", {}, text)));
  update(byId("counts"), ["good", "uncertain", "bad"].filter((kind) => status.counts[kind]).map((kind) => badge(kind, `${status.counts[kind]} ${kind}`)));
  byId("version").textContent = status.version;
  document.title = name ? `${name} · wetgas` : "wetgas";
  [byId("overview").hidden, byId("detail").hidden] = [Boolean(name), !name];
  update(byId(name ? "detail" : "lists"), name ? detail(meter) : overview(status));
}

addEventListener("hashchange", refresh);
byId("search").addEventListener("input", refresh);
refresh();
