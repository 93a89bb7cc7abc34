"""Stage: each sector's tails, from its factor-adjusted returns, and when they changed."""

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from sector_xi import moments
from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.smoothing import by_sector
from sector_xi.ingest.universe import MARKET

# Any two stocks with this share of the days have days in common, as pairs for the BAE need.
_LEAST_SHARE = 0.6
_LEAST_DAYS = 20
_SHORTEST_REGIME = 65
_TAIL_TYPES = {
    "sector": "str",
    "start": "datetime64[ns]",
    "end": "datetime64[ns]",
    "n_stocks": "int64",
    "n_days": "int64",
    "mae": "float64",
    "bae": "float64",
    "mae_leptokurtosis": "float64",
    "bae_leptokurtosis": "float64",
    "degrees_of_freedom": "float64",
    "note": "str",
    "shared_leptokurtosis": "float64",
    "single_stock_leptokurtosis": "float64",
    "ellipticity_pvalue": "float64",
}


def tail_period(index: pd.DataFrame, method: Method, frequency: Frequency) -> pd.Timestamp:
    """The first day that counts: all do in full-sample mode, and otherwise the last window."""
    dates = pd.DatetimeIndex(index["date"].unique())
    if method.index.mode == "point-in-time":
        dates = dates[-to_rows(method.index.window, frequency) :]
    return dates[0]


def sector_tails(contributions: list[pd.DataFrame], min_stocks: int) -> pd.DataFrame:
    """By sector and for the market: MAE and BAE (random pairs), and the part that is shared."""
    parts = [part for part in contributions if len(part)]
    day, dates = pd.factorize(pd.concat(part["date"] for part in parts), sort=True)
    (stock, tickers), (sector, names) = (_codes(parts, name) for name in ("ticker", "sector"))
    residuals = np.full((len(tickers), len(dates)), np.nan)
    residuals[stock, day] = np.concatenate([part["residual"] for part in parts])
    codes = np.full(residuals.shape, -1, dtype=np.int16)
    codes[stock, day] = sector

    rows = []
    for code, name in enumerate([*names, MARKET]):
        inside = codes >= 0 if name == MARKET else codes == code
        days = np.flatnonzero(inside.any(axis=0))
        if len(days) == 0:
            continue
        stocks = np.flatnonzero(inside.sum(axis=1) >= _LEAST_SHARE * len(days))
        row = {"sector": name, "start": dates[days[0]], "end": dates[days[-1]], "note": ""}
        row |= {"n_stocks": len(stocks), "n_days": len(days)}
        if len(stocks) < min_stocks or len(days) < _LEAST_DAYS:
            rows.append(row | {"note": "too few stocks or days"})
            continue
        cells = np.where(inside[stocks], residuals[stocks], np.nan)[:, days]
        y = pd.DataFrame(cells.T, columns=tickers[stocks], copy=False)
        try:
            for label, estimator in (("mae", moments.mae), ("bae", moments.bae)):
                estimate = estimator(y)
                row |= {label: estimate.value, f"{label}_leptokurtosis": estimate.leptokurtosis}
                row.setdefault("degrees_of_freedom", estimate.degrees_of_freedom)
            test = moments.ellipticity_test(y)
            row["shared_leptokurtosis"] = test.shared.leptokurtosis
            row["single_stock_leptokurtosis"] = test.mae.leptokurtosis - test.shared.leptokurtosis
            row["ellipticity_pvalue"] = test.pvalue
        except InputError as error:
            row["note"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows, columns=list(_TAIL_TYPES)).astype(_TAIL_TYPES)


def _codes(parts: list[pd.DataFrame], column: str) -> tuple[np.ndarray, pd.Index]:
    joined = union_categoricals([part[column] for part in parts], sort_categories=True)
    return joined.codes, joined.categories


def net_tail_weight(index: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """Dates by sectors: the surprises' mean square over the last quarter, net of their size.

    It is `mean(e²) / (pi/2 mean(|e|)²)`: 1 for Gaussian surprises of any scale, and higher where
    a few stocks or days stand out.
    """
    window = _regime_rows(frequency)
    level, typical = (by_sector(index, name) for name in ("level", "level_typical"))
    squares, sizes = (
        table.rolling(window, min_periods=window // 2).mean() for table in (level**2, typical)
    )
    return (squares / sizes.where(sizes > 0) ** 2).where(level.notna())


def _regime_rows(frequency: Frequency) -> int:
    return max(6, to_rows(_SHORTEST_REGIME, frequency))


def sector_change_points(index: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """`sector`, `start`, and the median of `(level / level_typical)²` before and after.

    That ratio does not depend on the day's volatility, so a turbulent spell is no change.
    """
    level, typical = (by_sector(index, name) for name in ("level", "level_typical"))
    ratios, shortest = (level / typical.where(typical > 0)) ** 2, _regime_rows(frequency)
    found = [
        moments.change_points(daily, min_size=shortest).assign(sector=str(name))
        for name, daily in ratios.items()
    ]
    types = {"sector": "str", "start": "datetime64[ns]", "before": "float64", "after": "float64"}
    return pd.concat(found, ignore_index=True)[list(types)].astype(types)
