// A sector's leading stocks, and the first screen of any day of the last year.
const past = data.pastYear;
const lastDay = past.dates.length - 1;
let shownDay = lastDay;
let openButton = null;

// Opens the panel of a sector's button, and closes the other. Null closes it alone.
function showLeaders(button) {
  const panelOf = (one) => byId(one.getAttribute("aria-controls"));
  if (openButton) {
    openButton.setAttribute("aria-expanded", false);
    panelOf(openButton).hidden = true;
  }
  openButton = button;
  if (!button) return;
  if (shownDay !== lastDay) fillLeaders(button.textContent);
  button.setAttribute("aria-expanded", true);
  panelOf(button).hidden = false;
  panelOf(button).scrollIntoView({ block: "nearest" });
}

byId("today").addEventListener("click", ({ target }) => {
  if (target.matches(".sector")) showLeaders(target === openButton ? null : target);
  if (target.matches(".leaders h3 button")) {
    openButton.focus();
    showLeaders(null);
  }
});

// The shown day's rows of a table that is stored as columns.
function rowsOf({ day, texts, words, numbers }) {
  const places = [...day.keys()].filter((place) => day[place] === shownDay);
  return places.map((place) => {
    const row = {};
    for (const [name, codes] of Object.entries(words)) row[name] = texts[name][codes[place]];
    for (const [name, values] of Object.entries(numbers)) row[name] = values[place];
    return row;
  });
}

const twoDecimals = (value) => value.toFixed(2);
const signed = (value) => `${value > 0 ? "+" : value < 0 ? "−" : ""}${Math.abs(value).toFixed(1)}`;
const signedPercent = (value) => `${signed(100 * value)}%`;

function numberCell(line, value, format, style = "") {
  const cell = element("td", "", line, "n");
  cell.dataset.value = value ?? "";
  element("span", value === null ? "–" : format(value), cell, style);
}

function gaugeCell(line, row, longest) {
  const cell = element("td", "", line, "gauge");
  if (row.level === null) return;
  const gauge = element("div", "", cell, row.kind);
  element("i", "", gauge).style.width = `${(100 * row.level) / longest}%`;
  element("b", "", gauge).style.left = `${100 / longest}%`;
}

function nameAndState(line, row) {
  const name = element("th", "", line);
  name.scope = "row";
  const button = element("button", row.sector, name, "link sector");
  button.setAttribute("aria-controls", "day-leaders");
  button.setAttribute("aria-expanded", false);
  const cell = element("td", "", line, "state-column");
  cell.dataset.value = row.state ? -data.states.indexOf(row.state) : "";
  for (const place of [element("div", "", name, "under-name"), cell]) {
    element("span", row.state || "–", place, `state ${row.state}`);
    if (row.stress_days) element("span", ` ${row.stress_days} ${data.unit}${row.stress_days > 1 ? "s" : ""}`, place, "note length");
  }
}

function fillDayTable() {
  const table = byId("day-table");
  const rows = rowsOf(past.rows);
  const longest = Math.max(2, ...rows.map((row) => row.level));
  table.querySelectorAll("[aria-sort]").forEach((heading) => heading.removeAttribute("aria-sort"));
  table.querySelector("thead .level").setAttribute("aria-sort", "descending");
  table.tBodies[0].replaceChildren();
  for (const row of rows) {
    const line = element("tr", "", table.tBodies[0], row === rows[0] ? "total" : "");
    nameAndState(line, row);
    numberCell(line, row.return, signedPercent);
    numberCell(line, row.level, twoDecimals, "strong");
    gaugeCell(line, row, longest);
    numberCell(line, row.percentile, String, `rank ${row.tone}`);
    element("span", row.cause, element("td", "", line, "what"), `cause ${row.kind}`);
    numberCell(line, row.level_smooth, twoDecimals);
    numberCell(line, row.month_change, signedPercent);
  }
}

function fillStory() {
  const { verdict, points, is_alarming } = past.stories[shownDay];
  byId("day-story").replaceChildren();
  const lead = element("div", "", byId("day-story"), is_alarming ? "lead alarming" : "lead");
  element("h2", verdict, lead);
  for (const [name, rest] of points) element("b", name, element("p", "", lead)).after(` ${rest}`);
  const messages = Object.values(past.suspects[shownDay]).join(" ");
  if (messages) element("b", "Suspect price", element("p", "", byId("day-story"), "notice")).after(` ${messages}`);
}

function fillLeaders(sector) {
  const panel = byId("day-leaders");
  const stocks = rowsOf(past.leaders).filter((stock) => stock.sector === sector);
  panel.querySelector("h3 span").textContent = `${sector} ${stocks.length ? "on" : "has no value on"} ${longDate()}`;
  const body = panel.querySelector("tbody");
  body.replaceChildren();
  for (const stock of stocks) {
    const line = body.insertRow();
    const company = element("td", `${stock.ticker} `, line);
    if (Object.hasOwn(past.suspects[shownDay], stock.ticker)) element("span", "suspect", company, "badge caution").after(" ");
    if (Object.hasOwn(past.companies, stock.ticker)) element("span", past.companies[stock.ticker], company, "note");
    numberCell(line, stock.return, signedPercent);
    numberCell(line, stock.sigmas, (value) => `${signed(value)}σ`);
    numberCell(line, stock.share, (value) => `${Math.round(100 * value)}%`, "strong");
  }
}

function longDate() {
  const style = { weekday: "long", day: "numeric", month: "long", year: "numeric", timeZone: "UTC" };
  return new Date(past.dates[shownDay]).toLocaleDateString("en-GB", style).replace(",", "");
}

function showDay(day, asked = past.dates[day]) {
  showLeaders(null);
  shownDay = day;
  const isLatest = day === lastDay;
  for (const part of document.querySelectorAll(".on-latest")) part.hidden = !isLatest;
  for (const part of document.querySelectorAll(".on-past")) part.hidden = isLatest;
  byId("day-before").disabled = day === 0;
  byId("day-after").disabled = isLatest;
  if (isLatest) return;
  fillStory();
  fillDayTable();
  const date = past.dates[day];
  const remarks = [longDate()];
  if (asked !== date) remarks.push(asked > date ? "the last before that date" : "the first on this page");
  if (data.provisionalSince && date >= data.provisionalSince) remarks.push("provisional");
  byId("day-shown").textContent = remarks.join(", ");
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
