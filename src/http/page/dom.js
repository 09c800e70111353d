// Everything from the gateway enters the page as text nodes, never as markup.

const SVG_TAGS = new Set(["svg", "rect", "circle", "path", "text"]);

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 5, useGrouping: false });
export const show = (value) => (value === null || value === undefined ? "–" : digits.format(value));
// With the browser's zone named, since records are in the site's.
export const dateAndTime = (time) => new Date(time).toLocaleString(undefined, { timeZoneName: "short" });
export const words = (name) => name.replaceAll("_", " ");

export function make(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

/** Changes only what differs, so that a click, a selection or the focus outlives a refresh. */
export function update(parent, wanted) {
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const badge = (kind, text = kind) => make("span", { class: `badge ${kind}` }, text);
export const faint = (text) => make("span", { class: "faint" }, text);
export const numeric = (text) => ({ numeric: text });
export const section = (title, ...content) => make("section", {}, make("h2", {}, title), ...content);

export function table(header, rows) {
  const cell = (tag) => (content) => (content.numeric === undefined ? make(tag, {}, content) : make(tag, { class: "number" }, content.numeric));
  const head = header.length ? [make("tr", {}, ...header.map(cell("th")))] : [];
  return make("table", {}, ...head, ...rows.map((row) => make("tr", {}, ...row.map(cell("td")))));
}
