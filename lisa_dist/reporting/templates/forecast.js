"use strict";
const byId = (id) => document.getElementById(id);
const { period, periods, past, levels, totals } = JSON.parse(byId("frame").textContent);
const items = JSON.parse(byId("items").textContent);
const MOST_RESULTS = 100;
const ORDER = {
  shelf: "Stock and order are for all of",
  quantity: "Order now",
  lead_time: `Lead time, in ${period}s`,
  on_hand: "On hand",
  on_order: "On order",
  reorder_point: "Reorder point",
  safety_stock: "Safety stock",
  stockout_risk: "Risk of running out first",
  expected_shortage: "Expected short by then",
};

const numbers = (text) => text.split(",").map((part) => (part === "" ? NaN : Number(part)));
const written = (value) => (Number.isNaN(value) ? "" : value.toLocaleString("en", { maximumSignificantDigits: 15 }));
const brief = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

// Strings among the children become text nodes, so no name is ever read as markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svgSpace = html("div", {});
svgSpace.innerHTML = "<svg></svg>";
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(svgSpace.firstChild.namespaceURI, tag), attributes, children);

function ticksUpTo(top) {
  const unit = 10 ** Math.floor(Math.log10(top / 4));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((size) => size * 5 >= top);
  return Array.from({ length: Math.ceil(top / step - 1e-9) + 1 }, (_, index) => index * step);
}

function draw(box, series, height, title) {
  const history = numbers(series.history), previous = numbers(series.previous);
  const [mean, ...fan] = series.forecast.map(numbers);
  const values = [history, previous, mean, ...fan].flat().filter(Number.isFinite);
  const ticks = ticksUpTo(Math.max(0, ...values) || 1), lowest = Math.min(0, ...values);
  const width = box.clientWidth, left = 42, right = width - 6, top = 8, bottom = height - 34;
  const pitch = (right - left) / periods.length;
  const x = (at) => left + (at + 0.5) * pitch;
  const y = (value) => bottom - ((value - lowest) / (ticks.at(-1) - lowest)) * (bottom - top);
  const points = (list, from) => list.map((value, at) => Number.isFinite(value) && `${x(from + at)},${y(value)}`);
  const line = (style, list, from) => {
    const d = points(list, from).map((point, at, all) => (point ? `${all[at - 1] ? "L" : "M"}${point}h0` : ""));
    return svg("path", { class: `line ${style}`, d: d.join("") });
  };
  const band = (style, low, high) => {
    const outline = [...points(low, past), ...points(high, past).reverse()].filter(Boolean);
    const wide = low.length > 1 ? "" : `stroke: var(--blue); stroke-width: ${Math.min(pitch, 12)}`;
    return svg("path", { class: `band ${style}`, style: wide, d: outline.length ? `M${outline.join("L")}Z` : "" });
  };

  const shapes = ticks.flatMap((tick) => [
    svg("path", { class: tick ? "grid" : "grid zero", d: `M${left},${y(tick)}H${right}` }),
    svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, brief(tick)),
  ]);
  const room = 7 * periods[past].length + 16;
  const stride = [1, 2, 3, 6, 12, 24].find((size) => size * pitch >= room) ?? Math.ceil(room / pitch);
  for (let at = past % stride; at < periods.length; at += stride) {
    if (x(at) - room / 2 < 0 || x(at) + room / 2 > width + 8) continue;
    shapes.push(svg("text", { x: x(at), y: bottom + 28, "text-anchor": "middle" }, periods[at]));
    shapes.push(svg("path", { class: "grid zero", d: `M${x(at)},${bottom}v4` }));
  }
  for (const at of series.unknown ?? []) {
    const place = { class: "unknown", x: x(at) - pitch / 2, y: top, width: pitch, height: bottom - top };
    shapes.push(svg("rect", place, svg("title", {}, `${periods[at]}: out of stock, or unknown`)));
  }
  for (const [at, name] of Object.entries(series.marked ?? {})) {
    const mark = { class: "marked", d: `M${x(Number(at))},${bottom + 5}l4.5,9h-9z` };
    shapes.push(svg("path", mark, svg("title", {}, `${periods[at]}: ${name}`)));
  }
  shapes.push(svg("path", { class: "line guide", d: `M${x(past - 0.5)},${top}V${bottom}` }));
  if (fan.length) shapes.push(band("outer", fan[0], fan.at(-1)));
  if (fan.length > 2) shapes.push(band("inner", fan[1], fan[2]));
  shapes.push(line("previous", previous, 0), line("actual", history, 0), line("s0", mean, past));
  box.replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, ...shapes));
}

