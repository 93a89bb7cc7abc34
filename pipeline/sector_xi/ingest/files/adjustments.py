"""Adjust closes with the columns that a vendor gives for it, and say what remains unadjusted."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.assemble import assemble
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.source import Source
from sector_xi.market.blocks import by_year
from sector_xi.market.grid import Grid
from sector_xi.tables import is_among

# Splits and dividends are rare. A previous close that differs more often is something else.
_MOST_RESTATED = 0.2
_FEWEST_PRICES = 20
# In typical daily changes.
_LARGEST_CROSSING = 15
_FOR_SPLITS = {"split_divisor", "split_on_the_day"}
_FOR_BOTH = {"full_multiplier", "restated_close"}

Running = Callable[[pd.DataFrame], pd.DataFrame]


def adjusted(values: Grid, groups: list[Cells], source: Source) -> tuple[Grid, set[str]]:
    """The values, and the meanings of the columns that were applied to them.

    This follows the assembly, as a stock's days may be spread over many files.
    """
    meanings = {meaning for group in groups for meaning in group.adjustments}
    columns = {meaning: _column(meaning, groups, source) for meaning in meanings}
    if "restated_close" in columns:
        steps = _restatements(values, columns.pop("restated_close"))
        if steps is not None:
            return _combined(values, steps, np.multiply, _product_so_far), {"restated_close"}
    columns = {
        meaning: column.refilled(year.where(year > 0) for year in column.years())
        for meaning, column in columns.items()
    }
    if "split_divisor" in columns:
        divisor = columns["split_divisor"]
        message = "the split factor is missing on {}, so those prices are left out."
        _report_gaps(values, divisor, values.tickers, message, source)
        values = _combined(values, divisor, np.divide)
    if "split_on_the_day" in columns:
        values = _combined(values, columns["split_on_the_day"], np.divide, _product_so_far)
    for meaning in ("dividend_multiplier", "full_multiplier"):
        if meaning in columns:
            # Compustat leaves trfd empty for stocks that never paid, and before its record begins.
            factor = columns[meaning]
            message = "the adjustment factor is missing on {}, so a dividend on them is missed."
            _report_gaps(values, factor, factor.lives.index, message, source)
            values = _combined(values, factor, np.multiply, pd.DataFrame.ffill, _earliest(factor))
    return values, set(columns)


def _column(meaning: str, groups: list[Cells], source: Source) -> Grid:
    """An adjusting column as a grid. Files without it are left as they are."""
    neutral = np.nan if meaning != "split_divisor" else 1.0
    parts = [
        replace(group, values=group.adjustments.get(meaning, np.full_like(group.values, neutral)))
        for group in groups
    ]
    rule = "first" if source.options.duplicates == "first" else "last"
    quiet = replace(
        source, options=source.options.model_copy(update={"duplicates": rule}), findings=[]
    )
    return assemble(parts, quiet)


class _Carry:
    """Each stock's last result so far, with which a running calculation enters the next year."""

    def __init__(self, start: pd.Series) -> None:
        self._last = start.astype(float)

    def run(self, year: pd.DataFrame, running: Running) -> pd.DataFrame:
        """The results for the row before the year, and for its own."""
        values = np.vstack([self._last[year.columns], year])
        results = running(pd.DataFrame(values, columns=year.columns))
        self._last[year.columns] = results.iloc[-1]
        return results


def _side_by_side(values: Grid, column: Grid) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    for _, rows in by_year(values.dates):
        days = values.dates[rows]
        tickers = values.tickers_during(days).union(column.tickers_during(days))
        yield values.frame(days, tickers), column.frame(days, tickers)


def _combined(
    values: Grid,
    column: Grid,
    operation: np.ufunc,
    running: Running | None = None,
    start: pd.Series | None = None,
) -> Grid:
    """The values times or over a column, or over what is `running` down it from a `start` of 1."""
    carry = _Carry(pd.Series(start, values.tickers, dtype=float).fillna(1))
    return values.refilled(
        operation(own, (carry.run(other, running)[1:] if running else other).to_numpy())
        for own, other in _side_by_side(values, column)
    )


