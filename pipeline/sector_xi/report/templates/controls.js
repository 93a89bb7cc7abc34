"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

// Text always goes in as a text node, so that a name is never taken for markup.
function element(tag, text, parent, className) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.textContent = text;
  return parent.appendChild(node);
}

function chosen(name) {
  return document.querySelector(`[data-switch="${name}"] [aria-pressed="true"]`).value;
}

function choose(name, value) {
  for (const button of document.querySelectorAll(`[data-switch="${name}"] button`)) {
    button.setAttribute("aria-pressed", button.value === value);
  }
}

function onSwitch(names, redraw) {
  for (const name of names) {
    for (const button of document.querySelectorAll(`[data-switch="${name}"] button`)) {
      button.addEventListener("click", () => {
        choose(name, button.value);
        redraw();
      });
    }
  }
}

if (document.querySelector('[data-switch="theme"]')) {
  onSwitch(["theme"], () => {
    for (const theme of document.querySelectorAll(".theme")) theme.hidden = theme.id !== `theme-${chosen("theme")}`;
  });
}

function sortBy(heading) {
  const table = heading.closest("table");
  const rows = [...table.tBodies[0].querySelectorAll("tr:not(.total, .withheld)")];
  const numeric = rows.some((row) => "value" in row.cells[heading.cellIndex].dataset);
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : numeric;
  table.querySelectorAll("[aria-sort]").forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  rows.sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    const sign = descending ? -1 : 1;
    if (!numeric) return sign * a.textContent.localeCompare(b.textContent);
    const missingLast = (a.dataset.value === "") - (b.dataset.value === "");
    return missingLast || sign * (a.dataset.value - b.dataset.value);
  });
  table.tBodies[0].append(...rows, ...table.querySelectorAll("tr.withheld"));
}

// On paper nothing can be unfolded, so all but the long lists are printed open.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll("details:not([open])")].filter((fold) => fold.querySelectorAll("li").length <= 30);
  for (const fold of openedForPrint) fold.open = true;
});
addEventListener("afterprint", () => openedForPrint.forEach((fold) => (fold.open = false)));

for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", () => document.querySelector(`details${link.hash}`)?.setAttribute("open", ""));
}

for (const button of document.querySelectorAll(".sortable thead button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
