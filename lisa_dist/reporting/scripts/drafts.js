// Adjustments: those of the vintage, and drafts that are saved as the file that `adjustments` reads.

const OPERATIONS = {
  add: "Add units in each period",
  factor: "Change by percent",
  set: "Set the units in each period",
};
const FIELDS = ["from", "to", "add", "factor", "set", "probability", "author", "reason", "made"];

// Drafts outlast a reload, where the browser lets a file store them.
const drafts = {
  key: () => `lisa-dist ${page.id}`,
  kept: [],
  get rows() {
    try {
      this.kept = JSON.parse(localStorage.getItem(this.key())) ?? this.kept;
    } catch {}
    return this.kept.filter((row) => !page.adjustments.some((own) => isSame(own, row))); // not yet applied
  },
  set rows(rows) {
    this.kept = rows;
    try {
      localStorage.setItem(this.key(), JSON.stringify(rows));
    } catch {}
    showDraftCount();
  },
};

function showDraftCount() {
  byId("drafted").textContent = drafts.rows.length ? ` (${counted(drafts.rows.length, "draft")})` : "";
}

// Deals that are only remembered have left the source, and must not return to it.
const sourceRows = () => page.adjustments.filter((row) => row.state !== "remembered");
const inWords = ({ operation, value, probability }) =>
  `${operation} ${exact(value)}${probability < 1 ? `, ${FORMATS.small.format(100 * probability)}% likely` : ""}`;
const whenOf = ({ periods: [first, last] }) => (first === last ? first : `${first} to ${last}`);

const isAlike = (one, other) => one.operation === other.operation && groupKey(one.labels) === groupKey(other.labels);
const isSame = (one, other) =>
  ["from", "to", "value", "probability", "author", "reason"].every(
    (name) => (one[name] ?? "") === (other[name] ?? ""),
  ) && isAlike(one, other);

// What `lisa score` would refuse.
function fault(row) {
  const alike = [...sourceRows(), ...drafts.rows].filter((own) => isAlike(own, row));
  const clashes = (own) =>
    own.operation === "set" &&
    own.probability === 1 &&
    row.probability === 1 &&
    own.from <= row.to &&
    row.from <= own.to;
  if (row.to < row.from) return "The last period lies before the first.";
  if (row.operation === "factor" && row.value < 0) return "Demand cannot fall by more than 100%.";
  if (row.operation === "set" && row.value < 0) return "Demand cannot be set below zero.";
  if (alike.some((own) => isSame(own, row))) return "There is such a row already. Give this one a reason of its own.";
  return alike.some(clashes) ? "Another row sets the same items in one of these periods." : "";
}

// `mean` is the forecast of the items that `pairs` name, in units, or null if the page lacks some of them.
function draftForm(pairs, mean) {
  const titled = new Set(page.titles.map(([name]) => name)),
    labels = pairs.filter(([name]) => titled.has(name));
  const summary = html("summary", {}, "Draft an adjustment");
  if (labels.some(([, label]) => !label)) {
    return html(
      "details",
      {},
      summary,
      paragraph("An empty cell in the file means all items, so no row can name those without a label."),
    );
  }
  const periods = () => options(range(stepCount()).map((at) => [at, page.periods[page.past + at]]));
  const last = html("select", { name: "to" }, periods()),
    status = html("p", { role: "status" });
  const first = html(
    "select",
    { name: "from", onchange: () => (last.value = Math.max(first.value, last.value)) },
    periods(),
  );
  const field = (text, attributes) => labelled(text, html("input", attributes));

  function draft(event) {
    event.preventDefault();
    const given = Object.fromEntries(new FormData(event.target)),
      [from, to, figure] = [+given.from, +given.to, +given.figure];
    const { operation } = given,
      probability = +(given.probability / 100).toPrecision(12);
    const value = operation === "factor" ? +(1 + figure / 100).toPrecision(12) : figure;
    const row = {
      labels,
      operation,
      value,
      probability,
      from: page.moments[from][0],
      to: page.moments[to][1],
      author: given.author.trim(),
      reason: given.reason.trim(),
      periods: [from, to].map((at) => page.periods[page.past + at]),
      made: new Date().toISOString().slice(0, 10),
      forecast: mean && sumOf(mean.slice(from, to + 1)),
    };
    if ((status.textContent = fault(row))) return;
    drafts.rows = [...drafts.rows, row];
    status.append(
      `Drafted: ${operation} ${exact(value)}${operation === "factor" ? "" : ` in each of ${periodsOf(to - from + 1)}`}. `,
      mean
        ? `The forecast for that time is ${amount(row.forecast)} in all. `
        : "It is for all such items, also those that are not on this page. ",
      row.forecast === 0 ? "An item that has ended is not adjusted. " : "",
      link("adjustments", [], "Save the drafts"),
      " when you are done.",
    );
  }

  const form = html(
    "form",
    { onsubmit: draft },
    labelled("From", first),
    labelled("To", last),
    labelled("How", html("select", { name: "operation" }, options(Object.entries(OPERATIONS)))),
    field("Figure", { name: "figure", type: "number", step: "any", required: true }),
    field("Percent likely", {
      name: "probability",
      type: "number",
      step: "any",
      min: 0,
      max: 100,
      value: 100,
      required: true,
    }),
    field("Author", { name: "author", value: drafts.rows.at(-1)?.author }),
    field("Reason", { name: "reason" }),
    html("button", {}, "Add to the drafts"),
  );
  return html("details", { class: "draft" }, summary, paragraph(`For ${nameOf(labels, "all items")}.`), form, status);
}

