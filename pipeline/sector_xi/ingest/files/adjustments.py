"""Adjust closes with the columns that a vendor gives for it, and say what remains unadjusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import key

# Splits and dividends are rare. A previous close that differs more often is something else.
_MOST_RESTATED = 0.2
_ROWS_IN_A_BAND = 2_000_000
_FOR_SPLITS = {"split_divisor", "split_on_the_day", "split_ratio"}
_FOR_BOTH = {"full_multiplier", "restated_close"}
_PLAIN_CLOSE = (
    "only a plain close, no adjusted price ({}). Unless the vendor has adjusted it, splits and "
    "dividends will look like losses."
)
_SPLITS_ONLY = (
    "the values allow for splits only ({}), so dividends will look like losses, as they do in "
    "a plain close."
)


def adjust(cells: pd.DataFrame, source: Source) -> set[str]:
    """Change the values in place, and give the meanings of the columns that were applied.

    This follows the joining, as a stock's days may be spread over many files.
    """
    applied = set(cells.columns) & set(words.ADJUSTMENTS)
    if "restated_close" in applied:
        applied = {"restated_close"} if _is_restated(cells) else applied - {"restated_close"}
    gaps: dict[str, list[pd.Series]] = {}
    for band in bands(cells) if applied else ():
        values = band["value"]
        stocks = band["ticker"]
        for meaning in (one for one in words.ADJUSTMENTS if one in applied):
            column = band[meaning].where(band[meaning] > 0)
            is_gap = values.notna() & column.isna()
            if meaning == "split_divisor":
                values = values / column
                problem = "the split factor is missing on {}, so those prices are left out."
                gaps.setdefault(problem, []).append(stocks[is_gap].value_counts())
            elif meaning == "split_on_the_day":
                values = values / column.fillna(1).groupby(stocks).cumprod()
            elif meaning == "split_ratio":
                values = values * _shown_splits(values, column, stocks).groupby(stocks).cumprod()
            elif meaning == "restated_close":
                steps = _restatements(band).where(lambda step: abs(step - 1) > 1e-6, 1)
                values = values * steps.groupby(stocks).cumprod()
            else:
                # Compustat leaves trfd empty for stocks that never paid, and before its record.
                factor = column.groupby(stocks).ffill().groupby(stocks).bfill()
                values = values * factor.fillna(1)
                problem = "the adjustment factor is missing on {}, so a dividend on them is missed."
                gaps.setdefault(problem, []).append(stocks[is_gap & factor.notna()].value_counts())
        cells.loc[band.index, "value"] = values
    for problem, counts in gaps.items():
        if len(days := pd.concat(counts).loc[lambda count: count > 0].sort_index()):
            which = f"{days.sum()} of the days of {name_some(days.index, 4)}"
            source.remark("missing_adjustment", "warning", problem.format(which))
    return applied


def bands(cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows of a few stocks at a time, oldest first."""
    stocks = cells["ticker"].cat.codes.to_numpy()
    count = len(cells["ticker"].cat.categories)
    width = max(1, count * _ROWS_IN_A_BAND // len(cells))
    for first in range(0, count, width):
        yield cells[(stocks >= first) & (stocks < first + width)].sort_values("day", kind="stable")


def _previous(values: pd.Series, stocks: pd.Series) -> pd.Series:
    return values.groupby(stocks).ffill().groupby(stocks).shift()


def _restatements(band: pd.DataFrame) -> pd.Series:
    """The last price over the previous close as the exchange has restated it."""
    steps = _previous(band["value"], band["ticker"]) / band["restated_close"]
    return steps.where(np.isfinite(steps) & (steps > 0))


def _is_restated(cells: pd.DataFrame) -> bool:
    differing = compared = 0
    for steps in map(_restatements, bands(cells)):
        differing += int((abs(steps - 1) > 1e-6).sum())
        compared += int(steps.count())
    return differing <= _MOST_RESTATED * compared > 0


def _shown_splits(values: pd.Series, ratios: pd.Series, stocks: pd.Series) -> pd.Series:
    """The ratios as a stock's prices bear them out.

    Some files give a split of two for one as 2, others as 0.5, and others beside closes that
    already allow for it. The reading that leaves the smallest moves holds.
    """
    ratios = ratios.fillna(1)
    moves = np.log((values / _previous(values, stocks)).where(lambda gross: gross > 0))
    powers = (1, 0, -1)
    left = pd.DataFrame({power: abs(moves + power * np.log(ratios)) for power in powers})
    return ratios ** left.groupby(stocks).transform("sum").idxmin(axis=1)


def warn_of_unadjusted(parts: list[Cells], applied: set[str], source: Source) -> None:
    """Naming the column in the settings says that the user knows what it holds."""
    found: dict[str, dict[str, str]] = {_PLAIN_CLOSE: {}, _SPLITS_ONLY: {}}
    for part in parts:
        layout = part.layout
        own = applied & part.columns.keys()
        is_adjusted = own & _FOR_BOTH or own >= {"split_divisor", "dividend_multiplier"}
        for series in () if is_adjusted or source.options.value_column else part.series:
            is_long = layout.ticker_column is not None
            heading = layout.headings[series.value_column] if is_long else series.field
            if words.means(series.field, "price_return", "split_adjusted") or own & _FOR_SPLITS:
                found[_SPLITS_ONLY][series.name or heading] = heading
            elif words.means(series.field, "close", "price"):
                found[_PLAIN_CLOSE][series.name or heading] = heading
    fields = {key(series.field) for part in parts for series in part.series}
    for problem, headings in found.items():
        if headings:
            heading = next(iter(headings.values())).removeprefix("Datastream ")
            advice = f" To accept that, set read.*.value_column to {heading!r}."
            # Where other stocks have a better column, naming this one would lose it.
            message = problem.format(name_some(headings, 4)) + advice * (len(fields) == 1)
            source.remark("plain_close", "warning", message)
