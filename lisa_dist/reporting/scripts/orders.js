// The orders: all in one list, and each with its reasons and its projected stock.

const shelvesWith = (pairs) => having(pairs, page.stockKeys, page.shelves.labels, page.shelves.price.length);
const scheduleRows = once(() => new Map(page.shelves.scheduled.map((shelf, row) => [shelf, row])));
const sentences = (texts) =>
  texts.length > 0 &&
  html(
    "ul",
    { class: "sentences" },
    texts.map((text) => html("li", {}, text)),
  );

function ordersView() {
  const { shelves, counts } = page,
    figure = (title, name, format = amount) => ({ title, value: (shelf) => shelves[name][shelf], format });
  const text = (title, name, style) =>
    shelves[name].some(Boolean) && { title, value: (shelf) => shelves[name][shelf] ?? "", style };
  const columns = [
    nameColumn(sharesStock() ? "Shelf" : "Item", page.stockKeys, shelfKeys, sharesStock() ? "order" : "item"),
    figure("Order now", "quantity", exact),
    page.price && {
      title: `Worth ${money()}`,
      value: (shelf) => shelves.quantity[shelf] * shelves.price[shelf],
      format: amount,
    },
    {
      title: "Arrives",
      value: (shelf) => shelves.arrivals[shelves.arrival[shelf]],
      rank: (shelf) => shelves.arrival[shelf],
      style: "period",
    },
    text("From", "supplied_by"),
    figure("On hand", "on_hand"),
    figure("On order", "on_order"),
    figure("Reorder point", "reorder_point"),
    figure("Risk of running out first", "stockout_risk", percent),
    text("To review", "why", "text"),
    unitColumn(shelfUnit),
  ];
  const all = range(shelves.price.length);
  const choices = {
    "With an order now": all.filter((shelf) => shelves.quantity[shelf] > 0),
    "To review": all.filter((shelf) => shelves.why[shelf]),
    All: all,
  };
  const first = Object.keys(choices).find((name) => choices[name].length);
  const choice = html(
    "select",
    { "aria-label": "Which orders", onchange: () => node.setRows(choices[choice.value]) },
    options(
      Object.entries(choices).map(([name, rows]) => [name, `${name} (${amount(rows.length)})`]),
      first,
    ),
  );
  const node = list({ name: "Orders", columns, rows: choices[first], sorted: page.price ? 2 : 1, tools: [choice] });
  const partial =
    all.length < counts.shelves &&
    note(
      `The page holds ${amount(all.length)} of ${amount(counts.shelves)} lines. `,
      code("lisa export"),
      " writes them all.",
    );
  return [html("h1", {}, "Orders"), html("div", { class: "tiles" }, orderTiles()), partial, node];
}

function orderTiles(href) {
  const { lines, ordered, worth, review, transfers } = page.counts;
  return [
    tile(
      `To buy now, ${money()}`,
      amount(worth),
      `${page.price ? `${amount(ordered)} units in ` : ""}${counted(lines, "line")}${transfers ? `, besides ${counted(transfers, "transfer")}` : ""}`,
      href,
    ),
    tile("Lines to review", amount(review), "before they are released", href),
  ];
}

function projection(shelf) {
  if (!scheduleRows().has(shelf))
    return paragraph(
      "Its schedule is not on this page. ",
      command("report", "--item TEXT"),
      " writes one that has it.",
    );
  const [arrival, quantity, mean, ...band] = page.shelves.schedule.map((matrix) =>
    rowOf(matrix, scheduleRows().get(shelf)),
  );
  if (!mean.some(known)) return paragraph("This vintage has no schedule.");
  const steps = range(stepCount()),
    arriving = steps.map((at) => sumOf(quantity.filter((_, placed) => arrival[placed] === at + 1)) || NaN);
  const withNow = (values, now = page.shelves.on_hand[shelf]) => [now, ...values];
  const columns = [
    periodColumn(page.past),
    { title: "Order", value: (at) => quantity[at], format: exact },
    {
      title: "Arrives",
      value: (at) => (quantity[at] > 0 && page.shelves.arrivals[arrival[at]]) || "",
      rank: (at) => arrival[at],
      style: "period",
    },
    ...[["Stock at its end", mean], ...named(band)].map(([title, values]) => ({
      title,
      value: (at) => values[at],
      format: amount,
    })),
  ];
  const empty = ![...mean, ...arriving, page.shelves.on_hand[shelf]].some(Boolean);
  return [
    empty
      ? paragraph(`It has no stock, and none arrives within ${periodsOf(stepCount())}.`)
      : chart({
          title: "Projected stock",
          note: "At each period's end, if the planned orders are placed whatever is sold. It includes what is on order already.",
          labels: page.periods.slice(page.past - 1),
          divider: 1,
          series: [
            { name: "stock", values: withNow(mean), colour: "blue" },
            { name: "planned orders that arrive", values: withNow(arriving, NaN), colour: "green", bars: true },
          ],
          bands: band.length > 1 ? [{ name: bandName(), low: withNow(band[0]), high: withNow(band.at(-1)) }] : [],
        }),
    details("The schedule", list({ name: "Schedule", columns, rows: steps, size: 60 })),
  ];
}

function orderOf(shelf) {
  const [texts, parts] = entryOf(page.shelves.told, shelf),
    rows = [...parts, ["order", page.shelves.quantity[shelf], ""]];
  const line = ([name, units, detail], at) => {
    const last = at === rows.length - 1;
    return html(
      "tr",
      { class: last && "ours" },
      html("th", { scope: "row" }, name),
      html("td", { class: "number" }, last ? exact(units) : signed(units)),
      html("td", { class: "text" }, detail),
    );
  };
  const sum = html("table", { class: "sum", "aria-label": "How the order adds up" }, html("tbody", {}, rows.map(line)));
  return html(
    "div",
    { class: "order" },
    html("div", { class: "columns" }, html("div", {}, sentences(texts)), sum),
    projection(shelf),
  );
}

function orderView(pairs) {
  const [shelf] = page.shelves && pairs.length === page.stockKeys.length ? shelvesWith(pairs) : [];
  if (shelf === undefined) return missingView(pairs);
  const items = range(itemCount()).filter((item) => page.items.shelf[item] === shelf);
  return [
    html("h1", {}, nameOf(shelfKeys(shelf)), " ", page.unit && html("small", {}, `listed under ${shelfUnit(shelf)}`)),
    caseNotes(casesOf([], [shelf])),
    orderOf(shelf),
    items.length > 0 && section("The items that it serves", itemList(items, { sorted: 1 })),
  ];
}
