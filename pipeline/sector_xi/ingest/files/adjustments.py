"""Adjust closes with the columns that a vendor gives for it, and say what remains unadjusted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.assemble import assemble
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.source import Source

# Splits and dividends are rare. A previous close that differs more often is something else.
_MOST_RESTATED = 0.2
_FEWEST_PRICES = 20
# In typical daily changes.
_LARGEST_CROSSING = 15
_FOR_SPLITS = {"split_divisor", "split_on_the_day"}
_FOR_BOTH = {"full_multiplier", "restated_close"}


def adjusted(
    values: pd.DataFrame, groups: list[Cells], source: Source
) -> tuple[pd.DataFrame, set[str]]:
    """The values, and the meanings of the columns that were applied to them.

    This follows the assembly, as a stock's days may be spread over many files.
    """
    meanings = {meaning for group in groups for meaning in group.adjustments}
    columns = {meaning: _column(meaning, values, groups, source) for meaning in meanings}
    if "restated_close" in columns:
        steps = (values.ffill().shift() / columns.pop("restated_close")).replace(np.inf, np.nan)
        is_restated = (steps - 1).abs() > 1e-6
        if is_restated.sum().sum() <= _MOST_RESTATED * steps.count().sum() > 0:
            return values * steps.where(is_restated & (steps > 0), 1).cumprod(), {"restated_close"}
    columns = {meaning: column.where(column > 0) for meaning, column in columns.items()}
    if "split_divisor" in columns:
        divisor = columns["split_divisor"]
        message = "the split factor is missing on {}, so those prices are left out."
        _report_gaps(values.notna() & divisor.isna(), message, source)
        values = values / divisor
    if "split_on_the_day" in columns:
        values = values / columns["split_on_the_day"].fillna(1).cumprod()
    for meaning in ("dividend_multiplier", "full_multiplier"):
        if meaning in columns:
            # Compustat leaves trfd empty for stocks that never paid, and before its record begins.
            factor = columns[meaning]
            message = "the adjustment factor is missing on {}, so a dividend on them is missed."
            _report_gaps(values.notna() & factor.isna() & factor.notna().any(), message, source)
            values = values * factor.ffill().bfill().fillna(1)
    return values, set(columns)


def _column(
    meaning: str, values: pd.DataFrame, groups: list[Cells], source: Source
) -> pd.DataFrame:
    """An adjusting column on the grid of the values. Files without it are left as they are."""
    neutral = np.nan if meaning != "split_divisor" else 1.0
    parts = [
        replace(group, values=group.adjustments.get(meaning, np.full_like(group.values, neutral)))
        for group in groups
    ]
    rule = "first" if source.options.duplicates == "first" else "last"
    quiet = replace(
        source, options=source.options.model_copy(update={"duplicates": rule}), findings=[]
    )
    return assemble(parts, quiet).reindex_like(values)


def _report_gaps(gaps: pd.DataFrame, problem: str, source: Source) -> None:
    if count := int(gaps.sum().sum()):
        days = f"{count} of the days of {name_some(gaps.columns[gaps.any()], 4)}"
        source.remark("missing_adjustment", "warning", problem.format(days))


def through_zero(prices: pd.DataFrame) -> pd.Index:
    """The stocks whose prices wander below zero, as they do once dividends are subtracted.

    Returns, codes for a missing price and signs that mark a quote all jump across zero instead.
    """
    found = []
    for name in prices.columns[(prices < 0).any()]:
        path = prices[name].dropna().to_numpy()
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
