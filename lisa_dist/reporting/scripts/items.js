// The items and shelves of the page, by their rows: names, addresses, searching, and the columns that list them.

let page, rowOf, entryOf; // set at the start

const itemCount = () => page.items.price.length;
const labelAt = (column, row) => column.names[column.codes[row]];
const labelOf = (item, name) => labelAt(page.items.labels[page.columns.indexOf(name)], item);
const keyNames = () => page.columns.slice(0, page.keys);
const keysOf = (item) => keyNames().map((name) => [name, labelOf(item, name)]);
const shelfKeys = (shelf) => page.stockKeys.map((name, at) => [name, labelAt(page.shelves.labels[at], shelf)]);
const shelfUnit = (shelf) => labelAt(page.shelves.unit, shelf);
const legible = (label) => label || "(none)";
const nameOf = (pairs, otherwise = "All items") => pairs.map(([, label]) => legible(label)).join(" · ") || otherwise;
const money = () => (page.price ? `by ${page.price}` : "in units");
const periodsOf = (count) => counted(count, page.period);
const sharesStock = () => page.stockKeys.length < page.keys && page.titles.some(([name]) => name === page.columns[0]);

// An address names keys and not positions, so it holds on next month's page too.
const address = (view, pairs = []) => `#${view}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
const link = (view, pairs, ...text) => html("a", { href: address(view, pairs) }, text.length ? text : nameOf(pairs));
const today = ([name, label]) => [
  name,
  page.renamed.find(([column, old]) => column === name && old === label)?.[2] ?? label,
];

// The rows that have all of some labels.
function having(pairs, names = page.columns, labels = page.items.labels, count = itemCount()) {
  let rows = range(count);
  for (const [name, label] of pairs) {
    const column = labels[names.indexOf(name)],
      wanted = column?.names.indexOf(label) ?? -1;
    rows = wanted < 0 ? [] : rows.filter((row) => column.codes[row] === wanted);
  }
  return rows;
}

// Those that hold all the words. One whose labels stand whole in the text comes first: "saw 1" before "saw 1 II".
function search(text) {
  const words = wordsOf(text),
    phrase = ` ${words.join(" ")} `;
  const columns = page.items.labels.map((column) => {
    column.folded ??= column.names.map((name) => wordsOf(name).join(" "));
    return {
      codes: column.codes,
      holds: words.map((word) => column.folded.map((name) => name.includes(word))),
      whole: column.folded.map((name) => (name && phrase.includes(` ${name} `) ? name.length : 0)),
    };
  });
  const rows = range(itemCount()).filter((row) =>
    words.every((_, at) => columns.some((own) => own.holds[at][own.codes[row]])),
  );
  const exactness = new Map(
    rows.map((row) => [row, columns.slice(0, page.keys).reduce((sum, own) => sum + own.whole[own.codes[row]], 0)]),
  );
  const { worth } = briefs();
  return rows.sort((one, other) => exactness.get(other) - exactness.get(one) || worth[other] - worth[one]);
}

// A column of names that link to a view, and is saved as one for each key.
function nameColumn(title, names, pairsOf, view) {
  return {
    title,
    value: (row) => nameOf(pairsOf(row)),
    show: (row) => link(view, pairsOf(row)),
    parts: names.length ? names.map((name, at) => ({ title: name, value: (row) => pairsOf(row)[at][1] })) : undefined,
  };
}

const unitColumn = (value) => page.unit && { title: page.unit, value, style: "minor" };

function itemList(rows, more = {}) {
  const columns = [
    nameColumn("Item", keyNames(), keysOf, "item"),
    ...briefColumns((name) => (item) => briefs()[name][item]),
    !keyNames().includes(page.unit) && unitColumn((item) => labelOf(item, page.unit)),
  ];
  return list({ name: "Items", columns, rows, ...more });
}

// Of this vintage, whichever is the latest by then.
const command = (name, selection) => code(`lisa ${name} CONFIG --as-of ${page.origin} ${selection}`);

// What is said where the page holds fewer items than the vintage.
function leftOut(held = itemCount(), all = page.counts.items) {
  return (
    held < all &&
    note(
      `The page holds ${amount(held)} of these ${amount(all)} items: the most valuable, and those with the most at stake. `,
      command("report", "--item TEXT"),
      " or ",
      code("--unit NAME"),
      " reaches any other.",
    )
  );
}
