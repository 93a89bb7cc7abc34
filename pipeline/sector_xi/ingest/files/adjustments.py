"""Adjust closes with the columns that a vendor gives for it, and say what remains unadjusted."""

from collections.abc import Iterator
from itertools import product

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
# A smaller step of a factor's logarithm is lost in the day's move.
_CLEAR_STEP = 0.15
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
    unused = set()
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
            elif meaning == "restated_close":
                steps = _restatements(band).where(lambda step: abs(step - 1) > 1e-6, 1)
                values = values * steps.groupby(stocks).cumprod()
            else:
                # Compustat leaves trfd empty for stocks that never paid, and before its record.
                factor = column.groupby(stocks).ffill().groupby(stocks).bfill()
                is_gap &= factor.notna() & (meaning not in _FOR_SPLITS)
                problem = "the adjustment factor is missing on {}, so a dividend on them is missed."
                gaps.setdefault(problem, []).append(stocks[is_gap].value_counts())
                if meaning != "dividend_multiplier":
                    factor = _shown_factor(values, column, stocks)
                    unused |= {meaning} & _FOR_BOTH if factor.hasnans else set()
                values = values * factor.fillna(1)
        cells.loc[band.index, "value"] = values
    for problem, counts in gaps.items():
        if len(days := pd.concat(counts).loc[lambda count: count > 0].sort_index()):
            which = f"{days.sum()} of the days of {name_some(days.index, 4)}"
            source.remark("missing_adjustment", "warning", problem.format(which))
    return applied - unused


def bands(cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows of a few stocks at a time, oldest first."""
    stocks = cells["ticker"].cat.codes.to_numpy()
    count = len(cells["ticker"].cat.categories)
    width = max(1, count * _ROWS_IN_A_BAND // len(cells))
    for first in range(0, count, width):
        yield cells[(stocks >= first) & (stocks < first + width)].sort_values("day", kind="stable")


def _restatements(band: pd.DataFrame) -> pd.Series:
    """The last price over the previous close as the exchange has restated it."""
    last = band["value"].groupby(band["ticker"]).ffill()
    steps = last.groupby(band["ticker"]).shift() / band["restated_close"]
    return steps.where(np.isfinite(steps) & (steps > 0))


def _is_restated(cells: pd.DataFrame) -> bool:
    differing = compared = 0
    for steps in map(_restatements, bands(cells)):
        differing += int((abs(steps - 1) > 1e-6).sum())
        compared += int(steps.count())
    return differing <= _MOST_RESTATED * compared > 0


def _shown_factor(values: pd.Series, column: pd.Series, stocks: pd.Series) -> pd.Series:
    """A column's multiplier as the prices bear it out, or NaN where they already allow for it.

    It may be cumulative or of the day, and a multiplier or a divisor. The reading that best undoes
    the large moves holds; failing those, that whose steps are least, and upward as dividends are.
    """
    moves = np.log(values[values > 0]).groupby(stocks).diff()
    daily = np.log(column.fillna(1)).groupby(stocks).cumsum()
    # The usual reading comes first, to win a tie. Splits that are mostly empty are of the day.
    daily *= -1 if column.name == "split_on_the_day" else 1
    forms = [np.log(column.groupby(stocks).ffill().groupby(stocks).bfill().fillna(1)), daily]
    if column.name in _FOR_SPLITS:
        forms = [daily] if column.isna().mean() >= 0.5 else forms[::-1]
    readings: list[pd.Series] = []
    fits = pd.DataFrame()
    for form, sign in product(forms, (1, -1)):
        steps = sign * form[values > 0].groupby(stocks).diff().fillna(form if form is daily else 0)
        is_clear = abs(steps) > (0 if column.name == "split_ratio" else _CLEAR_STEP)
        gains = (abs(moves) - abs(moves + steps)).where(is_clear, (steps - 2 * abs(steps)) / 1e7)
        fits[len(readings)] = gains.groupby(stocks, observed=False).sum()
        readings.append(sign * form)
    # No reading at all is the last resort. A stock follows the others, unless it clearly differs.
    fits["none"] = -0.01 / len(fits)
    fits[fits.sum().idxmax()] += _CLEAR_STEP
    chosen = fits.to_numpy().argmax(axis=1)[stocks.cat.codes]
    return pd.Series(np.exp(np.choose(chosen, [*readings, np.nan])), values.index)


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
