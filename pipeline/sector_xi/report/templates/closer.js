// A sector's leading stocks, and the table of any day of the last year.
const byId = (id) => document.getElementById(id);
const sectorButtons = document.querySelectorAll("#today-table .sector");

function showLeaders(chosenButton) {
  for (const button of sectorButtons) {
    const panel = byId(button.getAttribute("aria-controls"));
    panel.hidden = button !== chosenButton;
    button.setAttribute("aria-expanded", !panel.hidden);
    if (!panel.hidden) panel.scrollIntoView({ block: "nearest" });
  }
}

for (const button of sectorButtons) {
  button.addEventListener("click", () => showLeaders(button.getAttribute("aria-expanded") === "true" ? null : button));
  byId(button.getAttribute("aria-controls")).querySelector("button").addEventListener("click", () => {
    showLeaders(null);
    button.focus();
  });
}

const past = data.pastYear;
const lastDay = past.dates.length - 1;
let shownDay = lastDay;

// The market, then the sectors from the highest level down.
function rowsOf(day) {
  const first = past.rowsPerDay.slice(0, day).reduce((sum, rows) => sum + rows, 0);
  const rows = Array.from({ length: past.rowsPerDay[day] }, (_, offset) => {
    const row = {};
    for (const [name, codes] of Object.entries(past.words)) row[name] = past.texts[codes[first + offset]];
    for (const [name, values] of Object.entries(past.numbers)) row[name] = values[first + offset];
    row.isMarket = row.sector === data.names.at(-1);
    return row;
  });
  return rows.sort((a, b) => b.isMarket - a.isMarket || (b.level ?? -1) - (a.level ?? -1));
}

function numberCell(line, value, format) {
  const cell = element("td", "", line);
  cell.className = "n";
  cell.dataset.value = value ?? "";
  return element("span", value === null ? "–" : format(value), cell);
}

function gaugeCell(line, row, longest) {
  const cell = element("td", "", line);
  cell.className = "gauge";
  if (row.level === null) return;
  const gauge = element("div", "", cell);
  gauge.className = row.kind;
  element("i", "", gauge).style.width = `${(100 * row.level) / longest}%`;
  element("b", "", gauge).style.left = `${100 / longest}%`;
}

const twoDecimals = (value) => value.toFixed(2);
const signedPercent = (value) => `${value > 0 ? "+" : value < 0 ? "−" : ""}${Math.abs(100 * value).toFixed(1)}%`;

function fillDayTable(day) {
  const table = byId("day-table");
  const rows = rowsOf(day);
  const longest = Math.max(2, ...rows.map((row) => row.level));
  table.querySelectorAll("[aria-sort]").forEach((heading) => heading.removeAttribute("aria-sort"));
  table.tHead.rows[0].cells[1].setAttribute("aria-sort", "descending");
  table.tBodies[0].replaceChildren();
  for (const row of rows) {
    const line = table.tBodies[0].insertRow();
    line.classList.toggle("total", row.isMarket);
    element("th", row.sector, line).scope = "row";
    numberCell(line, row.level, twoDecimals).className = "strong";
    gaugeCell(line, row, longest);
    numberCell(line, row.percentile, String).className = `rank ${row.tone.replace(" ", "-")}`;
    element("span", row.cause, line.insertCell()).className = `cause ${row.kind}`;
    const top = element("td", row.top_ticker || "–", line);
    if (row.top_share !== null) element("span", ` ${Math.round(100 * row.top_share)}%`, top).className = "note";
    numberCell(line, row.level_smooth, twoDecimals);
    numberCell(line, row.month_change, signedPercent);
    const stress = row.stress_days && `stress, ${row.stress_days} ${data.unit}${row.stress_days > 1 ? "s" : ""}`;
    element("span", stress || row.state || "–", line.insertCell()).className = `state ${stress ? "stressed" : row.state}`;
  }
}

function showDay(day, asked = past.dates[day]) {
  shownDay = day;
  const isLatest = day === lastDay;
  byId("today-table").hidden = byId("day-hint").hidden = !isLatest;
  byId("day-table").hidden = byId("day-shown").hidden = isLatest;
  byId("day-before").disabled = day === 0;
  byId("day-after").disabled = isLatest;
  if (isLatest) return;
  showLeaders(null);
  fillDayTable(day);
  const date = past.dates[day];
  const style = { weekday: "long", day: "numeric", month: "long", year: "numeric", timeZone: "UTC" };
  const remarks = [new Date(date).toLocaleDateString("en-GB", style).replace(",", "")];
  if (asked !== date) remarks.push(asked > date ? "the last before that date" : "the first on this page");
  if (data.provisionalSince && date >= data.provisionalSince) remarks.push("provisional");
  byId("day-shown").firstChild.textContent = remarks.join(", ");
}

function stepTo(day) {
  byId("day").value = past.dates[day];
  showDay(day);
}

// The field keeps what was typed: to set it would undo a date that is half entered.
byId("day").addEventListener("change", ({ target }) => {
  if (target.value) showDay(Math.max(0, past.dates.findLastIndex((date) => date <= target.value)), target.value);
});
byId("day").addEventListener("blur", ({ target }) => (target.value = past.dates[shownDay]));
byId("day-before").addEventListener("click", () => stepTo(shownDay - 1));
byId("day-after").addEventListener("click", () => stepTo(shownDay + 1));
byId("day-latest").addEventListener("click", () => stepTo(lastDay));
byId("chooser").hidden = false;
stepTo(lastDay);
