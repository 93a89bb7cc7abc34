"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

// Text always goes in as a text node, so that a name is never taken for markup.
function element(tag, text, parent) {
  const node = document.createElement(tag);
  node.textContent = text;
  return parent.appendChild(node);
}

function chosen(name) {
  return document.querySelector(`[data-switch="${name}"] [aria-pressed="true"]`).value;
}

function onSwitch(names, redraw) {
  for (const name of names) {
    const buttons = document.querySelectorAll(`[data-switch="${name}"] button`);
    for (const button of buttons) {
      button.addEventListener("click", () => {
        buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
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
  const numeric = heading.classList.contains("n");
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : numeric;
  table.querySelectorAll("[aria-sort]").forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const rows = [...table.tBodies[0].querySelectorAll("tr:not(.total, .withheld)")];
  rows.sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    const sign = descending ? -1 : 1;
    if (!numeric) return sign * a.textContent.localeCompare(b.textContent);
    const missingLast = (a.dataset.value === "") - (b.dataset.value === "");
    return missingLast || sign * (a.dataset.value - b.dataset.value);
  });
  table.tBodies[0].append(...rows, ...table.querySelectorAll("tr.withheld"));
}

// On paper nothing can be unfolded, so short lists are printed open.
addEventListener("beforeprint", () => {
  for (const list of document.querySelectorAll("details")) list.open ||= list.querySelectorAll("li").length <= 30;
});

document.getElementById("unfold")?.addEventListener("click", (event) => {
  document.getElementById("extreme-days").classList.remove("folded");
  event.target.remove();
});

for (const button of document.querySelectorAll(".sortable thead button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
