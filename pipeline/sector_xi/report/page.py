"""The HTML report: one file, with its styles, scripts and data inside."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from sector_xi.ingest.quality.corrections import CORRECTIONS_HEADER
from sector_xi.ingest.universe import MARKET
from sector_xi.report import drawings, wording
from sector_xi.report.analysis import Analysis, Window
from sector_xi.report.correlations import block_length, intervals
from sector_xi.report.snapshot import Snapshot
from sector_xi.store.publishing import RESTATEMENT

_TEMPLATES = Path(__file__).parent / "templates"
_NOTHING = "\u2013"
_MINUS = "\u2212"


def render_page(analysis: Analysis) -> str:
    snapshot = analysis.snapshot
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "fixed": _formatted,
        "known": pd.notna,
        "day": lambda day: f"{day.day} {day:%b %Y}",
        "records": lambda table: table.to_dict("records"),
        "count": wording.count,
        "tone": wording.tone,
    }
    manifest = snapshot.release.manifest
    return environment.get_template("page.html").render(
        snapshot=snapshot,
        analysis=analysis,
        manifest=manifest,
        settings=snapshot.settings,
        market=MARKET,
        headlines=wording.headlines(analysis),
        changes=wording.describe_changes(manifest.changes, snapshot.unit),
        restated=_largest_restatements(snapshot),
        sparklines=_sparklines(snapshot),
        tail_charts=_tail_charts(snapshot),
        model=snapshot.release.model(snapshot.day),
        corrections_header=CORRECTIONS_HEADER,
        data=_script_json(_chart_data(analysis)),
        plotly=Markup(_plotly_source()),
    )


def _formatted(value: float, pattern: str = ".2f") -> str:
    text = wording.fixed(value, pattern)
    return _NOTHING if text == "-" else text.replace("-", _MINUS)


def _has_smoothing(snapshot: Snapshot) -> bool:
    return bool(snapshot.smoothed.count().max() >= 5)


def _sparklines(snapshot: Snapshot) -> dict[str, drawings.Line | None]:
    curves = snapshot.smoothed if _has_smoothing(snapshot) else snapshot.levels
    year = curves.dropna(how="all").iloc[-snapshot.rows(252) :]
    return {str(name): drawings.line(values, 1.0) for name, values in year.items()}


def _tail_charts(snapshot: Snapshot) -> list[dict[str, Any]]:
    changes, charts = snapshot.change_points, []
    for name, theta in snapshot.wide("theta2").items():
        if line := drawings.line(theta, 1.0, log=True):
            starts = changes["start"][changes["sector"] == name]
            marks = drawings.positions(theta.index, starts)
            charts.append(
                {
                    "sector": name,
                    "line": line,
                    "now": theta.iloc[-1],
                    "marks": marks,
                    "starts": list(starts),
                }
            )
    return charts


def _largest_restatements(snapshot: Snapshot) -> pd.DataFrame:
    if not snapshot.release.manifest.changes.restated_from:
        return pd.DataFrame()
    rows = snapshot.release.table(RESTATEMENT)
    rows = rows.assign(size=(rows["level_after"] - rows["level_before"]).abs())
    return rows[rows["size"] != 0].sort_values("size", ascending=False).head(10)


def _chart_data(analysis: Analysis) -> dict[str, Any]:
    snapshot = analysis.snapshot
    smoothed, levels = _has_smoothing(snapshot), snapshot.levels
    curves = {
        "level": snapshot.smoothed if smoothed else levels,
        "xi": snapshot.wide("xi_smooth" if smoothed else "xi"),
    }
    drawn = curves["level"].notna().any(axis=1).cummax()
    monthly = levels.groupby(pd.DatetimeIndex(levels.index).to_period("M")).mean()
    since, average = snapshot.provisional_since, analysis.average_correlation
    return {
        "names": list(levels.columns),
        "dates": _dates(levels.index[drawn]),
        "smoothing": snapshot.smoothing if smoothed else "",
        "level": _rounded(curves["level"][drawn].T, 3),
        "xi": _rounded(curves["xi"][drawn].T, 2),
        "stocks": _rounded(snapshot.wide("n_stocks").ffill().iloc[-1], 0),
        "provisionalSince": since and f"{since:%Y-%m-%d}",
        "months": [f"{month}-15" for month in monthly.index],
        "monthly": _rounded(monthly.T, 2),
        "unit": snapshot.unit,
        "mark": snapshot.options.mark_correlation,
        "windows": {window.key: _window_data(window, snapshot) for window in analysis.windows},
        "average": {"dates": _dates(average.index), "values": _rounded(average, 3)},
    }


def _window_data(window: Window, snapshot: Snapshot) -> dict[str, Any]:
    dates = window.levels.index
    return {
        "note": f"{len(dates):,} {snapshot.unit}s, {dates[0]:%d %b %Y} to {dates[-1]:%d %b %Y}",
        "block": block_length(len(dates)),
        **{
            method: [_rounded(part, 2) for part in (window.correlations[method], *interval)]
            for method, interval in intervals(window.levels, snapshot.options.bootstrap).items()
        },
    }


def _dates(dates: pd.Index) -> list[str]:
    return list(pd.DatetimeIndex(dates).strftime("%Y-%m-%d"))


def _rounded(values: Any, digits: int) -> Any:
    rounded = np.asarray(values, dtype=float).round(digits)
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def _script_json(data: dict[str, Any]) -> Markup:
    """With every `<` escaped, no name can close the script element."""
    return Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def _plotly_source() -> str:
    """Only the bundled script is needed; importing the package would cost time for nothing."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
