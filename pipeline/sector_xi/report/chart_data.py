"""The numbers that the page's scripts draw."""

import json
import string
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from sector_xi.arrays import Floats
from sector_xi.correlations.analysis import USUAL_METHODS, Correlations, Window
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import STATES
from sector_xi.report.summary import tell, tone

_STEPS_PER_UNIT = {"level": 1000, "xi": 100, "move": 250, "dispersion": 250, "top": 250}
_STEP_LETTERS = string.ascii_letters
_DAYS_BEFORE_FAN = 42
_ROW_WORDS = ["sector", "kind", "cause", "state", "tone"]
_ROW_DIGITS = {
    "return": 3,
    "level": 2,
    "percentile": 0,
    "level_smooth": 2,
    "month_change": 3,
    "stress_days": 0,
}
_LEADER_DIGITS = {"return": 3, "sigmas": 1, "share": 2}


def chart_data(analysis: Analysis) -> Markup:
    """JSON for a script element. With every `<` escaped, no name can close that."""
    snapshot, view = analysis.snapshot, analysis.correlations
    levels, curves = snapshot.levels, _curves(snapshot)
    drawn = curves["level"].notna().any(axis=1).cummax()
    monthly = levels.groupby(pd.DatetimeIndex(levels.index).to_period("M")).mean()
    since = snapshot.provisional_since
    data = {
        "names": list(levels.columns),
        "dates": _dates(levels.index[drawn]),
        "smoothing": snapshot.smoothing if has_smoothing(snapshot) else "",
        "stepsPerUnit": _STEPS_PER_UNIT,
        "stepLetters": _STEP_LETTERS,
        "curves": {
            name: _as_steps(curve[drawn] * _STEPS_PER_UNIT[name]) for name, curve in curves.items()
        },
        "stocks": _rounded(snapshot.wide("n_stocks").ffill().iloc[-1], 0),
        "provisionalSince": since and f"{since:%Y-%m-%d}",
        "months": [f"{month}-15" for month in monthly.index],
        "monthly": _rounded(monthly.T, 2),
        "unit": snapshot.unit,
        "states": STATES,
        "usualMethods": USUAL_METHODS,
        "mark": snapshot.options.mark_correlation,
        "windows": {window.key: _window(window, snapshot.unit) for window in view.windows},
        "average": _average(view) if view.windows else None,
        "pastYear": _past_year(analysis),
        "fan": _fan(analysis) if analysis.outlook.exists else None,
    }
    return Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def has_smoothing(snapshot: Snapshot) -> bool:
    return bool(snapshot.smoothed.count().max() >= 5)


def _curves(snapshot: Snapshot) -> dict[str, pd.DataFrame]:
    """The level, xi and the level's parts, all smoothed alike if the history is long enough."""
    parts = {
        "move": snapshot.wide("move").abs(),
        "dispersion": snapshot.wide("dispersion"),
        "top": snapshot.levels * snapshot.wide("top_share") ** 0.5,
    }
    if not has_smoothing(snapshot):
        return {"level": snapshot.levels, "xi": snapshot.wide("xi"), **parts}
    window, is_shown = snapshot.rows(snapshot.settings.index.smoothing), snapshot.smoothed.notna()
    return {
        "level": snapshot.smoothed,
        "xi": snapshot.wide("xi_smooth"),
        **{name: part.rolling(window, 1).mean().where(is_shown) for name, part in parts.items()},
    }


def _as_steps(curves: pd.DataFrame) -> list[str]:
    """Each curve as whole steps from its last value, at about one character a day.

    A small step is one of the `_STEP_LETTERS`, a larger one a number and a comma, and a gap a dot.
    """
    whole = curves.round().ffill().fillna(0).to_numpy(dtype=np.int64)
    steps = np.diff(whole, axis=0, prepend=0)
    codes, distinct = pd.factorize(steps.ravel())
    letters = dict(enumerate(_STEP_LETTERS, -len(_STEP_LETTERS) // 2))
    texts = np.array([letters.get(step, f"{step},") for step in distinct.tolist()], dtype=object)
    cells = np.where(curves.isna(), ".", texts[codes].reshape(steps.shape))
    return ["".join(curve) for curve in cells.T.tolist()]


def _window(window: Window, unit: str) -> dict[str, Any]:
    dates = window.dates
    return {
        "note": f"{len(dates):,} {unit}s, {dates[0]:%d %b %Y} to {dates[-1]:%d %b %Y}",
        **{
            " ".join(key): list(map(_below_diagonal, table)) for key, table in window.tables.items()
        },
    }


def _below_diagonal(symmetric: Floats) -> list[Any]:
    return [row[:number] for number, row in enumerate(_rounded(symmetric, 2))]


def _average(view: Correlations) -> dict[str, Any]:
    return {
        measure: {"dates": _dates(means.index), "values": _rounded(means, 3)}
        for measure, means in view.average.items()
    }


def _fan(analysis: Analysis) -> dict[str, Any]:
    snapshot, fan = analysis.snapshot, analysis.outlook.fan
    past = snapshot.wide("level_robust").iloc[-max(12, snapshot.rows(_DAYS_BEFORE_FAN)) :]
    ahead = [fan[fan["sector"] == name].dropna(subset="forecast") for name in past.columns]
    return {
        "dates": _dates(past.index),
        "past": _rounded(past.T, 2),
        "ahead": [
            {"ends": _dates(pd.Index(rows["end"]))}
            | {name: _rounded(rows[name], 2) for name in ("horizon", "forecast", "lower", "upper")}
            for rows in ahead
        ],
    }


def _past_year(analysis: Analysis) -> dict[str, Any]:
    """What the first screen shows of each day of the last year."""
    snapshot, days, leaders = analysis.snapshot, analysis.days, analysis.moves.leaders
    dates = pd.DatetimeIndex(list(days))
    rows = analysis.past_year.assign(tone=[tone(row) for day in days.values() for row in day.rows])
    return {
        "dates": _dates(dates),
        "stories": [
            tell(day, snapshot)._asdict() | {"suspects": day.suspects} for day in days.values()
        ],
        "rows": _as_columns(rows, dates, _ROW_WORDS, _ROW_DIGITS),
        "leaders": _as_columns(leaders, dates, ["sector", "ticker"], _LEADER_DIGITS),
        "companies": snapshot.companies["name"]
        .reindex(leaders["ticker"].unique())
        .dropna()
        .to_dict(),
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


def _dates(dates: pd.Index) -> list[str]:
    return [str(text) for text in np.datetime_as_string(dates.to_numpy("datetime64[D]"))]


def _rounded(values: Any, digits: int) -> Any:
    rounded = np.asarray(values, dtype=float).round(digits)
    is_known = np.isfinite(rounded)
    numbers = rounded if digits else np.where(is_known, rounded, 0).astype(np.int64)
    return np.where(is_known, numbers, None).tolist()  # type: ignore[call-overload]
