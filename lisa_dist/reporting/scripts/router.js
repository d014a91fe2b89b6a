// Shows the view that the address names. Back and Forward return to a view as it was left, with its focus.

const MOST_KEPT = 30;

function router(views, changed) {
  const main = document.querySelector("main"),
    kept = new Map(),
    title = document.title;
  let current = null;
  history.scrollRestoration = "manual";

  function parsed() {
    const [, name, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
    return [Object.hasOwn(views, name) ? name : "", [...new URLSearchParams(query)]];
  }

  function show({ focus = true } = {}) {
    if (current) Object.assign(current, { scroll: scrollY, focus: document.activeElement, inner: scrolled() });
    if (!history.state) history.replaceState(`${Date.now()} ${Math.random()}`, "");
    const [name, pairs] = parsed(),
      left = kept.get(history.state);
    // The drafts may have changed since.
    const again = left?.hash === location.hash && name !== "adjustments";
    current = again
      ? left
      : {
          hash: location.hash,
          node: html("div", {}, views[name](name === "items" ? pairs : pairs.map(today))),
          scroll: 0,
        };
    kept.delete(history.state);
    kept.set(history.state, current);
    if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
    main.replaceChildren(current.node);
    const heading = main.querySelector("h1");
    document.title = name ? `${heading.firstChild.textContent} · ${title}` : title;
    changed(name, pairs);
    heading.tabIndex = -1;
    if (focus)
      (current.focus?.isConnected && current.focus !== document.body ? current.focus : heading).focus({
        preventScroll: true,
      });
    for (const [box, left, top] of current.inner ?? []) box.scrollTo(left, top);
    scrollTo(0, current.scroll);
  }

  const scrolled = () => [...main.querySelectorAll(".scroll")].map((box) => [box, box.scrollLeft, box.scrollTop]);

  // In a frame that was given the page as text, as in a notebook, a link would load the page around it.
  document.addEventListener("click", (event) => {
    const target = event.target.closest("a[href^='#']");
    if (!target || location.protocol !== "about:") return;
    event.preventDefault();
    location.hash = target.getAttribute("href");
  });
  addEventListener("hashchange", () => show());
  show({ focus: false });
  // Without moving the focus. Steps within one view share an entry of the history.
  return (name, pairs) => {
    const within = parsed()[0] === name,
      url = location.href.split("#")[0] + address(name, pairs);
    history[within ? "replaceState" : "pushState"](within ? history.state : null, "", url);
    show({ focus: false });
  };
}
