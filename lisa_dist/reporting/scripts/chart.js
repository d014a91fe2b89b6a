// A chart by uPlot, with a legend that gives the figures under the pointer, the finger or the arrow keys.
//
// It has `labels` for its positions or `numbers`; `series` and `bands`; and may have a `divider` between past and
// future, `shaded` and `marked` positions, and `notes` on them.

const NARROWEST = 180,
  AXIS = 48,
  BAND = "#1565c029";
const COLOURS = {
  blue: "#1565c0",
  orange: "#b85c00",
  grey: "#6b7685",
  purple: "#8e44ad",
  green: "#2e7d32",
  ink: "#1c2430",
  soft: "#a9b2bd",
};

function chart(figure) {
  const { title, labels, series, bands = [], height = 220 } = figure;
  const xs = figure.numbers ?? range(labels.length),
    plain = (values) => Array.from(values, (own) => (known(own) ? own : null));
  const data = [
    xs,
    ...bands.flatMap((band) => [band.high, band.low]),
    ...series.map((own) => own.values).reverse(),
  ].map(plain);
  const format = figure.percent ? (share) => `${FORMATS.small.format(100 * share)}%` : amount;
  const readout = html("p", { class: "legend", "aria-live": "polite" });
  const box = html("div", {
    class: "plot",
    style: `height: ${height}px`,
    tabindex: 0,
    role: "img",
    onkeydown: step,
    "aria-label": `${title}. The arrow keys read its figures.`,
  });
  let plot = null,
    position = null;

  function read(at) {
    position = at;
    const entry = (style, colour, name, values) =>
      (at === null || values.every(known)) &&
      html(
        "span",
        { class: style, style: `--colour: ${colour}` },
        name,
        at !== null && [" ", html("b", {}, values.map(format).join(" to "))],
      );
    const place = at !== null && `${figure.x ?? ""} ${labels?.[at] ?? amount(xs[at])}`.trim();
    const notes = at === null ? (figure.signs ?? []) : [["", figure.notes?.[at]]];
    readout.replaceChildren(
      html(
        "span",
        {},
        [
          place && html("b", {}, place),
          series.map((own) =>
            entry(own.bars ? "area" : own.dashed ? "dashed" : "solid", COLOURS[own.colour], own.name, [own.values[at]]),
          ),
          bands.map((band, index) =>
            entry("area", index ? "#1565c055" : BAND, band.name, [band.low[at], band.high[at]]),
          ),
          notes.map(([style, text]) => text && html("span", { class: style }, text)),
        ]
          .flat()
          .filter(Boolean)
          .flatMap((own) => [own, " "]),
      ),
    );
  }

  function step(event) {
    const at = position ?? (figure.divider ?? 0) - (event.key === "ArrowRight");
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: xs.length - 1 }[event.key];
    if (to === undefined || !plot) return;
    event.preventDefault();
    plot.setCursor({ left: plot.valToPos(xs[Math.max(0, Math.min(to, xs.length - 1))], "x"), top: 10 });
  }

  // A box that is hidden, or too narrow, waits.
  new ResizeObserver(() => {
    const width = box.clientWidth;
    if (plot?.width === width) return;
    plot?.destroy();
    plot = width < NARROWEST ? null : new uPlot(plotOptions(figure, width, height, read), data, box);
  }).observe(box);
  read(null);
  const caption = !figure.bare && html("figcaption", {}, html("b", {}, title), html("span", {}, figure.note));
  return html("figure", {}, caption, box, readout);
}

