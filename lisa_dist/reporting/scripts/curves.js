// What an item and a group both show: the chart, and the figures by period and by year.

const WHAT_IF_COLOURS = ["purple", "green", "grey", "ink"];

const withPast = (values) => [...Array(page.periods.length - values.length).fill(NaN), ...values];
const bandNames = () => page.band.map(({ name }) => name);
const named = (band) => band.map((values, at) => [bandNames()[at], values]);
const bandName = () => `${bandNames()[0]} to ${bandNames().at(-1)}`;

// The forecasts beside the final one that differ from it here.
function othersOf({ curves }) {
  const differs = ({ key }) =>
    curves[key].some((value, at) => Math.abs(value - curves.mean[at]) > 0.002 * curves.mean[at]);
  const whatIfs = page.whatIfs.map(({ name }, at) => ({
    key: `what-if ${at}`,
    name: `what-if ${name}`,
    colour: WHAT_IF_COLOURS[at],
  }));
  const last = page.previous &&
    curves.previous.some(known) && { key: "previous", name: `forecast of ${page.previous}`, colour: "orange" };
  return [...[{ key: "statistical", name: "statistical", colour: "blue" }, ...whatIfs].filter(differs), last].filter(
    Boolean,
  );
}

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// `marks` may have more `series`, and what a chart takes for single periods.
function demandChart(title, totals, marks = {}) {
  const { curves, band } = totals,
    inner = band.length === 3 && [{ name: bandNames()[1], values: withPast(band[1]), colour: "soft" }];
  return chart({
    title: `Sales and forecast of ${title}`,
    bare: true,
    height: 280,
    labels: page.periods,
    divider: page.past,
    ...marks,
    series: [
      ...(curves.history.some(known)
        ? [{ name: "sold", values: page.periods.map((_, at) => curves.history[at]), colour: "ink" }]
        : []),
      { name: "forecast", values: withPast(curves.mean), colour: "blue" },
      ...(inner || []),
      ...othersOf(totals).map((other) => ({ ...other, values: withPast(curves[other.key]), dashed: true })),
      ...(marks.series ?? []),
    ],
    bands: band.length > 1 ? [{ name: bandName(), low: withPast(band[0]), high: withPast(band.at(-1)) }] : [],
  });
}

const periodColumn = (offset) => ({
  title: capitalised(page.period),
  value: (at) => page.periods[offset + at],
  rank: (at) => at,
  style: "period",
});

// `levels` are pairs of a name and its values.
function forecastList(totals, levels, notes = null) {
  const { curves } = totals,
    median = levels.filter(([name]) => name === "p50");
  const column = ([title, values]) => ({ title, value: (at) => values[at], format: amount });
  const columns = [
    periodColumn(page.past),
    ...[["Mean", curves.mean], ...median].map(column),
    ...othersOf(totals).map(({ key, name }) => column([capitalised(name), ahead(curves[key])])),
    ...levels.filter((level) => !median.includes(level)).map(column),
    notes && ahead(notes).some(Boolean) && { title: "Note", value: (at) => notes[page.past + at], style: "text" },
  ];
  return list({ name: "Forecast", columns, rows: range(stepCount()), size: 60 });
}

function historyList({ curves }, notes = null) {
  const columns = [
    periodColumn(0),
    { title: "Sold", value: (at) => curves.history[at], format: amount },
    notes?.slice(0, page.past).some(Boolean) && { title: "Note", value: (at) => notes[at], style: "text" },
  ];
  const rows = range(page.past)
    .reverse()
    .filter((at) => known(curves.history[at]) || notes?.[at]);
  return details("What has sold", list({ name: "Sales", columns, rows, size: 60 }));
}

function spanList(totals) {
  const [first, ...others] = overSpans(totals),
    repeats = others.some(({ shares }) => `${shares}` === `${first.shares}`);
  const rows = repeats ? others : [first, ...others],
    banded = rows.some((row) => row.band.length);
  const columns = [
    { title: "Span", value: (row) => row.name, rank: (row) => rows.indexOf(row), style: "period" },
    { title: "Mean", value: (row) => row.mean, format: amount },
    ...(banded ? bandNames().map((title, at) => ({ title, value: (row) => row.band[at], format: amount })) : []),
    rows.some((row) => row.sold) && { title: "Of it, sold so far", value: (row) => row.sold, format: amount },
    ...othersOf(totals)
      .filter(({ key }) => key !== "previous")
      .map(({ key, name }) => ({ title: capitalised(name), value: (row) => row.other(key), format: amount })),
    banded && {
      title: "Band",
      value: (row) => (row.published ? "published" : row.band.length ? "estimated" : ""),
      style: "minor",
    },
  ];
  return list({ name: "Years and quarters", columns, rows });
}

const tile = (title, figure, remark, href) =>
  html(
    href ? "a" : "div",
    { class: "tile", href },
    html("span", {}, title),
    html("b", {}, figure),
    html("small", {}, remark),
  );

// The first whole year that lies ahead, or else the nearest thing to one.
function yearTile(totals, measure, href) {
  const rows = overSpans(totals),
    row =
      rows.find((own) => own.kind === "year" && !own.shares.slice(0, page.past).some(Boolean) && !own.sold) ?? rows[0];
  const band =
    row.band.length > 1 &&
    `${bandName()}: ${amount(row.band[0])} to ${amount(row.band.at(-1))}${row.published ? "" : ", estimated"}`;
  return tile(`${row.name}, ${measure === "value" ? money() : "in units"}`, amount(row.mean), band, href);
}