function saveAdjustments(rows) {
  const names = [...new Set([...page.columns, ...rows.flatMap((row) => row.labels.map(([name]) => name))])];
  const used = names.filter((name) => rows.some((row) => row.labels.some(([own]) => own === name))),
    titles = new Map(page.titles);
  const line = (row) => [
    ...used.map((name) => row.labels.find(([own]) => own === name)?.[1]),
    ...FIELDS.map((name) => (name in OPERATIONS ? (name === row.operation ? row.value : "") : row[name])),
  ];
  saveCsv("adjustments", [[...used.map((name) => titles.get(name) ?? name), ...FIELDS], ...rows.map(line)]);
}

const adjustmentColumns = (figure) => [
  { title: "For", value: (row) => nameOf(row.labels), show: (row) => link("totals", row.labels) },
  { title: "When", value: whenOf, rank: (row) => Date.parse(row.from.slice(0, 10)) },
  { title: "What", value: inWords },
  figure,
  { title: "Author", value: (row) => row.author ?? "" },
  { title: "Reason", value: (row) => row.reason ?? "", style: "text" },
];

function draftSection() {
  const others = page.selection || page.allAdjustments > page.adjustments.length ? [] : sourceRows(),
    merging = html("input", { type: "checkbox", checked: others.length > 0 });
  const save = html(
    "button",
    {
      type: "button",
      class: "main",
      onclick: () => saveAdjustments([...(merging.checked ? others : []), ...drafts.rows]),
    },
    "Save adjustments.csv",
  );
  function remove(row) {
    drafts.rows = drafts.rows.filter((own) => JSON.stringify(own) !== JSON.stringify(row));
    node.setRows(drafts.rows);
    save.focus();
  }
  const removal = {
    title: "",
    value: () => "",
    show: (row) => html("button", { type: "button", onclick: () => remove(row) }, "Remove"),
  };
  const node = list({
    name: "Drafts",
    columns: [
      ...adjustmentColumns({ title: "Forecast so far", value: (row) => row.forecast, format: amount }),
      removal,
    ],
    rows: drafts.rows,
    empty: "None yet.",
  });
  return section(
    "Drafts",
    paragraph(
      "Draft a row on the page of an item or a total. Drafts change nothing here: save them, name the file under ",
      code("adjustments"),
      ", and run ",
      code("lisa score"),
      ". Then ",
      code("lisa report"),
      " writes the page anew.",
    ),
    node,
    html(
      "p",
      { class: "tools" },
      save,
      others.length > 0 && html("label", {}, merging, ` with this vintage's ${counted(others.length, "row")}`),
    ),
    others.length > 0 &&
      paragraph(
        "With them it can replace the source, unless that has been edited since or has remarks. Without them, add its rows to the source.",
      ),
  );
}

function adjustmentsView() {
  const columns = [
    ...adjustmentColumns({ title: "Change in units", value: (row) => row.change, format: signed }),
    { title: "Items", value: (row) => row.items, format: amount },
    { title: "State", value: (row) => row.state },
  ];
  const partial =
    page.allAdjustments > page.adjustments.length &&
    note(`These are the first of ${amount(page.allAdjustments)} rows.`);
  const applied = page.adjustments.length
    ? list({ name: "Adjustments of the vintage", columns, rows: page.adjustments })
    : paragraph("None.");
  return [html("h1", {}, "Adjustments"), draftSection(), section("In this vintage", applied, partial)];
}