function plotOptions(figure, width, height, read) {
  const { labels, series, bands = [] } = figure,
    brief = (value) => FORMATS.brief.format(value);
  const axis = {
    stroke: "#5b6675",
    font: "11px system-ui, sans-serif",
    ticks: { size: 4, width: 1, stroke: "#a9b2bd" },
  };
  const line = (own) => ({
    stroke: COLOURS[own.colour],
    width: own.dashed ? 1.4 : 1.8,
    dash: own.dashed ? [5, 4] : undefined,
    spanGaps: own.sparse,
    points: {
      show: Boolean(own.points),
      size: 5,
      fill: COLOURS[own.colour],
      filter: own.points || own.bars ? null : alone,
    },
    ...(own.bars && { paths: uPlot.paths.bars({ size: [0.5, 18] }), fill: `${COLOURS[own.colour]}77`, width: 0 }),
  });
  const { margin, ticks } = labels ? byLabel(labels, figure.divider ?? 0, width) : { margin: 14 };
  const edge = { width: 0, points: { show: false } };
  const span = (_, low, high) =>
    low === null ? [0, 1] : figure.floating ? uPlot.rangeNum(low, high, 0.1, true) : fromZero(low, high);
  return {
    width,
    height,
    padding: [8, margin, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { size: 6 }, bind: { dblclick: () => null } },
    scales: { x: { time: false, range: labels && [-0.5, labels.length - 0.5] }, y: { range: span } },
    axes: [
      {
        ...axis,
        size: 28,
        grid: { show: false },
        ...(labels ? { splits: () => ticks, space: 1 } : {}),
        values: (_, places) => places.map((at) => labels?.[at] ?? brief(at)),
      },
      {
        ...axis,
        size: AXIS,
        grid: { width: 1, stroke: "#e1e5ea" },
        values: (_, values) => values.map((value) => (figure.percent ? `${brief(100 * value)}%` : brief(value))),
      },
    ],
    series: [{}, ...bands.flatMap(() => [edge, edge]), ...series.map(line).reverse()],
    bands: bands.map((_, index) => ({ series: [1 + 2 * index, 2 + 2 * index], fill: BAND })),
    hooks: { setCursor: [(plot) => read(plot.cursor.idx ?? null)], drawClear: [(plot) => underlay(plot, figure)] },
  };
}

function fromZero(low, high) {
  [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  return low === high ? [0, 1] : [low * 1.05, high + 0.05 * (high - low)];
}

// A value without neighbours makes no line, and needs a dot.
function alone(plot, index) {
  const values = plot.data[index];
  return range(values.length).filter((at) => known(values[at]) && !known(values[at - 1]) && !known(values[at + 1]));
}

// As many labels as fit, counted from the first period of the forecast. A short forecast gets a margin for its label.
function byLabel(labels, first, width) {
  const room = 6.2 * Math.max(...labels.map((label) => label.length)) + 14;
  const overhang = (at, margin) =>
    room / 2 - 7 - ((labels.length - at - 0.5) * (width - AXIS - margin)) / labels.length;
  const margin = Math.ceil(Math.max(4, overhang(first, room / 2)));
  const least = Math.ceil((room * labels.length) / (width - AXIS - margin));
  const stride = [1, 2, 3, 4, 6, 12, 24].find((size) => size >= least) ?? least;
  return {
    margin,
    ticks: range(labels.length).filter((at) => (at - first) % stride === 0 && overhang(at, margin) <= margin),
  };
}

function underlay(plot, { divider, shaded = [], marked = [], bands = [] }) {
  const {
      ctx,
      bbox: { top, height },
    } = plot,
    x = (at) => plot.valToPos(at, "x", true),
    unit = uPlot.pxRatio,
    bottom = top + height;
  ctx.save();
  ctx.fillStyle = "#c6282824";
  for (const at of shaded) ctx.fillRect(x(at - 0.5), top, x(at + 0.5) - x(at - 0.5), height);
  ctx.fillStyle = COLOURS.soft;
  if (divider !== undefined) ctx.fillRect(x(divider - 0.5), top, unit, height);
  ctx.fillStyle = COLOURS.green;
  for (const at of marked) ctx.fill(new Path2D(`M${x(at)},${bottom - 8 * unit}l${4 * unit},${8 * unit}h${-8 * unit}z`));
  ctx.fillStyle = BAND;
  for (const { low, high } of bands) {
    // The band of a single period has no length to be filled along.
    const present = range(low.length).filter((at) => known(low[at])),
      y = (values) => plot.valToPos(values[present[0]], "y", true);
    if (present.length === 1) ctx.fillRect(x(present[0] - 0.4), y(high), x(0.8) - x(0), y(low) - y(high));
  }
  ctx.restore();
}
