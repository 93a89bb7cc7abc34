"""The HTML report: one file, with its styles, scripts and the numbers that those draw."""

import csv
import os
import string
from contextlib import suppress
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from sector_xi.correlations import estimates
from sector_xi.correlations.tables import USUAL_METHODS, Period
from sector_xi.errors import count
from sector_xi.index.stress import BEGINS
from sector_xi.market.corrections import CORRECTIONS_HEADER
from sector_xi.market.universe import MARKET
from sector_xi.outlook.latest import PLAIN_HALF_LIFE
from sector_xi.outlook.levels import plain_mean_rows
from sector_xi.report import drawings, states, summary, wording
from sector_xi.report.analysis import VERDICTS, Analysis
from sector_xi.report.portfolio_risk import money
from sector_xi.report.snapshot import Snapshot, notices
from sector_xi.store.publishing import RESTATEMENT
from sector_xi.tails import net_tail_weight
from sector_xi.themes.components import LEAST_DAYS
from sector_xi.themes.finding import sides

_STEPS_PER_UNIT = {"level": 1000, "xi": 100, "move": 250, "dispersion": 250, "top": 250}
_ROW_DIGITS = {"return": 3, "level": 2, "percentile": 0, "level_smooth": 2, "month_change": 3}
_ROW_DIGITS |= {"stress_days": 0}
_LEADER_DIGITS = {"return": 3, "sigmas": 1, "share": 2}
_DAYS_BEFORE_FAN = 42


