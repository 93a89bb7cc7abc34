// Okabe and Ito's colours stay apart under colour blindness; dashes separate those that repeat.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const DASHES = ["", "6,3", "2,2", "10,3,2,3", "12,5", "2,6", "8,3,2,3,2,3"];
const INK = "#1b2733";
const GRID = "#e8edf1";
const PRINT_WIDTHS = { curves: data.fan ? 470 : 700, fan: 230, "heat-map": 700, average: 700 };
const MEASURES = {
  level: { title: "level", note: "Above the neutral line, stocks moved more than their models expected." },
  move: { title: "common move", note: "The size of the move that a sector’s stocks made as one, up or down. Small sectors have more of it by chance." },
  dispersion: { title: "dispersion", note: "How far a sector’s stocks moved apart, with their common move taken out." },
  top: { title: "top stock’s part", note: "The level that the largest mover would give on its own. It is higher in small sectors." },
  xi: {
    title: "xi",
    note: "xi grows with a sector’s size: its neutral line, drawn for highlighted sectors, is the square root of its number of stocks. The market shows only when highlighted.",
  },
};
const market = data.names.length - 1;
const highlighted = new Set();
let printing = false;

const styleOf = (i) =>
  i === market
    ? { colour: INK, dash: "", width: 2.4 }
    : { colour: COLOURS[i % 6], dash: DASHES[Math.floor(i / 6) % DASHES.length], width: 1.3 };

