"""Tables with a column for each period or each item, and what spreadsheets add to them: totals, blocks, empty cells."""
