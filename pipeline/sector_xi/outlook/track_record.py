"""How past forecasts fared, against the plain alternatives."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.frequency import Frequency, to_rows
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.outlook.levels import LevelForecasts
from sector_xi.outlook.panel import StockPanel

PLAIN_MEAN_DAYS = 65
PLAIN_HALF_LIFE = 42
LEVEL_RECORD_TYPES = {
    "horizon": "int64",
    "since": "datetime64[ns]",
    "days": "int64",
    "coverage": "float64",
    "above": "float64",
    "error_saved": "float64",
}
STOCK_RECORD_TYPES = {
    "method": "str",
    "since": "datetime64[ns]",
    "days": "int64",
    "log_score": "float64",
    "beyond_3_sigma": "float64",
}

_LEAST_DAYS = 20
_LEAST_PLAIN_MEAN_ROWS = 12
# One wrong price would otherwise decide the comparison. This is ten standard deviations.
_LARGEST_SCORED_SQUARE = 100.0


def plain_mean_rows(frequency: Frequency) -> int:
    return max(to_rows(PLAIN_MEAN_DAYS, frequency), _LEAST_PLAIN_MEAN_ROWS)


def level_record(
    levels: pd.DataFrame, horizons: list[LevelForecasts], frequency: Frequency
) -> pd.DataFrame:
    """For each horizon, over all sectors: how the bands held, and the squared log error saved."""
    window, rows = plain_mean_rows(frequency), []
    plain = np.sqrt((levels**2).rolling(window, min_periods=window // 2).mean().to_numpy())
    for one in horizons:
        scored = ~np.isnan(one.forecast + one.outcome) & (plain > 0)
        days = levels.index[scored.any(axis=1)]
        if len(days) < _LEAST_DAYS:
            continue
        outcome = one.outcome[scored]
        above, below = outcome > one.upper[scored], outcome < one.lower[scored]
        ours, theirs = (np.mean(np.log(f[scored] / outcome) ** 2) for f in (one.forecast, plain))
        saved = 1 - ours / theirs if theirs else np.nan
        rows.append(
            (one.horizon, days[0], len(days), np.mean(~above & ~below), above.mean(), saved)
        )
    return pd.DataFrame(rows, columns=list(LEVEL_RECORD_TYPES)).astype(LEVEL_RECORD_TYPES)


def stock_record(panel: StockPanel, forecast: Floats, first_row: int) -> pd.DataFrame:
    """The Gaussian log score from `first_row` on, of each method on the same stocks and days."""
    squares = panel.residual**2
    # Capped like the outlook's own inputs, so that a wrong price does not flatter the outlook.
    capped = np.minimum(squares, _LARGEST_SCORED_SQUARE * panel.variance)
    plain = delayed(weighted_mean(capped, PLAIN_HALF_LIFE), 1)
    scored = ~np.isnan(squares) & (plain > 0)
    scored &= (~np.isnan(squares)).cumsum(axis=0) > _LEAST_DAYS
    scored[:first_row] = False
    days, rows = panel.dates[np.flatnonzero(scored.any(axis=1))], []
    methods = {"outlook": forecast, "model": panel.variance, "weighted_mean": plain}
    for method, variance in methods.items() if len(days) >= _LEAST_DAYS else ():
        surprise = squares[scored] / variance[scored]
        loss = np.log(2 * np.pi * variance[scored]) + np.minimum(surprise, _LARGEST_SCORED_SQUARE)
        rows.append((method, days[0], len(days), -loss.mean() / 2, np.mean(surprise > 9)))
    return pd.DataFrame(rows, columns=list(STOCK_RECORD_TYPES)).astype(STOCK_RECORD_TYPES)
