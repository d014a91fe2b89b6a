// One item: its forecast, the factors behind it, and its order. Every sentence is one of `lisa explain`'s.

const detailRows = once(() => new Map(page.details.rows.map((item, row) => [item, row])));

function missingView(pairs) {
  const partial = itemCount() < page.counts.items || page.selection;
  return [
    html("h1", {}, `${nameOf(pairs, "That")} is not on this page`),
    partial
      ? paragraph(command("report", "--item TEXT"), " writes a page for any item of the vintage.")
      : paragraph("The vintage has nothing of that name."),
    pairs.length > 0 && paragraph(link("items", [["q", pairs[0][1]]], `Search for ${pairs[0][1]}`)),
  ];
}

// Links to its predecessor and its successors in the same place.
function relatives(item) {
  const [[name, label], ...place] = keysOf(item),
    { predecessor } = page.items,
    neighbours = having(place);
  const links = (title, rows) =>
    rows.length > 0 && [
      title,
      rows.map((row, at) => [at ? ", " : "", link("item", keysOf(row), labelOf(row, name))]),
      ". ",
    ];
  const earlier = links(
    "Predecessor: ",
    neighbours.filter((row) => predecessor[item] && labelOf(row, name) === predecessor[item]),
  );
  const later = links(
    "Succeeded by ",
    neighbours.filter((row) => predecessor[row] === label && label),
  );
  return (earlier || later) && paragraph(earlier, later);
}

function marksOf(item) {
  const [unknown, marks, inherited] = ["unknown", "marks", "inherited"].map((name) => rowOf(page.items[name], item));
  const notes = page.periods.map((_, at) => {
    const unusual = page.covariates.filter((_, bit) => bit < 31 && (marks[at] >> bit) & 1);
    return [unknown[at] && "out of stock, or demand unknown", unusual.length && `unusual ${unusual.join(", ")}`]
      .filter(Boolean)
      .join("; ");
  });
  const shaded = range(page.past).filter((at) => unknown[at]),
    marked = range(marks.length).filter((at) => marks[at]);
  const signs = [
    shaded.length && ["shaded", "out of stock, or demand unknown"],
    marked.length && ["marked", "unusual price, promotion or event"],
  ].filter(Boolean);
  const series = inherited.some(known)
    ? [
        {
          name: `${page.items.predecessor[item]}, times its share`,
          values: page.periods.map((_, at) => inherited[at]),
          colour: "grey",
        },
      ]
    : [];
  return { notes, shaded, marked, signs, series };
}

function factorSection(item, row, mean) {
  const factors = page.details.factors.map(([title, multiplies, matrix]) => ({
    title: capitalised(title),
    multiplies,
    values: rowOf(matrix, row),
  }));
  const first = factors.find(({ values }) => values.some(known)),
    others = factors.filter((own) => own !== first && own.values.some(Boolean));
  const column = ({ title, multiplies, values }) => ({
    title,
    value: (at) => values[at] / (multiplies ? 100 : 1),
    format: (value) => (value ? signed(value, multiplies ? percent : amount) : ""),
  });
  const columns = [
    periodColumn(page.past),
    { ...column(first), format: amount },
    ...others.map(column),
    { title: "Forecast", value: (at) => mean[at], format: amount },
  ];
  return section(
    "The factors behind it",
    paragraph("Read a row from left to right: percentages multiply, and units add."),
    list({ name: "Factors", columns, rows: range(stepCount()), size: 60 }),
  );
}

function moveSection({ moves }) {
  const total = sumOf(moves.map(([, units]) => units)),
    shown = moves.filter(([, units], at) => !at || Math.abs(units) > 0.0005 * Math.max(total, moves[0][1]));
  const columns = [
    { title: "Cause", value: ([title]) => title },
    {
      title: "Units",
      value: ([, units]) => units,
      format: amount,
      show: (row) => (row === shown[0] ? amount : signed)(row[1]),
    },
  ];
  return details(`What has changed since ${page.previous}`, list({ name: "Changes", columns, rows: shown }));
}

function itemView(pairs) {
  const complete = keyNames().every((name) => pairs.some(([own]) => own === name));
  const [item] = complete || itemCount() === 1 ? having(pairs) : [];
  if (item === undefined) return missingView(pairs);
  const totals = ofItem(item),
    row = detailRows().get(item),
    told = row === undefined ? null : entryOf(page.details.told, row),
    marks = marksOf(item),
    name = nameOf(keysOf(item));
  const levels = told
    ? page.levels.map((level, at) => [level, rowOf(page.details.levels[at], row)])
    : named(totals.band);
  const groups = page.columns.filter(() => itemCount() > 1).map((own) => [own, labelOf(item, own)]),
    shelf = page.items.shelf?.[item] ?? -1;
  const quoted = `'${keysOf(item)
    .map(([, label]) => label)
    .join(", ")
    .replaceAll("'", "'\\''")}'`;
  return [
    html("h1", {}, name),
    html(
      "p",
      { class: "chips" },
      groups.map((pair) => [link("totals", [pair], html("small", {}, pair[0]), ` ${legible(pair[1])}`), " "]),
    ),
    relatives(item),
    caseNotes(
      casesOf([item]).filter(([kind]) => !(told && kind === "changed")),
      true,
    ),
    html(
      "div",
      { class: "columns wide" },
      demandChart(name, totals, marks),
      html(
        "div",
        { id: "why" },
        sentences([...page.items.life[item], ...(told?.forecast ?? []), ...(told?.changes ?? [])]),
        told
          ? told.notes.map((text) => note(text))
          : paragraph(
              `The page explains its first ${amount(page.details.rows.length)} items. For this one, run `,
              command("explain", `--item ${quoted}`),
              " or ",
              code("lisa report"),
              " with the same item.",
            ),
      ),
    ),
    draftForm(keysOf(item), totals.curves.mean),
    shelf >= 0 &&
      section(
        sharesStock()
          ? ["The order for all of ", link("order", shelfKeys(shelf), nameOf(shelfKeys(shelf), "the items"))]
          : "The order",
        orderOf(shelf),
      ),
    section(
      "The forecast",
      forecastList(totals, levels, marks.notes),
      historyList(totals, marks.notes),
      details("Years and quarters", spanList(totals)),
    ),
    told && factorSection(item, row, totals.curves.mean),
    told?.moves.length > 0 && moveSection(told),
  ];
}

function itemsView(pairs) {
  const text = pairs.find(([name]) => name === "q")?.[1] ?? "";
  return [
    html("h1", {}, text ? `Items with “${text}”` : "Items"),
    leftOut(),
    itemList(search(text), { empty: "No item has all of these words." }),
  ];
}
