// The curves of an item or a group, and their totals over time.
//
// A published total comes from summed paths. For any other, the band is estimated from the items' own.

const FEWEST_FOR_A_BAND = 100; // of the items of a group that the page holds only some of

const stepCount = () => page.periods.length - page.past;
const sumOf = (values, weights = null) =>
  values.reduce((sum, value, at) => sum + (known(value) ? value * (weights?.[at] ?? 1) : 0), 0);
const ahead = (values) => values.slice(-stepCount());
const roughly = (estimate) => +estimate.toPrecision(4);
const once = (work, result) => () => (result ??= work());

function curveOf(item, name) {
  if (name in page.items.curves) return rowOf(page.items.curves[name], item);
  const own = rowOf(page.items.others[name], item);
  return own.some(known) ? own : curveOf(item, "mean");
}

const curveNames = () => [...Object.keys(page.items.curves), ...Object.keys(page.items.others)];
const bandOf = (item) => page.items.band.map((matrix) => rowOf(matrix, item));

function ofItem(item) {
  const curves = Object.fromEntries(curveNames().map((name) => [name, curveOf(item, name)])),
    band = bandOf(item);
  return { curves, band, spread: spreadOf(band, curves.mean), buckets: null, estimated: false };
}

// `pairs` name the group, and `items` are those of it that the page holds.
function ofGroup(pairs, items, measure) {
  const weight = (item) => (measure === "value" ? page.items.price[item] : 1),
    group = publishedGroup(pairs),
    stored = page.groups[measure];
  const curves = Object.fromEntries(
    curveNames().map((name) => [name, group < 0 ? summed(items, name, weight) : rowOf(stored.curves[name], group)]),
  );
  const count = group < 0 ? items.length : page.groups.items[group];
  let band = group < 0 ? [] : stored.band.map((matrix) => rowOf(matrix, group)),
    spread = null;
  const estimated = !band.length || !band.every((level) => level.every(known));
  if (!estimated) spread = spreadOf(band, curves.mean);
  else if (page.band.length > 1 && items.length >= Math.min(count, FEWEST_FOR_A_BAND)) {
    // The items that are left out are the small ones, and are taken to be as uncertain as the rest together.
    const held = count > items.length ? summed(items, "mean", weight) : curves.mean;
    spread = sharedSpread(items, weight).map((own, at) => (held[at] ? (own * curves.mean[at]) / held[at] : own));
  }
  if (estimated)
    band = spread
      ? page.band.map(({ z }) => curves.mean.map((mean, at) => roughly(gammaQuantile(mean, spread[at], z))))
      : [];
  return {
    curves,
    band,
    spread,
    estimated,
    count,
    buckets: group < 0 ? null : stored.buckets.map((matrix) => rowOf(matrix, group)),
  };
}

const groupKey = (pairs) => JSON.stringify(pairs.map((pair) => JSON.stringify(pair)).sort());
const groupRows = once(() => new Map(page.groups.labels.map((pairs, row) => [groupKey(pairs), row])));
const publishedGroup = (pairs) => groupRows().get(groupKey(pairs)) ?? -1;

// A forecast needs all items, also where their units were scored for other horizons. The past may lack new ones.
function summed(items, name, weight) {
  const partial = name === "history" || name === "previous";
  let sums = null;
  for (const item of items) {
    const values = curveOf(item, name),
      scale = weight(item);
    sums ??= values.map(() => (partial ? NaN : 0));
    for (let at = 0; at < values.length; at++) {
      if (!partial) sums[at] += scale * values[at];
      else if (known(values[at])) sums[at] = (sums[at] || 0) + scale * values[at];
    }
  }
  return sums;
}

// A standard deviation for each step. Where even the upper level is zero, sales are rare enough to be like Poisson's.
function spreadOf(band, mean) {
  if (band.length < 2) return null;
  const low = band[0],
    high = band.at(-1),
    width = page.band.at(-1).z - page.band[0].z;
  return mean.map((own, at) => (high[at] > 0 ? (high[at] - low[at]) / width : Math.sqrt(Math.max(own, 0))) || 0);
}

