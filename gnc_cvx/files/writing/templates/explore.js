// Everything is already on the page; this only highlights, hides and reorders it.
// Names are read and written as textContent alone, so that none can become markup.
"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const [search, slider, shown, about] =
  ["search", "slider", "shown", "about"].map((id) => document.getElementById(id));
const pictures = all("svg.network"), nodes = all(".node"), rows = all("tr[data-a]");
const names = new Map(nodes.map((node) => [node.dataset.k, node.querySelector("title").textContent]));
const size = (item) => Math.abs(item.dataset.value);
const touches = (item, keys) => keys.has(item.dataset.a) || keys.has(item.dataset.b);

function sought() {
  const text = search.value.trim(), lower = text.toLowerCase();
  const where = (test) => [...names.keys()].filter((k) => test(names.get(k)));
  const tests = [(n) => n === text, (n) => n.toLowerCase() === lower, (n) => n.toLowerCase().includes(lower)];
  return new Set(text ? tests.map(where).find((keys) => keys.length) : []);
}

function highlight(keys) {
  const [only] = keys, lists = [];
  for (const picture of pictures) {
    const near = new Set(keys), edges = [];
    for (const edge of all(".edge", picture)) {
      const lit = touches(edge, keys) && !edge.classList.contains("weak");
      if (edge.classList.toggle("near", lit)) {
        near.add(edge.dataset.a).add(edge.dataset.b);
        edges.unshift(edge.dataset);
      }
    }
    for (const node of all(".node", picture)) node.classList.toggle("near", near.has(node.dataset.k));
    picture.classList.toggle("focused", keys.size > 0);
    const way = (a) => (picture.dataset.directed ? (a === only ? "to " : "from ") : "");
    const listed = edges.map(({ a, b, value }) => `${way(a)}${names.get(a === only ? b : a)} ${(+value).toFixed(2)}`);
    lists.push(picture.dataset.label + (listed.join(", ") || "no edges shown"));
  }
  about.textContent =
    keys.size === 1 ? `${names.get(only)} — ${lists.join(". ")}`
    : keys.size ? `${keys.size} variables match.`
    : search.value.trim() ? "No variable in the picture has that in its name."
    : "Hover over a variable to see its edges, or click it to keep them in view.";
}

function update() {
  const keys = sought(), edges = all(".edge");
  for (const item of [...edges, ...rows]) item.classList.toggle("weak", size(item) < slider.value);
  for (const row of rows) row.classList.toggle("other", keys.size > 0 && !touches(row, keys));
  const count = `${all(".edge:not(.weak)").length} of ${edges.length}`;
  shown.textContent = `${(+slider.value).toFixed(2)} (${count} shown)`;
  highlight(keys);
}

function sortBy(heading) {
  const table = heading.closest("table"), text = heading.classList.contains("name");
  const before = heading.getAttribute("aria-sort"), up = before ? before === "descending" : true;
  for (const other of all("th", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", up ? "ascending" : "descending");
  const collator = new Intl.Collator(undefined, { numeric: true }), sign = up ? 1 : -1;
  const order = (one, other) => {
    const [a, b] = [one, other].map((row) => row.cells[heading.cellIndex]);
    if (text) return sign * collator.compare(a.textContent, b.textContent);
    const [x, y] = [+a.dataset.key, +b.dataset.key];
    return isNaN(x) - isNaN(y) || sign * (x - y) || 0; // a blank goes last either way
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(order));
}

for (const heading of all("table.sortable th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.onclick = () => sortBy(heading);
  heading.append(button);
}
for (const node of nodes) {
  const name = names.get(node.dataset.k);
  node.onmouseenter = () => highlight(new Set([node.dataset.k]));
  node.onmouseleave = () => highlight(sought());
  node.onclick = () => { search.value = search.value === name ? "" : name; update(); };
}
search.list.append(...[...names.values()].map((name) => new Option(name, name)));
slider.max = all(".edge").reduce((most, edge) => Math.max(most, size(edge)), 0);
search.oninput = slider.oninput = update;
document.getElementById("controls").hidden = false;
update();
