// Elements, and numbers as a planner writes them.

const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, index) => index);
const known = (value) => Number.isFinite(value);

// Strings among the children become text nodes, so no name is ever read as markup.
function html(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

const paragraph = (...children) => html("p", {}, children);
const code = (text) => html("code", {}, text);
const note = (...children) => html("p", { class: "note" }, children);
const details = (summary, ...children) => html("details", {}, html("summary", {}, summary), children);
const section = (title, ...children) => html("section", {}, html("h2", {}, title), children);
const labelled = (text, control) => html("label", {}, html("span", {}, text), control);
const options = (pairs, chosen) =>
  pairs.map(([value, text]) => html("option", { value, selected: value === chosen }, text));

const FORMATS = {
  whole: new Intl.NumberFormat("en", { maximumFractionDigits: 0 }),
  small: new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }),
  exact: new Intl.NumberFormat("en", { maximumSignificantDigits: 12 }),
  brief: new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" }),
};
const amount = (value) => (known(value) ? FORMATS[Math.abs(value) < 100 ? "small" : "whole"].format(value + 0) : "");
const exact = (value) => (known(value) ? FORMATS.exact.format(value + 0) : "");
const signed = (value, format = amount) => (value > 0 ? "+" : "") + format(value);
const percent = (share) => (known(share) ? `${FORMATS.whole.format(Math.round(100 * share) + 0)}%` : "");
const change = (share) =>
  known(share) ? `${signed(+(100 * share).toFixed(Math.abs(share) < 0.1 ? 1 : 0), exact)}%` : "";
const counted = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;

// For searching: without case or accents.
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (text) =>
  folded(text)
    .split(/[\s,·]+/)
    .filter(Boolean);
