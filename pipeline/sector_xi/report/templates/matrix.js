const sectors = data.names.slice(0, -1);

const USUAL_SHORT = new Map([
  ["Consumer Discretionary", "Dis"], ["Consumer Staples", "Sta"], ["Information Technology", "IT"], ["Real Estate", "RE"],
]);

// Three letters where those are distinct; otherwise numbers.
function shortNames() {
  const initials = sectors.map((name) => USUAL_SHORT.get(name) ?? name.match(/^\p{L}{1,3}/u)?.[0]);
  const usable = new Set(initials).size === sectors.length && initials.every(Boolean) && sectors.length <= 16;
  return usable ? initials : sectors.map((_, i) => String(i + 1));
}

const compact = (value) => (value === null ? "–" : value.toFixed(2).replace(/^(-?)0\./, "$1.").replace("-", "−"));

const intervalSwitch = document.querySelector('[data-switch="intervals"]');
const isPapersTable = () => chosen("basis") === "level" && chosen("method") === "pearson";

function fillCell(cell, value, low, high, pair) {
  const number = element("span", compact(value), cell);
  if (value === null) return;
  number.classList.toggle("marked", isPapersTable() && value >= data.mark);
  cell.style.background = `rgb(${value > 0 ? "60 145 210" : "230 130 30"} / ${0.85 * Math.abs(value) ** 1.5})`;
  const interval = low === null ? "no interval" : `${compact(low)} to ${compact(high)}`;
  cell.title = `${pair}: ${compact(value)} (${interval})`;
  if (!intervalSwitch.hidden && chosen("intervals") === "show") element("small", interval, cell);
}

function drawMatrix() {
  const table = byId("matrix");
  const period = data.windows[chosen("window")];
  const triangles = period[`${chosen("basis")} ${chosen("method")}`];
  const short = shortNames();
  intervalSwitch.hidden = triangles[1].flat().every((low) => low === null);
  table.replaceChildren();
  table.classList.toggle("dense", sectors.length > 16);
  table.style.setProperty("--count", sectors.length);
  const headings = table.createTHead().insertRow();
  element("th", "", headings);
  sectors.forEach((name, j) => (element("th", short[j], headings).title = name));
  const body = table.createTBody();
  sectors.forEach((name, i) => {
    const row = body.insertRow();
    const heading = element("th", "", row);
    element("b", short[i], heading);
    element("span", name, heading);
    sectors.forEach((other, j) => {
      const cell = row.insertCell();
      if (i === j) return;
      const [estimate, low, high] = triangles.map((rows) => rows[Math.max(i, j)][Math.min(i, j)]);
      fillCell(cell, estimate, low, high, `${name} and ${other}`);
    });
  });
  const note = byId("matrix-note");
  note.textContent = "";
  element("span", sectors.map((name, i) => `${short[i]}: ${name}. `).join(""), note).id = "matrix-key";
  note.append(`${period.note}.`, isPapersTable() ? ` Entries of ${data.mark.toFixed(2)} or more are circled.` : "");
}

if (byId("matrix")) {
  onSwitch(["basis"], () => choose("method", data.usualMethods[chosen("basis")]));
  onSwitch(["basis", "window", "method", "intervals"], drawMatrix);
  drawMatrix();
}
