start((unpacked) => {
  ({ content: page, rowOf, entryOf } = unpacked);
  const box = byId("search"),
    results = () => [...document.querySelectorAll("main tbody th a")];
  const views = {
    "": overview,
    totals: totalsView,
    items: itemsView,
    item: itemView,
    cases: casesView,
    order: orderView,
    adjustments: adjustmentsView,
    terms: () => [html("h1", {}, "Terms"), byId("terms").content.cloneNode(true)],
    ...(byId("comparisons").content.children.length && { record: recordView }),
    ...(page.shelves && { orders: ordersView }),
    ...(page.whatIfs.length && { "what-ifs": whatIfsView }),
  };
  const tabs = [...document.querySelectorAll("nav a")];
  for (const tab of tabs) tab.hidden = !Object.hasOwn(views, tab.hash.slice(1));
  showDraftCount();
  byId("status").remove();

  const go = router(views, (name, pairs) => {
    const tabName = { item: "items", order: "orders", cases: "" }[name] ?? name,
      text = new Map(name === "items" ? pairs : []).get("q") ?? "";
    for (const tab of tabs) tab.setAttribute("aria-current", tab.hash.slice(1) === tabName && "page");
    if (box.value !== text) box.value = text;
  });
  box.addEventListener("input", () => go("items", box.value ? [["q", box.value]] : []));
  box.addEventListener("keydown", (event) => {
    if (!box.value || !["Enter", "ArrowDown"].includes(event.key)) return;
    event.preventDefault();
    results()[0]?.[event.key === "Enter" ? "click" : "focus"]();
  });

  // The slash goes to the search, and the arrows go from link to link in a list.
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, select")) return;
    const row = event.target.closest("tbody tr"),
      next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
    const target = event.key === "/" ? box : next?.querySelector("a");
    if (!target) return;
    event.preventDefault();
    target.focus();
    target.select?.();
  });
});
