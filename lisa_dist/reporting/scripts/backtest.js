start(({ content }) => {
  for (const [name, figures] of Object.entries(content)) byId(`charts-${name}`)?.append(...figures.map(chart));
  for (const table of document.querySelectorAll("table[aria-label]")) upgraded(table);
  byId("status").remove();
});