function figures(item) {
  const history = numbers(item.history), previous = numbers(item.previous), forecast = item.forecast.map(numbers);
  const head = ["Period", "Actual", "Mean", ...levels, "Last vintage", "Note"];
  const rows = periods.map((period, at) => {
    const values = [history[at], ...forecast.map((part) => part[at - past]), previous[at]];
    const note = item.unknown.includes(at) ? "out of stock, or unknown" : item.marked[at] ?? "";
    const cells = [...values.map((value) => written(value ?? NaN)), note].map((text) => html("td", {}, text));
    return html("tr", {}, html("th", { scope: "row" }, period), ...cells);
  });
  const titles = head.map((title) => html("th", { scope: "col" }, title));
  return [html("thead", {}, html("tr", {}, ...titles)), html("tbody", {}, ...rows.reverse())];
}

const search = byId("search"), results = byId("results");
const texts = items.map((item) => [...item.keys, item.unit].map(folded));
const byValue = items.map((_, index) => index).sort((one, other) => items[other].value - items[one].value);
let found = [], current = null;

function show(index) {
  current = index;
  byId("item").hidden = index === null;
  search.removeAttribute("aria-activedescendant");
  for (const option of results.children) {
    const chosen = option.id === `option-${index}`;
    option.setAttribute("aria-selected", chosen);
    if (!chosen) continue;
    search.setAttribute("aria-activedescendant", option.id);
    const least = option.offsetTop + option.offsetHeight - results.clientHeight;
    results.scrollTop = Math.min(Math.max(results.scrollTop, least), option.offsetTop);
  }
  if (index === null) return;
  const item = items[index], name = item.keys.join(" · ");
  byId("name").replaceChildren(name, " ", html("span", {}, item.unit));
  byId("why").textContent = item.why;
  draw(byId("chart"), item, 290, `History and forecast of ${name}`);
  const tile = ([figure, title]) =>
    html("div", { class: figure }, html("dt", {}, title), html("dd", {}, item.order[figure]));
  byId("order").replaceChildren(...(item.order ? Object.entries(ORDER).filter(([figure]) => figure in item.order).map(tile) : []));
  byId("figures").replaceChildren(...figures(item));
}

function find() {
  const query = folded(search.value).trim(), words = query.split(/[\s,·]+/).filter(Boolean);
  const all = byValue.filter((index) => words.every((word) => texts[index].some((text) => text.includes(word))));
  const exactness = (index) => [query, ...words].filter((word) => texts[index].includes(word)).length;
  found = all.sort((one, other) => exactness(other) - exactness(one)).slice(0, MOST_RESULTS);
  const more = all.length > found.length ? `; the first ${found.length} are listed` : "";
  byId("found").textContent = `${written(all.length)} of the page's ${written(items.length)} items${more}`;
  results.replaceChildren(
    ...found.map((index) => {
      const [first, ...others] = items[index].keys;
      const rest = others.map((key) => ` · ${key}`).join("");
      const option = html("li", { id: `option-${index}`, role: "option" }, html("b", {}, first), rest);
      option.addEventListener("click", () => show(index));
      return option;
    }),
  );
  show(found[0] ?? null);
}

function enter(index) {
  show(index);
  byId("item").scrollIntoView();
  byId("item").focus({ preventScroll: true });
}

function follow() {
  const index = location.hash.match(/^#item-(\d+)$/)?.[1];
  if (items[index]) enter(Number(index));
}

function drawTotals() {
  const boxes = document.querySelectorAll(".total");
  totals.forEach((total, index) => draw(boxes[index], total, 200, `History and forecast of ${total.unit}`));
}

search.addEventListener("input", find);
search.addEventListener("keydown", (event) => {
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (move && found.length) {
    event.preventDefault();
    show(found[Math.min(Math.max(found.indexOf(current) + move, 0), found.length - 1)]);
  }
  if (event.key === "Enter" && current !== null) enter(current);
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === search || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  search.closest(".explorer").scrollIntoView();
  search.select();
  search.focus();
});
// A second click on a link changes no address, and must still show its item.
for (const link of document.querySelectorAll(".alerts a")) link.addEventListener("click", () => setTimeout(follow));
addEventListener("hashchange", follow);
let drawnFor = innerWidth;
addEventListener("resize", () => {
  if (drawnFor === innerWidth) return; // as when a phone's keyboard opens
  drawnFor = innerWidth;
  drawTotals();
  show(current);
});
drawTotals();
find();
follow();
