// The first screen, the track record and the what-ifs.

function overview() {
  const measure = page.price ? "value" : "units",
    total = ofGroup([], range(itemCount()), measure);
  const held = page.cases.length,
    all = sumOf(Object.keys(page.kinds).map((kind) => page.counts[kind]));
  return [
    html(
      "div",
      { class: "tiles" },
      yearTile(total, measure, address("totals")),
      page.shelves && orderTiles(address("orders")),
    ),
    html("h1", {}, "What to look at"),
    caseList(page.cases, { folding: true }),
    held < all && note(`The page holds ${amount(held)} of ${amount(all)} cases, the largest among them.`),
    !page.price && paragraph("Cases are ranked in units. With ", code("data.price"), " they are ranked in money."),
    !page.previous &&
      paragraph("From the next vintage on, large changes and actuals outside their band are listed too."),
    !page.shelves &&
      paragraph("With an ", code("inventory"), " section, the risks of running out and of excess are listed too."),
  ];
}

function recordView() {
  const comparisons = byId("comparisons").content.cloneNode(true);
  for (const table of comparisons.querySelectorAll("table")) upgraded(table);
  return [
    html("h1", {}, "Track record"),
    paragraph("Earlier vintages, against the demand that has come since."),
    comparisons,
  ];
}

const MEASURES = {
  units: "demand in units",
  value: "demand in money",
  revenue: "revenue at planned prices",
  order: "units to buy now",
  order_value: "money to spend now",
  transfer: "units to transfer now",
  safety_stock: "safety stock",
};

function whatIfSection({ name, stale, totals, largest }) {
  const sums = Object.keys(MEASURES).flatMap((measure) => {
    const rows = totals.filter((row) => row.measure === measure),
      sum = (figure) => sumOf(rows.map((row) => row[figure]));
    return rows.length
      ? { measure, published: sum("published"), what_if: sum("what_if"), difference: sum("difference") }
      : [];
  });
  const figures = [
    { title: "Difference", value: (row) => row.difference, format: signed },
    { title: "In percent", value: (row) => row.difference / row.published, format: change },
    { title: "Published", value: (row) => row.published, format: amount },
    { title: "What-if", value: (row) => row.what_if, format: amount },
  ];
  const what = { title: "Of", value: (row) => MEASURES[row.measure] },
    unit = unitColumn((row) => row.business_unit);
  const item = {
    title: "Item",
    value: (row) => nameOf(row.labels),
    show: (row) => link(row.labels.length < page.keys ? "order" : "item", row.labels.map(today)),
  };
  return section(
    name,
    stale &&
      note(
        "The vintage has been scored again since this what-if, so its lines in the charts show that change too. Run ",
        code("lisa what-if"),
        " again.",
      ),
    list({ name: `What-if ${name}`, columns: [what, ...figures], rows: sums }),
    unit &&
      details(
        `By ${page.unit}`,
        list({ name: `What-if ${name} by ${page.unit}`, columns: [unit, what, ...figures], rows: totals }),
      ),
    html("h3", {}, "The largest differences"),
    list({ name: `Differences of ${name}`, columns: [item, what, ...figures], rows: largest, size: 10 }),
  );
}

const whatIfsView = () => [
  html("h1", {}, "What-ifs"),
  paragraph(
    "Each is set beside the vintage over the periods that both have. It is also drawn in the chart of every item and ",
    link("totals", [], "total"),
    " that it changes.",
  ),
  page.whatIfs.map(whatIfSection),
];