def render_page(analysis: Analysis) -> str:
    snapshot, manifest = analysis.snapshot, analysis.snapshot.release.manifest
    is_smooth = snapshot.smoothed.count().max() >= 5
    window, fit_limit = snapshot.smoothing_rows, snapshot.settings.quality.fit_limit
    levels = analysis.portfolios.history.pivot(index="date", columns="portfolio", values="level")
    # Only plotly's bundled script is needed, and importing the package would cost time.
    plotly = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    data = _chart_data(analysis, is_smooth)
    template = _environment().get_template("page.html")
    return template.render(
        analysis=analysis,
        snapshot=snapshot,
        manifest=manifest,
        settings=snapshot.settings,
        summary=summary.summarise(analysis),
        notices=notices(snapshot),
        changes=wording.describe_changes(manifest.changes, snapshot.unit),
        restated=_largest_restatements(snapshot),
        corrections=_correction_lines(snapshot.findings),
        trends=_trends(snapshot.smoothed if is_smooth else snapshot.levels, snapshot),
        portfolio_trends=_trends(levels.rolling(window, (window + 1) // 2).mean(), snapshot),
        tail_weights=net_tail_weight(snapshot.index, manifest.frequency, fit_limit),
        plain_mean_rows=plain_mean_rows(manifest.frequency),
        has_average=bool(data["average"]) and len(data["average"]["level"]["dates"]) > 1,
        # With every `<` escaped, no name can close the script element.
        data=to_json(data, inf_nan_mode="null").decode().replace("<", "\\u003c"),
        plotly=plotly.read_text("utf-8"),
    )


@cache
def _environment() -> Environment:
    # Compiling the templates takes a fifth of a second, so they are kept as Python keeps modules.
    compiled = str(Path(__file__).parent / "__pycache__")
    with suppress(OSError):
        Path(compiled).mkdir(exist_ok=True)
    environment = Environment(
        bytecode_cache=FileSystemBytecodeCache(compiled) if os.access(compiled, os.W_OK) else None,
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "fixed": _typeset,
        "known": pd.notna,
        "day": wording.day_text,
        "records": wording.records,
        "count": count,
        "money": money,
        "sentence": wording.as_sentence,
        "sides": sides,
        "tone": summary.tone,
    }
    environment.globals |= {
        "drawings": drawings,
        "estimates": estimates,
        "states": states,
        "market": MARKET,
        "verdicts": VERDICTS,
        "stands_out": summary.STANDS_OUT,
        "stress_begins": BEGINS,
        "plain_half_life": PLAIN_HALF_LIFE,
        "least_for_themes": LEAST_DAYS,
    }
    return environment


def _typeset(value: float, pattern: str = ".2f") -> str:
    text = wording.fixed(value, pattern)
    return "\N{EN DASH}" if text == "-" else text.replace("-", "\N{MINUS SIGN}")


def _trends(curves: pd.DataFrame, snapshot: Snapshot) -> dict[Any, wording.Row | None]:
    year = curves.dropna(how="all").iloc[-snapshot.rows(252) :]
    return {name: drawings.line(values, points=65) for name, values in year.items()}


def _largest_restatements(snapshot: Snapshot) -> list[wording.Row]:
    if not (snapshot.is_latest and snapshot.release.manifest.changes.restated_from):
        return []
    rows = snapshot.release.table(RESTATEMENT)
    rows = rows.assign(size=(rows["level_after"] - rows["level_before"]).abs())
    return wording.records(rows[rows["size"] != 0].sort_values("size", ascending=False).head(10))


def _correction_lines(findings: pd.DataFrame) -> list[str]:
    """A heading, and one line for each suspect price however often it is flagged; latest first."""
    flagged = findings[findings["action"] == "flagged"].dropna(subset="correction")
    flagged = flagged.sort_values("date", ascending=False, na_position="first", kind="stable")
    lines = "\n".join([CORRECTIONS_HEADER, *flagged["correction"]]).splitlines()
    prices = (tuple(cells[:2]) for cells in csv.reader(lines))
    return list(dict(zip(prices, lines, strict=True)).values())


def _chart_data(analysis: Analysis, is_smooth: bool) -> dict[str, Any]:
    snapshot, view = analysis.snapshot, analysis.correlations
    levels, curves = snapshot.levels, _curves(snapshot, is_smooth)
    drawn = curves["level"].notna().any(axis=1).cummax()
    monthly = levels.groupby(pd.DatetimeIndex(levels.index).to_period("M")).mean()
    averages = {
        name: estimates.average_correlation(view.levels[name], view.recent_rows, method)
        for name, method in (USUAL_METHODS.items() if view.periods else [])
    }
    return {
        "names": list(levels.columns),
        "dates": _dates(levels.index[drawn]),
        "smoothing": snapshot.smoothing if is_smooth else "",
        "stepsPerUnit": _STEPS_PER_UNIT,
        "stepLetters": string.ascii_letters,
        "curves": {name: _as_steps(curves[name][drawn] * n) for name, n in _STEPS_PER_UNIT.items()},
        "stocks": snapshot.wide("n_stocks").ffill().iloc[-1].tolist(),
        "provisionalSince": snapshot.provisional_since and snapshot.provisional_since.date(),
        "months": [f"{month}-15" for month in monthly.index],
        "monthly": _rounded(monthly.T),
        "unit": snapshot.unit,
        "states": states.STATES,
        "usualMethods": USUAL_METHODS,
        "mark": snapshot.options.mark_correlation,
        "windows": {key: _matrices(period, snapshot.unit) for key, period in view.periods.items()},
        "average": {
            name: {"dates": _dates(means.index), "values": _rounded(means, 3)}
            for name, means in averages.items()
        },
        "pastYear": _past_year(analysis),
        "fan": _fan(analysis) if analysis.outlook.exists else None,
    }


def _curves(snapshot: Snapshot, is_smooth: bool) -> dict[str, pd.DataFrame]:
    """The level, xi and the level's parts, all smoothed alike if the history is long enough."""
    parts = {
        "move": snapshot.wide("move").abs(),
        "dispersion": snapshot.wide("dispersion"),
        "top": snapshot.levels * snapshot.wide("top_share") ** 0.5,
    }
    if not is_smooth:
        return {"level": snapshot.levels, "xi": snapshot.wide("xi"), **parts}
    window, is_shown = snapshot.smoothing_rows, snapshot.smoothed.notna()
    parts = {name: part.rolling(window, 1).mean().where(is_shown) for name, part in parts.items()}
    return {"level": snapshot.smoothed, "xi": snapshot.wide("xi_smooth"), **parts}


def _as_steps(curves: pd.DataFrame) -> list[str]:
    """Each curve as whole steps from its last value, at about one character a day.

    A small step is a letter, a larger one a number and a comma, and a gap a dot.
    """
    whole = curves.round().ffill().fillna(0).to_numpy(dtype=np.int64)
    steps = np.diff(whole, axis=0, prepend=0)
    codes, distinct = pd.factorize(steps.ravel())
    letters = dict(enumerate(string.ascii_letters, -len(string.ascii_letters) // 2))
    texts = np.array([letters.get(step, f"{step},") for step in distinct.tolist()], dtype=object)
    cells = np.where(curves.isna(), ".", texts[codes].reshape(steps.shape))
    return ["".join(curve) for curve in cells.T.tolist()]


def _matrices(period: Period, unit: str) -> dict[str, Any]:
    """The estimates and their bounds, below the diagonal."""
    triangles = {
        " ".join(key): [[row[:i] for i, row in enumerate(_rounded(matrix))] for matrix in table]
        for key, table in period.tables.items()
    }
    first, last = period.dates[[0, -1]]
    note = f"{len(period.dates):,} {unit}s, {first:%d %b %Y} to {last:%d %b %Y}"
    return {"note": note, **triangles}


def _fan(analysis: Analysis) -> dict[str, Any]:
    """The robust levels of the last weeks, and their forecasts, whose ends ignore holidays."""
    snapshot, forecasts = analysis.snapshot, analysis.outlook.forecasts.dropna(subset="forecast")
    past = snapshot.wide("level_robust").iloc[-max(12, snapshot.rows(_DAYS_BEFORE_FAN)) :]
    steps = {"day": pd.offsets.BDay(), "week": pd.offsets.Week(), "month": pd.DateOffset(months=1)}
    ends = [(snapshot.day + rows * steps[snapshot.unit]).date() for rows in forecasts["horizon"]]
    bands = forecasts[["horizon", "forecast", "lower", "upper"]].round(2).assign(ends=ends)
    ahead = [bands[forecasts["sector"] == name].to_dict("list") for name in past.columns]
    return {"dates": _dates(past.index), "past": _rounded(past.T), "ahead": ahead}


def _past_year(analysis: Analysis) -> dict[str, Any]:
    """What the first screen shows of each day of the last year."""
    snapshot, days, leaders = analysis.snapshot, analysis.days.values(), analysis.moves.leaders
    dates = pd.DatetimeIndex(list(analysis.days))
    rows = analysis.past_year.assign(tone=[summary.tone(row) for day in days for row in day.rows])
    names = snapshot.companies["name"].reindex(leaders["ticker"].unique())
    return {
        "dates": _dates(dates),
        "stories": [summary.tell(day, snapshot, portfolios=[])._asdict() for day in days],
        "suspects": [day.suspects for day in days],
        "rows": _as_columns(rows, dates, ["sector", "kind", "cause", "state", "tone"], _ROW_DIGITS),
        "leaders": _as_columns(leaders, dates, ["sector", "ticker"], _LEADER_DIGITS),
        "companies": names.dropna().to_dict(),
    }


def _as_columns(
    table: pd.DataFrame, dates: pd.Index, words: list[str], digits: dict[str, int]
) -> dict[str, Any]:
    """Each text is stored once, in `texts`; `words` and `day` hold positions."""
    coded = {name: pd.factorize(table[name]) for name in words}
    return {
        "day": dates.searchsorted(table["date"]).tolist(),
        "texts": {name: texts.tolist() for name, (_, texts) in coded.items()},
        "words": {name: codes.tolist() for name, (codes, _) in coded.items()},
        "numbers": {name: _rounded(table[name], places) for name, places in digits.items()},
    }


def _dates(dates: pd.Index) -> Any:
    return dates.to_numpy("datetime64[D]").tolist()


def _rounded(values: Any, digits: int = 2) -> Any:
    return np.asarray(values, dtype=float).round(digits).tolist()
