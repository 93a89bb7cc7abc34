// The last weeks and the outlook of the sector chosen last, or else of the market.
function drawFan() {
  if (!data.fan) return;
  const i = [...highlighted].at(-1) ?? market;
  const { colour } = styleOf(i);
  const { ends, horizon, forecast, lower, upper } = data.fan.ahead[i];
  const today = data.fan.dates.at(-1);
  // A forecast spans all days from now on, so the fan opens with the first one's band.
  const x = ends.length ? [today, ...ends] : [];
  const fromToday = (values) => [values[0], ...values];
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const traces = [
    { ...edge, name: "lower", y: fromToday(lower) },
    { ...edge, name: "upper", y: fromToday(upper), fill: "tonexty", fillcolor: `${colour}30` },
    {
      name: "forecast", x: ends, y: forecast, mode: "lines+markers", line: { color: colour, width: 1.5, dash: "dot" },
      text: horizon.map((n, k) => `Next ${n} ${data.unit}${n > 1 ? "s" : ""}, middle outcome: <b>${forecast[k].toFixed(2)}</b> (${lower[k]?.toFixed(2)} to ${upper[k]?.toFixed(2)})`),
      hovertemplate: "%{text}<extra></extra>",
    },
    {
      name: "past", x: data.fan.dates, y: data.fan.past[i], mode: "lines", line: { color: colour, width: 1.5 },
      hovertemplate: "%{x|%e %b %Y}: <b>%{y:.2f}</b><extra></extra>",
    },
  ];
  const dotted = { type: "line", line: { color: INK, width: 1, dash: "dot" } };
  const title = `<b>${literal(data.names[i])}</b>: ${ends.length ? "robust level and outlook" : "no outlook"}`;
  draw("fan", traces, {
    xaxis: { type: "date", gridcolor: GRID, nticks: 4, tickformat: data.unit === "day" ? "%e %b" : "%b %Y" },
    yaxis: { gridcolor: GRID, zeroline: false, ticklabelstandoff: 4 },
    hovermode: "closest",
    shapes: [{ ...dotted, xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1 }],
    annotations: [{ text: title, showarrow: false, font: { size: 11 }, xref: "paper", yref: "paper", x: 1, y: 1, xanchor: "right", yanchor: "bottom" }],
  });
}
