"""Prices or returns, percent or decimals: settled from all the values."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.frequency import TRADING_DAYS, Frequency, infer_frequency
from sector_xi.ingest.files.layout import Kind
from sector_xi.ingest.files.source import Source

# The median size of a daily move: stocks and factors are at 0.002 to 0.03 in decimals.
_SURELY_DECIMAL = 0.05
_SURELY_PERCENT = 0.12
_BEYOND_PERCENT = 20
_SAMPLE = 2_000_000
# In fewer rows than this, one holiday or one wild day can decide what looks typical.
FEW_ROWS = 6
_WILDEST_DAY = 0.25
_LONGEST_HOLIDAY = 12


def likely_frequency(dates: pd.Index, expected: Frequency | None) -> Frequency:
    """As `infer_frequency`, but a few rows around a holiday are not taken for weeks."""
    if len(dates) < 2:
        return expected or "daily"
    if len(dates) < FEW_ROWS:
        shortest = np.diff(dates.to_numpy()).min() / np.timedelta64(1, "D")
        spans_holiday = len(dates) == 2 and shortest <= _LONGEST_HOLIDAY and shortest != 7
        if shortest <= 4 or (expected == "daily" and spans_holiday):
            return "daily"
    return infer_frequency(dates)


def apparent_kind(values: pd.DataFrame) -> Kind | None:
    """Returns are negative about half the time, and prices never. None if too few to tell."""
    sample = _nonzero(values)
    negative = float(np.mean(sample < 0)) if len(sample) else 0.0
    if negative > 0.2:
        return "returns"
    if len(values) < FEW_ROWS and len(sample) and np.median(sample) < _WILDEST_DAY:
        # On one day, every stock may rise.
        return None
    return "prices" if len(sample) >= 12 and negative < 0.02 else None


def prices_among(returns: pd.DataFrame) -> pd.Index:
    """Columns that gain more, every single period, than any deposit does."""
    return returns.columns[(returns.min() > _SURELY_DECIMAL) & (returns.count() >= 12)]


def looks_like_gross_returns(values: pd.DataFrame) -> bool:
    """`1 + r` passes for a price near 1, but does not remember yesterday."""
    first = values.iloc[:, :20]
    if len(first) < 30 or not abs(first.median().median() - 1) < 0.02:
        return False
    return bool((first.diff().var() > 1.5 * first.var()).mean() > 0.5)


def typical_daily_move(values: pd.DataFrame, frequency: Frequency | None = None) -> float:
    sample = _nonzero(values)
    days = TRADING_DAYS[likely_frequency(values.index, frequency)]
    return float(np.median(np.abs(sample)) / np.sqrt(days)) if len(sample) else 0.0


def looks_like_percent(values: pd.DataFrame) -> bool:
    return typical_daily_move(values) > _SURELY_PERCENT


def in_percent(values: pd.DataFrame, percent_signs: bool, source: Source) -> bool:
    unit = source.options.unit or ("percent" if percent_signs else None)
    if unit is None:
        move, sample = typical_daily_move(values, source.frequency), _nonzero(values)
        impossible = float(np.mean(sample < -1)) if len(sample) else 0.0
        if move > _BEYOND_PERCENT:
            raise source.error(
                f"a typical value is {np.median(np.abs(sample)):.3g}, too large even for percent. "
                "If these are basis points, divide them by 100."
            )
        # In a crash the typical stock loses 12% in a day, but none over 100%.
        is_short = len(values) < FEW_ROWS and values.shape[1] >= 10
        could_be_crash = is_short and move < _WILDEST_DAY and impossible == 0
        if move > _SURELY_DECIMAL and (
            impossible > 0 or (move > _SURELY_PERCENT and not could_be_crash)
        ):
            unit = "percent"
        elif move <= _SURELY_DECIMAL and impossible < 0.01:
            unit = "decimal"
        else:
            raise source.error(
                f"a typical value is {np.median(np.abs(sample)):.3g} and the lowest "
                f"{sample.min():.3g}, which could be percent or decimals. "
                f"Set {source.setting('unit')} to percent or decimal.",
                f"columns {values.columns[0]} to {values.columns[-1]}",
            )
    source.understood["unit"] = unit
    return unit == "percent"


def _nonzero(values: pd.DataFrame) -> Floats:
    """The values that are neither zero nor missing; of a large panel, from evenly spaced days."""
    sample: Floats = values.to_numpy(dtype=float)[:: max(1, values.size // _SAMPLE)]
    return sample[np.abs(sample) > 0]