// That of a sum of items, by the dependence that the model has measured between their errors.
function sharedSpread(items, weight) {
  const { factors, drift } = page.dependence,
    steps = stepCount(),
    zeros = () => new Float64Array(steps);
  const { labels } = page.items,
    all = zeros(),
    variance = zeros(),
    groups = factors.map(() => new Map());
  const alone = 1 - factors.reduce((sum, [, share]) => sum + share, 0);
  for (const item of items) {
    const spread = spreadOf(bandOf(item), curveOf(item, "mean")),
      scale = weight(item);
    const sums = factors.map(([columns], index) => {
      const key = columns.reduce((own, at) => own * labels[at].names.length + labels[at].codes[item], 0);
      return groups[index].get(key) ?? groups[index].set(key, zeros()).get(key);
    });
    for (let at = 0; at < steps; at++) {
      const own = scale * spread[at];
      variance[at] += alone * own * own;
      all[at] += own;
      for (const sum of sums) sum[at] += own;
    }
  }
  factors.forEach(([, share], index) =>
    groups[index].forEach((sum) => sum.forEach((own, at) => (variance[at] += share * own * own))),
  );
  return variance.map((own, at) => {
    const walked = (drift * (at + 1)) / steps;
    return Math.sqrt((own + walked * all[at] ** 2) / (1 + walked));
  });
}

// By Wilson and Hilferty's approximation.
function gammaQuantile(mean, spread, z) {
  const c = (spread / mean) ** 2 / 9;
  return mean > 0 ? mean * Math.max(1 - c + z * Math.sqrt(c), 0) ** 3 : mean;
}

// Each of the page's spans: what has sold in it, its mean with that, and its band.
function overSpans({ curves, spread, buckets }) {
  const { lasting, fading } = page.dependence;
  const reaches = (name, shares) => ahead(curves[name]).every((own, at) => known(own) || !shares[at]);
  return page.spans.flatMap((span, index) => {
    if (!reaches("mean", ahead(span.shares))) return [];
    const shares = ahead(span.shares),
      total = (name) => sumOf(ahead(curves[name]), shares),
      coming = total("mean");
    const [sold, mean, ...band] = buckets?.map((own) => own[index]) ?? [];
    const published = known(mean) && band.every(known),
      before = published ? sold : sumOf(curves.history, span.shares);
    const row = {
      ...span,
      published,
      sold: before,
      mean: published ? mean : before + coming,
      band: published ? band : [],
    };
    // The others by their difference, so that one which equals the mean shows the same figure.
    row.other = (name) => (reaches(name, shares) ? row.mean + total(name) - coming : NaN);
    if (published || !spread) return row;
    const parts = shares.map((share, at) => share && share * spread[at]);
    let variance = 0,
      faded = 0,
      earlier = 0;
    for (const part of parts) {
      variance += part * (part + 2 * (lasting * earlier + (1 - lasting) * faded));
      [earlier, faded] = [earlier + part, (faded + part) * fading];
    }
    return { ...row, band: page.band.map(({ z }) => roughly(before + gammaQuantile(coming, Math.sqrt(variance), z))) };
  });
}

// The few figures by which items and groups are listed.
function briefOf({ history, mean, previous }, count = sumOf(page.spans[0].shares)) {
  const brief = { sold: 0, coming: 0, was: 0, now: 0 };
  for (let at = 0; at < mean.length; at++) {
    const earlier = previous[page.past + at];
    if (at < count) brief.coming += mean[at] || 0;
    if (known(earlier + mean[at])) [brief.was, brief.now] = [brief.was + earlier, brief.now + mean[at]];
  }
  for (let at = Math.max(history.length - count, 0); at < history.length; at++) brief.sold += history[at] || 0;
  return brief;
}

const briefs = once(() => {
  const columns = Object.fromEntries(
    ["sold", "coming", "was", "now", "worth"].map((name) => [name, new Float64Array(itemCount())]),
  );
  const count = sumOf(page.spans[0].shares),
    { history, mean, previous } = page.items.curves;
  for (let item = 0; item < itemCount(); item++) {
    const brief = briefOf(
      { history: rowOf(history, item), mean: rowOf(mean, item), previous: rowOf(previous, item) },
      count,
    );
    for (const name in brief) columns[name][item] = brief[name];
    columns.worth[item] = brief.coming * page.items.price[item];
  }
  return columns;
});

// `figure(name)` gives a row's figure of that name.
function briefColumns(figure) {
  const [was, now, count] = [figure("was"), figure("now"), sumOf(page.spans[0].shares)];
  return [
    { title: page.spans[0].name, value: figure("coming"), format: amount },
    page.price && { title: `Worth ${money()}`, value: figure("worth"), format: amount },
    { title: `Sold in the last ${periodsOf(Math.min(count, page.past))}`, value: figure("sold"), format: amount },
    page.previous && {
      title: `Change since ${page.previous}`,
      value: (row) => now(row) / was(row) - 1,
      format: change,
    },
  ];
}
