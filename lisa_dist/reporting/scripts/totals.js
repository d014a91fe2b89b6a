// From the total down through business units, keys and attributes to the items.

let chosenMeasure = "units";

// The groups within one, by a column. A published group has its whole sums, also where the page lacks some items.
function splitList(pairs, items, name) {
  const column = page.items.labels[page.columns.indexOf(name)],
    found = new Map(),
    figures = briefs();
  for (const item of items) {
    const label = labelAt(column, item),
      row = found.get(label) ?? found.set(label, { label, items: 0 }).get(label);
    row.items++;
    row.last = item;
    for (const figure in figures) row[figure] = (row[figure] ?? 0) + figures[figure][item];
  }
  for (const row of found.values()) {
    const group = publishedGroup((row.pairs = [...pairs, [name, row.label]]));
    if (group < 0) continue;
    const brief = (measure) =>
      briefOf(
        Object.fromEntries(
          Object.entries(page.groups[measure].curves).map(([own, matrix]) => [own, rowOf(matrix, group)]),
        ),
      );
    Object.assign(row, brief("units"), { items: page.groups.items[group], worth: page.price && brief("value").coming });
  }
  const columns = [
    {
      title: name,
      value: (row) => legible(row.label),
      show: (row) =>
        row.items > 1
          ? link("totals", row.pairs, legible(row.label))
          : link("item", keysOf(row.last), legible(row.label)),
    },
    ...briefColumns((figure) => (row) => row[figure]),
    { title: "Items", value: (row) => row.items, format: amount },
  ];
  return list({ name: `By ${name}`, columns, rows: [...found.values()], sorted: page.price ? 2 : 1 });
}

function splitSection(pairs, items) {
  const varies = (name) => items.some((item) => labelOf(item, name) !== labelOf(items[0], name));
  const names = [...new Set([page.unit, ...page.columns])].filter((name) => name && varies(name)),
    box = html("div", {});
  const choice = html(
    "select",
    { onchange: show },
    options([...names.map((name, at) => [at, name]), ["items", "single items"]], names.length > 1 ? 0 : "items"),
  );
  function show() {
    box.replaceChildren(
      choice.value === "items"
        ? itemList(items, { sorted: page.price ? 2 : 1 })
        : splitList(pairs, items, names[choice.value]),
    );
  }
  show();
  return html("section", { id: "split" }, html("h2", {}, html("label", {}, "Split by ", choice)), box);
}

function bandNote(totals) {
  const estimated = totals.estimated || overSpans(totals).some((row) => !row.published && row.kind !== "ahead");
  if (!estimated || page.band.length < 2) return null;
  const how = page.dependence.factors.length
    ? "and from how their errors move together. It tends to be a little narrow"
    : "as if their errors were independent, so it may be too narrow";
  const cure = [
    "With ",
    code("scenarios.rollups"),
    " and ",
    code("scenarios.buckets"),
    ", bands are published from summed paths.",
  ];
  return paragraph(
    totals.spread
      ? `A band that is not published is estimated from the items' own, ${how}. `
      : "The page has too few of its items to estimate a band. ",
    cure,
  );
}

function totalsView(pairs) {
  const items = having(pairs),
    name = nameOf(pairs, page.selection ? `Items with ${page.selection}` : "All items");
  if (!items.length) return missingView(pairs);
  const inUnits = ofGroup(pairs, items, "units"),
    top = html("div", {}),
    tables = html("div", {}),
    cases = casesOf(items);
  const inValue = page.price && ofGroup(pairs, items, "value");
  const measure = html(
    "select",
    { onchange: show },
    options(
      [
        ["units", "in units"],
        ["value", money()],
      ],
      chosenMeasure,
    ),
  );
  function show() {
    const totals = (chosenMeasure = measure.value) === "value" ? inValue : inUnits,
      levels = named(totals.band);
    top.replaceChildren(html("div", {}, demandChart(name, totals), spanList(totals), bandNote(totals)));
    tables.replaceChildren(
      details(`The forecast by ${page.period}`, forecastList(totals, levels)),
      historyList(totals),
    );
  }
  show();
  const trail = [[], ...pairs.map((_, at) => pairs.slice(0, at + 1))]
    .slice(0, -1)
    .map((own) => [link("totals", own, own.length ? legible(own.at(-1)[1]) : "Total"), " › "]);
  const selected = page.selection && !(page.wholeUnits && pairs.some(([own]) => own === page.unit));
  const partial = selected || (publishedGroup(pairs) < 0 && itemCount() < page.counts.items);
  return [
    pairs.length > 0 && html("p", { class: "trail" }, trail, `${pairs.at(-1)[0]} ${legible(pairs.at(-1)[1])}`),
    html("h1", {}, name, " ", html("small", {}, counted(inUnits.count, "item"))),
    partial &&
      pairs.length > 0 &&
      note("These are the sums of the items that the page holds, and the group may have others."),
    html(
      "div",
      { class: "tiles" },
      inValue && yearTile(inValue, "value"),
      yearTile(inUnits, "units"),
      page.price && labelled("Show ", measure),
    ),
    top,
    tables,
    !page.selection || pairs.length > 0 ? draftForm(pairs, partial ? null : inUnits.curves.mean) : null,
    splitSection(pairs, items),
    leftOut(items.length, inUnits.count),
    pairs.length > 0 && cases.length > 0 && section("What to look at", caseList(cases, { size: 10 })),
  ];
}
