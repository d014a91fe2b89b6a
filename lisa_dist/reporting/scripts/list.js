// A table that can be sorted, filtered and saved.
//
// A column has a `title` and a `value` for each row. A column of numbers has a `format`, and any may `show` its cell
// in its own way, or be saved as several `parts`.

const collator = new Intl.Collator("en", { numeric: true });

function list({
  name,
  columns,
  rows,
  sorted = null,
  size = 25,
  tools = [],
  empty = "None.",
  classOf = () => undefined,
  merged = (kept) => kept, // of the rows that pass the filter
}) {
  columns = columns.filter(Boolean);
  const body = html("tbody", {}),
    count = html("span", { role: "status" }),
    texts = new Map();
  const filter = html("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": `Filter ${name}`,
    oninput: () => update(),
  });
  const more = html("button", { type: "button", onclick: extend }, "Show more");
  const heads = columns.map((column, index) =>
    html(
      "th",
      { scope: "col", class: column.format ? "number" : column.style },
      column.title &&
        html("button", { type: "button", title: column.hint, onclick: () => sortBy(index) }, column.title),
    ),
  );
  let shown = [],
    order = sorted === null ? null : { index: sorted, down: true };

  const cellText = (column, row) => (column.format ? column.format(column.value(row)) : column.value(row));

  function line(row) {
    const cells = columns.map((column, index) =>
      html(
        index ? "td" : "th",
        { scope: !index && "row", class: column.format ? "number" : column.style },
        column.show ? column.show(row) : cellText(column, row),
      ),
    );
    return html("tr", { class: classOf(row) }, cells);
  }

  function textOf(row) {
    if (!texts.has(row)) texts.set(row, folded(columns.map((own) => (own.format ? "" : own.value(row))).join("\n")));
    return texts.get(row);
  }

  function inOrder(kept) {
    const column = columns[order.index],
      sign = order.down ? -1 : 1,
      key = column.rank ?? column.value;
    const values = kept.map((row) => key(row)),
      numeric = column.format || column.rank;
    // What is unknown comes last either way.
    const compare = numeric
      ? (one, other) => known(other) - known(one) || sign * (one - other) || 0
      : (one, other) => sign * collator.compare(one, other);
    return range(kept.length)
      .sort((one, other) => compare(values[one], values[other]))
      .map((at) => kept[at]);
  }

  function sortBy(index) {
    order = { index, down: order?.index === index ? !order.down : Boolean(columns[index].format) };
    update();
  }

  function update() {
    const words = wordsOf(filter.value);
    shown = words.length ? rows.filter((row) => words.every((word) => textOf(row).includes(word))) : rows;
    shown = order ? inOrder(merged(shown)) : merged(shown);
    heads.forEach((head, index) => {
      if (order?.index === index) head.setAttribute("aria-sort", order.down ? "descending" : "ascending");
      else head.removeAttribute("aria-sort");
    });
    body.replaceChildren();
    append(size);
  }

  function append(lines) {
    const added = shown.slice(body.rows.length, body.rows.length + lines).map(line);
    body.append(...added);
    more.hidden = body.rows.length === shown.length;
    const all = counted(shown.length, "row");
    count.textContent = more.hidden ? (shown.length ? all : empty) : `${amount(body.rows.length)} of ${all}`;
    return added;
  }

  function extend() {
    const [first] = append(100),
      link = first.querySelector("a");
    if (!link) first.tabIndex = -1;
    (link ?? first).focus();
  }

  function save() {
    const parts = columns.filter((own) => own.title).flatMap((own) => own.parts ?? own);
    saveCsv(`${name} ${document.title}`, [
      parts.map((own) => own.title),
      ...shown.map((row) => parts.map((own) => own.value(row))),
    ]);
  }

  const table = html("table", { "aria-label": name }, html("thead", {}, html("tr", {}, heads)), body);
  const download = html("button", { type: "button", "aria-label": `Download ${name}`, onclick: save }, "Download");
  const node = html(
    "div",
    { class: "list" },
    html("div", { class: "tools" }, filter, tools, count, download),
    scrolling(table, name),
    more,
  );
  update();
  return Object.assign(node, {
    setRows(others) {
      rows = others;
      texts.clear();
      update();
    },
  });
}

// Keeps a table's headings and first column in view, and says when there is more to the right.
function scrolling(table, name) {
  const hint = html("p", { class: "hint", hidden: true }, "More columns to the right →");
  const box = html("div", { class: "scroll", role: "region", "aria-label": name, onscroll: check }, table);
  function check() {
    const wide = box.scrollWidth > box.clientWidth + 1;
    hint.hidden = !wide;
    hint.style.visibility = box.scrollLeft + box.clientWidth < box.scrollWidth - 1 ? "" : "hidden";
    box.tabIndex = wide || box.scrollHeight > box.clientHeight + 1 ? 0 : -1;
  }
  const observer = new ResizeObserver(() => requestAnimationFrame(check));
  observer.observe(box);
  observer.observe(table);
  return [hint, box];
}

// The same of a table that came with the page. A cell's `data-value` is its number.
function upgraded(table) {
  const rows = [...table.tBodies[0].rows];
  const columns = [...table.tHead.rows[0].cells].map((head, index) => {
    const cell = (row) => row.cells[index],
      numeric = rows.some((row) => "value" in cell(row).dataset);
    return {
      title: head.textContent,
      hint: head.title || undefined,
      value: (row) => (numeric ? parseFloat(cell(row).dataset.value) : cell(row).textContent),
      format: numeric && exact,
      style: rows[0] && cell(rows[0]).className,
      show: (row) => cell(row).textContent,
    };
  });
  table.replaceWith(list({ name: table.getAttribute("aria-label"), columns, rows, classOf: (row) => row.className }));
}
