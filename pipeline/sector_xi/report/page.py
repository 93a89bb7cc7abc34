"""The HTML report: one file, with its styles, scripts and data inside."""

import os
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from sector_xi.correlations.estimates import COVERAGE, LEAST_FOR_INTERVAL
from sector_xi.errors import count
from sector_xi.index.stress import BEGINS
from sector_xi.market.corrections import CORRECTIONS_HEADER
from sector_xi.market.universe import MARKET
from sector_xi.outlook.track_record import PLAIN_HALF_LIFE, plain_mean_rows
from sector_xi.report import drawings, summary, wording
from sector_xi.report.analysis import Analysis
from sector_xi.report.chart_data import chart_data, has_smoothing
from sector_xi.report.network import network
from sector_xi.report.notices import correction_lines, notices
from sector_xi.report.outlook import VERDICTS
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import NEW_FOR_DAYS, STATES, describe_episode
from sector_xi.store.publishing import RESTATEMENT
from sector_xi.tails import net_tail_weight

_TEMPLATES = Path(__file__).parent / "templates"
_NOTHING = "\u2013"
_MINUS = "\u2212"
_YEAR = 252
_SPARKLINE_POINTS, _TAIL_POINTS = 65, 260


def render_page(analysis: Analysis) -> str:
    snapshot = analysis.snapshot
    manifest = snapshot.release.manifest
    curves = snapshot.smoothed if has_smoothing(snapshot) else snapshot.levels
    template = _environment().get_template("page.html")
    return template.render(
        snapshot=snapshot,
        analysis=analysis,
        manifest=manifest,
        settings=snapshot.settings,
        market=MARKET,
        interval_coverage=COVERAGE,
        least_for_interval=LEAST_FOR_INTERVAL,
        stress_begins=BEGINS,
        states=STATES,
        new_for=count(snapshot.rows(NEW_FOR_DAYS), snapshot.unit),
        verdicts=VERDICTS,
        describe_episode=describe_episode,
        summary=summary.summarise(analysis),
        stands_out=summary.STANDS_OUT,
        notices=notices(snapshot),
        changes=wording.describe_changes(manifest.changes, snapshot.unit),
        restated=_largest_restatements(snapshot),
        sparklines=_sparklines(curves, snapshot),
        portfolio_sparklines=_sparklines(_smoothed_portfolios(analysis), snapshot),
        ahead=_middle_horizon(analysis.outlook.forecasts),
        network=network,
        plain_mean_rows=plain_mean_rows(manifest.frequency),
        plain_half_life=PLAIN_HALF_LIFE,
        tail_charts=_tail_charts(analysis),
        model=snapshot.history.models_on(snapshot.day),
        corrections_header=CORRECTIONS_HEADER,
        correction_lines=correction_lines,
        data=chart_data(analysis),
        plotly=Markup(_plotly_source()),
    )


@cache
def _environment() -> Environment:
    # Compiling the templates takes a fifth of a second, so they are kept as Python keeps modules.
    compiled = str(_TEMPLATES.parent / "__pycache__")
    with suppress(OSError):
        Path(compiled).mkdir(exist_ok=True)
    environment = Environment(
        bytecode_cache=FileSystemBytecodeCache(compiled) if os.access(compiled, os.W_OK) else None,
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "fixed": _formatted,
        "known": pd.notna,
        "day": wording.day_text,
        "records": wording.records,
        "count": count,
        "sentence": wording.as_sentence,
        "tone": summary.tone,
    }
    return environment


def _formatted(value: float, pattern: str = ".2f") -> str:
    text = wording.fixed(value, pattern)
    return _NOTHING if text == "-" else text.replace("-", _MINUS)


def _sparklines(curves: pd.DataFrame, snapshot: Snapshot) -> dict[str, drawings.Line | None]:
    year = curves.dropna(how="all").iloc[-snapshot.rows(_YEAR) :]
    return {
        str(name): drawings.line(values, 1.0, _SPARKLINE_POINTS) for name, values in year.items()
    }


def _smoothed_portfolios(analysis: Analysis) -> pd.DataFrame:
    if not analysis.portfolios.names:
        return pd.DataFrame()
    window = analysis.snapshot.rows(analysis.snapshot.settings.index.smoothing)
    return analysis.portfolios.wide("level").rolling(window, (window + 1) // 2).mean()


def _middle_horizon(forecasts: pd.DataFrame) -> dict[str, dict[Any, Any]]:
    """By sector, the forecast that the first table shows: for daily data, the next five days."""
    horizons = sorted(set(forecasts["horizon"]))
    rows = forecasts[forecasts["horizon"].isin(horizons[len(horizons) // 2 :][:1])]
    return {row["sector"]: row for row in rows.to_dict("records")}


def _tail_charts(analysis: Analysis) -> dict[str, dict[str, Any]]:
    changes = analysis.tail_tables["change_points"]
    snapshot = analysis.snapshot
    charts = {}
    for name, theta in net_tail_weight(snapshot.index, snapshot.release.manifest.frequency).items():
        if line := drawings.line(theta, 1.0, _TAIL_POINTS, log=True):
            starts = changes["start"][changes["sector"] == name]
            marks = zip(drawings.positions(theta.index, starts), starts, strict=True)
            charts[str(name)] = {"line": line, "now": theta.iloc[-1], "marks": list(marks)}
    return charts


def _largest_restatements(snapshot: Snapshot) -> pd.DataFrame:
    if not snapshot.release.manifest.changes.restated_from:
        return pd.DataFrame()
    rows = snapshot.release.table(RESTATEMENT)
    rows = rows.assign(size=(rows["level_after"] - rows["level_before"]).abs())
    return rows[rows["size"] != 0].sort_values("size", ascending=False).head(10)


@cache
def _plotly_source() -> str:
    """Only the bundled script is needed; importing the package would cost time for nothing."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
