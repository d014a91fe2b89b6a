// Saves rows as a CSV file, in which a spreadsheet takes no text for a formula.

const FORMULA = /^'*[=+\-@\t\r]/; // as in names.py

function csvCell(value) {
  // A fourth decimal, since a reader may take the point in 1.125 for a thousands separator.
  if (typeof value === "number") return known(value) ? String(+value.toPrecision(12)).replace(/\.\d{3}$/, "$&0") : "";
  const text = FORMULA.test(value ?? "") ? `'${value}` : (value ?? "");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(name, rows) {
  const text = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  html("a", {
    href,
    download: `${name
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]+/gu, "-")
      .slice(0, 80)}.csv`,
  }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
