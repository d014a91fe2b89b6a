// The one ranked list of what to look at. A case is [kind, the item's or shelf's row, what is at stake, the reason].

const OF_SHELVES = ["shortage", "excess", "review"];

const ofShelf = ([kind]) => OF_SHELVES.includes(kind);
const casePairs = (own) => (ofShelf(own) ? shelfKeys(own[1]) : keysOf(own[1]));
const caseUnit = (own) => (ofShelf(own) ? shelfUnit(own[1]) : labelOf(own[1], page.unit));

function casesOf(items, shelves = items.map((item) => page.items.shelf?.[item])) {
  const [ownItems, ownShelves] = [new Set(items), new Set(shelves)];
  return page.cases.filter((own) => (ofShelf(own) ? ownShelves : ownItems).has(own[1]));
}

// One row for the cases of a kind that share the first key, so that one article cannot fill the list.
function foldedByArticle(singles) {
  const rows = new Map();
  for (const single of singles) {
    const [kind, row] = single.largest,
      shelved = ofShelf(single.largest);
    const foldable = !shelved || page.stockKeys[0] === page.columns[0];
    const key = foldable ? `${kind} ${(shelved ? page.shelves : page.items).labels[0].codes[row]}` : single;
    const found = rows.get(key) ?? rows.set(key, { ...single, count: 0, stake: 0 }).get(key);
    found.count++;
    found.stake += single.stake;
  }
  return [...rows.values()];
}

function caseList(cases, { folding = false, size = 25 } = {}) {
  const pairs = (row) => casePairs(row.largest).slice(0, row.count > 1 ? 1 : undefined);
  const noun = (row) => (ofShelf(row.largest) && sharesStock() ? "shelves" : "items");
  const reason = (row) =>
    (row.count > 1 ? `${amount(row.count)} ${noun(row)}, such as ${nameOf(casePairs(row.largest).slice(1))}: ` : "") +
    row.largest[3];
  const view = (row) => (row.count > 1 ? "cases" : ofShelf(row.largest) && sharesStock() ? "order" : "item");
  const columns = [
    {
      title: "Item",
      value: (row) => nameOf(pairs(row)),
      show: (row) => link(view(row), pairs(row)),
      parts: keyNames().map((name) => ({ title: name, value: (row) => pairs(row).find(([own]) => own === name)?.[1] })),
    },
    { title: `At stake, ${money()}`, value: (row) => row.stake, format: amount },
    { title: "What", value: (row) => page.kinds[row.largest[0]], style: "kind" },
    { title: "Why", value: reason, style: "text" },
    unitColumn((row) => caseUnit(row.largest)),
  ];
  const kinds = Object.entries(page.kinds)
    .map(([kind, title]) => [kind, title, cases.filter((own) => own[0] === kind).length])
    .filter(([, , count]) => count)
    .map(([kind, title, count]) => [kind, `${title} (${amount(count)})`]);
  const kind = html(
    "select",
    { "aria-label": "Kind of case", onchange: () => node.setRows(rows()) },
    options([["", `All kinds (${amount(cases.length)})`], ...kinds]),
  );
  const fold = html("input", {
    type: "checkbox",
    checked: folding && page.keys > 1,
    onchange: () => node.setRows(rows()),
  });
  const singles = cases.map((own) => ({ largest: own, count: 1, stake: own[2] }));
  const rows = () => singles.filter((row) => !kind.value || row.largest[0] === kind.value);
  const merged = (kept) => (fold.checked ? foldedByArticle(kept) : kept);
  const tools = [kind, folding && page.keys > 1 && html("label", {}, fold, ` one row for each ${page.columns[0]}`)];
  const node = list({
    name: "Cases",
    columns,
    rows: rows(),
    sorted: 1,
    size,
    tools,
    merged,
    empty: "Nothing stands out.",
  });
  node.classList.add("cases");
  return node;
}

function casesView(pairs) {
  const items = having(pairs),
    shelved = page.shelves && pairs.every(([name]) => page.stockKeys.includes(name));
  const cases = casesOf(items, shelved ? shelvesWith(pairs) : undefined);
  if (!items.length && !cases.length) return missingView(pairs);
  return [
    html("h1", {}, nameOf(pairs)),
    paragraph(link("totals", pairs, "Its forecast and its items")),
    caseList(cases),
  ];
}

// The few of one item or shelf. An order's own sentences say why it is to be reviewed.
function caseNotes(cases, forItem) {
  const whose = (own) =>
    forItem && ofShelf(own) && sharesStock() && `for all of ${nameOf(casePairs(own), "the items")}, `;
  const line = (own) =>
    html("li", {}, html("b", {}, page.kinds[own[0]]), own[0] !== "review" && [": ", whose(own), own[3]]);
  return cases.length > 0 && html("ul", { class: "flags" }, cases.map(line));
}