// Plotly reads a subset of HTML in every label.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function draw(id, traces, layout) {
  const node = byId(id);
  const shared = {
    width: printing ? PRINT_WIDTHS[id] : node.clientWidth,
    height: node.clientHeight,
    margin: { l: 46, r: 14, t: 18, b: 34 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
    showlegend: false,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  Plotly.react(node, traces, { ...shared, ...layout }, { displayModeBar: false, showTips: false });
}

function firstShown() {
  if (chosen("years") === "all") return 0;
  const last = data.dates.at(-1);
  const from = `${last.slice(0, 4) - chosen("years")}${last.slice(4)}`;
  return data.dates.findIndex((date) => date >= from);
}

// Curves are stored as whole steps from the last value, the small ones as letters, which keeps the file small.
function valuesOf(measure, i) {
  let total = 0;
  return (data.curves[measure][i].match(/[a-zA-Z.]|-?\d+/g) ?? []).map((step) => {
    if (step === ".") return null;
    total += isNaN(step) ? data.stepLetters.indexOf(step) - data.stepLetters.length / 2 : Number(step);
    return total / data.stepsPerUnit[measure];
  });
}

function curve(i, measure, first) {
  const { colour, dash, width } = styleOf(i);
  const faded = highlighted.size > 0 && !highlighted.has(i);
  return {
    x: data.dates.slice(first),
    y: valuesOf(measure, i).slice(first),
    name: literal(data.names[i]),
    mode: data.dates.length > 1 ? "lines" : "markers",
    line: {
      color: faded ? "#d5dce2" : colour,
      width: faded ? 1 : highlighted.has(i) ? 2.4 : width,
      dash: dash && !faded ? dash.replace(/\d+/g, "$&px") : "solid",
    },
    hovertemplate: faded ? null : "%{x|%e %b %Y}: <b>%{y:.2f}</b>",
    hoverinfo: faded ? "skip" : "all",
    hoverlabel: { namelength: -1 },
  };
}

function drawCurves() {
  const measure = chosen("measure");
  const first = firstShown();
  // The market's xi is several times any sector's, and would flatten the rest.
  const shown = [...data.names.keys()].filter(
    (i) => measure !== "xi" || i !== market || highlighted.has(i) || market === 0,
  );
  shown.sort((a, b) => highlighted.has(a) - highlighted.has(b));
  const neutral = { level: [1], xi: [...highlighted].map((i) => Math.sqrt(data.stocks[i])) }[measure] ?? [];
  const label = { showarrow: false, font: { size: 11, color: "#566573" }, yanchor: "bottom" };
  const shapes = neutral.map((y) => ({
    type: "line", name: "neutral", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
    line: { color: INK, width: 1, dash: "dot" },
  }));
  const annotations = neutral.map((y) => ({
    ...label, text: "neutral", xref: "paper", x: 0, xanchor: "left", y, bgcolor: "#ffffffd0",
  }));
  if (data.provisionalSince) {
    shapes.push({
      type: "rect", name: "provisional", yref: "paper", y0: 0, y1: 1, layer: "below",
      x0: [data.provisionalSince, data.dates[first]].sort()[1], x1: data.dates.at(-1),
      fillcolor: "#ffe3c4", line: { width: 0 },
    });
    annotations.push({ ...label, text: "provisional (shaded)", xref: "paper", yref: "paper", x: 1, y: 1, xanchor: "right" });
  }
  draw("curves", shown.map((i) => curve(i, measure, first)), {
    // A zoom stays until another period is chosen, and its height until another measure is.
    uirevision: chosen("years"),
    xaxis: { type: "date", gridcolor: GRID },
    yaxis: { uirevision: chosen("years") + measure, gridcolor: GRID, zeroline: false, ticklabelstandoff: 4, automargin: true, title: { text: `${data.smoothing} ${MEASURES[measure].title}`, standoff: 6 } },
    hovermode: "closest",
    shapes,
    annotations,
  });
  const tooShort = data.smoothing ? "" : "The history is too short to smooth, so these are the unsmoothed values. ";
  byId("curves-note").textContent = tooShort + MEASURES[measure].note;
}

function drawHeatMap() {
  const node = byId("heat-map");
  const narrow = !printing && node.clientWidth < 600;
  node.style.height = `${84 + data.names.length * (data.names.length > 20 ? 17 : narrow ? 24 : 19)}px`;
  const label = (name) => {
    if (name.length <= (narrow ? 14 : 34)) return literal(name);
    const space = name.indexOf(" ", name.length / 3);
    const parts = narrow && space > 0 && data.names.length <= 20 ? [name.slice(0, space), name.slice(space + 1)] : [name];
    const most = narrow ? 16 : 34;
    return parts.map((part) => literal(part.length > most ? `${part.slice(0, most - 1)}…` : part)).join("<br>");
  };
  const rows = [...data.names.keys()];
  const ticks = [0.5, 0.7, 1, 1.4, 2];
  const few = data.months.length < 8;
  const trace = {
    type: "heatmap", x: data.months, y: rows, ygap: 1, hoverongaps: false,
    z: data.monthly.map((row) => row.map((level) => (level ? Math.log(level) : null))),
    text: data.monthly.map((row, i) => row.map((level) => `${literal(data.names[i])}: ${level?.toFixed(2)}`)),
    hovertemplate: "%{x|%b %Y}<br>%{text}<extra></extra>",
    zmin: Math.log(0.5), zmax: Math.log(2),
    colorscale: [[0, "#2166ac"], [0.3, "#a8cde4"], [0.5, "#f7f7f7"], [0.7, "#f6a55f"], [1, "#8c2d04"]],
    colorbar: {
      orientation: "h", thickness: 9, len: 190, lenmode: "pixels", x: 1, xanchor: "right", y: 1, yanchor: "bottom", ypad: 4,
      outlinewidth: 0, tickvals: ticks.map(Math.log), ticktext: ticks.map(String), tickfont: { size: 11 },
    },
  };
  draw("heat-map", [trace], {
    margin: { l: 46, r: 14, t: 10, b: 34 },
    xaxis: { type: "date", showgrid: false, ...(few && { tickvals: data.months, tickformat: "%b %Y" }) },
    yaxis: {
      autorange: "reversed", tickvals: rows, ticktext: data.names.map(label), ticks: "", automargin: true,
      showgrid: false, zeroline: false, fixedrange: true, tickfont: { size: narrow ? 10 : 12 }, ticklabelstandoff: 4,
    },
  });
}

function drawAverage() {
  if (!byId("average")?.closest("details").open) return;
  const { dates, values } = data.average[chosen("basis")];
  const trace = {
    x: dates, y: values, mode: "lines", line: { color: COLOURS[0], width: 1.6 },
    hovertemplate: "%{x|%e %b %Y}: <b>%{y:.2f}</b><extra></extra>",
  };
  draw("average", [trace], {
    xaxis: { type: "date", gridcolor: GRID },
    yaxis: { gridcolor: GRID, ticklabelstandoff: 4, rangemode: "tozero", zerolinecolor: "#b9c4ce" },
  });
}

function drawAll() {
  drawCurves();
  drawFan();
  drawHeatMap();
  drawAverage();
}

data.names.forEach((name, i) => {
  const { colour, dash, width } = styleOf(i);
  const button = element("button", name, byId("legend"));
  const swatch = `<path d="M0 5H28" stroke="${colour}" stroke-width="${width + 1}" stroke-dasharray="${dash || "none"}"/>`;
  button.insertAdjacentHTML("afterbegin", `<svg width="28" height="10">${swatch}</svg>`);
  button.setAttribute("aria-pressed", false);
  button.addEventListener("click", () => {
    if (!highlighted.delete(i)) highlighted.add(i);
    button.setAttribute("aria-pressed", highlighted.has(i));
    drawCurves();
    drawFan();
  });
});

onSwitch(["measure", "years"], drawCurves);
onSwitch(["basis"], drawAverage);
byId("changes")?.addEventListener("toggle", drawAverage);
let drawnAt = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnAt) drawAll();
  drawnAt = innerWidth;
});
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    printing = event === "beforeprint";
    drawAll();
  });
}
