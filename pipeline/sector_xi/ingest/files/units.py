"""Prices or returns, percent or decimals: settled from all the values."""

import numpy as np
import pandas as pd

from sector_xi.frequency import (
    FEW_ROWS,
)
from sector_xi.ingest.files.source import Source
from sector_xi.market.units import (
    SURELY_DECIMAL,
    SURELY_PERCENT,
    WILDEST_DAY,
    nonzero_sample,
    typical_daily_move,
)

_BEYOND_PERCENT = 20


def looks_like_gross_returns(values: pd.DataFrame) -> bool:
    """`1 + r` passes for a price near 1, but does not remember yesterday."""
    first = values.iloc[:, :20]
    if len(first) < 30 or not abs(first.median().median() - 1) < 0.02:
        return False
    return bool((first.diff().var() > 1.5 * first.var()).mean() > 0.5)


def in_percent(values: pd.DataFrame, percent_signs: bool, source: Source) -> bool:
    unit = source.options.unit or ("percent" if percent_signs else None)
    if unit is None:
        move, sample = typical_daily_move(values, source.frequency), nonzero_sample(values)
        impossible = float(np.mean(sample < -1)) if len(sample) else 0.0
        if move > _BEYOND_PERCENT:
            raise source.error(
                f"a typical value is {np.median(np.abs(sample)):.3g}, too large even for percent. "
                "If these are basis points, divide them by 100."
            )
        # In a crash the typical stock loses 12% in a day, but none over 100%.
        is_short = len(values) < FEW_ROWS and values.shape[1] >= 10
        could_be_crash = is_short and move < WILDEST_DAY and impossible == 0
        if move > SURELY_DECIMAL and (
            impossible > 0 or (move > SURELY_PERCENT and not could_be_crash)
        ):
            unit = "percent"
        elif move <= SURELY_DECIMAL and impossible < 0.01:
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