def _product_so_far(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.fillna(1).cumprod()


def _earliest(column: Grid) -> pd.Series:
    first = column.lives["first"]
    return pd.Series(column.at(pd.Index(first), first.index), first.index)


def _restatements(prices: Grid, previous: Grid) -> Grid | None:
    """The last price over its restatement, where they differ. None if they too often do."""
    carry = _Carry(pd.Series(np.nan, prices.tickers))
    restated = prices.refilled([])
    differing = 0
    compared = 0
    for own, other in _side_by_side(prices, previous):
        last = carry.run(own, pd.DataFrame.ffill)[:-1].set_axis(own.index)
        steps = (last / other).replace(np.inf, np.nan)
        is_restated = (steps - 1).abs() > 1e-6
        differing += int(is_restated.sum().sum())
        compared += int(steps.count().sum())
        restated = restated.with_years(steps.where(is_restated & (steps > 0)))
    return restated if differing <= _MOST_RESTATED * compared > 0 else None


def _report_gaps(values: Grid, column: Grid, among: pd.Index, problem: str, source: Source) -> None:
    yearly = [(own.notna() & other.isna()).sum() for own, other in _side_by_side(values, column)]
    gaps = pd.concat(yearly).groupby(level=0).sum()
    gaps = gaps[(gaps > 0) & is_among(gaps.index, among)]
    if len(gaps):
        days = f"{gaps.sum()} of the days of {name_some(gaps.index, 4)}"
        source.remark("missing_adjustment", "warning", problem.format(days))


def through_zero(prices: Grid, negative: pd.Index) -> pd.Index:
    """Of those with a `negative` price, the stocks that wander below zero.

    Prices do so once dividends are subtracted. Returns, codes for a missing price and signs that
    mark a quote all jump across zero instead.
    """
    found = []
    for name, own in (column for band in prices.bands(negative) for column in band.items()):
        path = own.dropna().to_numpy()
        steps = np.abs(np.diff(path))
        if len(path) < _FEWEST_PRICES or len(set(path[path < 0])) < 2 or (path < 0).all():
            continue
        is_smooth = steps.mean() < 0.6 * np.abs(path - path.mean()).mean()
        largest_crossing = steps[np.diff(path < 0)].max()
        if is_smooth and largest_crossing <= _LARGEST_CROSSING * np.median(steps[steps > 0]):
            found.append(name)
    return pd.Index(found)


def warn_of_subtraction(stocks: pd.Index, source: Source) -> None:
    """For the result of `through_zero`."""
    if len(stocks):
        source.remark(
            "adjusted_by_subtraction",
            "warning",
            f"the prices of {name_some(stocks, 4)} pass through zero, so they were adjusted by "
            "subtraction of dividends. All their returns are therefore too large, as are those of "
            "the vendor's other stocks that paid any. Use prices adjusted by ratio, or returns.",
        )


def warn_of_unadjusted(groups: list[Cells], applied: set[str], source: Source) -> None:
    """Naming the column in the settings says that the user knows what it holds."""
    if source.options.value_column:
        return
    plain: dict[str, str] = {}
    without_dividends: dict[str, str] = {}
    for group in groups:
        layout, own = group.origin.layout, applied & group.adjustments.keys()
        if own & _FOR_BOTH or own >= {"split_divisor", "dividend_multiplier"}:
            continue
        for series in group.origin.series:
            key, is_long = words.key(series.field), layout.ticker_column is not None
            heading = layout.headings[series.value_column] if is_long else series.field
            if key in words.WITHOUT_DIVIDENDS or own & _FOR_SPLITS:
                without_dividends[series.name or heading] = heading
            elif key in (*words.CLOSE, *words.PRICE):
                plain[series.name or heading] = heading
    fields = {series.field for group in groups for series in group.origin.series}
    for found, problem in (
        (
            plain,
            "only a plain close, no adjusted price ({}). Unless the vendor has adjusted it, splits "
            "and dividends will look like losses.",
        ),
        (
            without_dividends,
            "the values allow for splits only ({}), so dividends will look like losses, as they "
            "do in a plain close.",
        ),
    ):
        if found:
            heading = next(iter(found.values())).removeprefix("Datastream ")
            message = problem.format(name_some(found, 4))
            # Where other stocks have a better column, naming this one would lose it.
            if len(set(map(words.key, fields))) == 1:
                message += f" To accept that, set {source.setting('value_column')} to {heading!r}."
            source.remark("plain_close", "warning", message)
