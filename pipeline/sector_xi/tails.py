"""View: each sector's tails, from its factor-adjusted returns, and when they changed."""

import logging

import numpy as np
import pandas as pd

from sector_xi import moments
from sector_xi.config.method import Index
from sector_xi.errors import InputError
from sector_xi.factors.limits import without_extremes
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.aggregation import by_sector
from sector_xi.market.universe import MARKET
from sector_xi.store.history import History, Tables, View
from sector_xi.tables import sorted_codes

_log = logging.getLogger("sector_xi")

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


def estimate_moments_stage(history: History) -> Tables:
    """The tails over the `tail_period`, and the days on which they changed."""
    method = history.settings.index
    frequency = history.manifest.frequency
    first = tail_period(history.rows, method, frequency)
    contributions = history.contributions(first, columns=["sector", "residual"], compact=True)
    tails = sector_tails(contributions, method.min_stocks, history.settings.quality.fit_limit)
    _log.info("Estimated the tails of %d series from %s on.", len(tails), first.date())
    return {"tails": tails, "change_points": sector_change_points(history.rows, frequency)}


TAILS = View(("tails", "change_points"), estimate_moments_stage)


def tail_period(index: pd.DataFrame, method: Index, frequency: Frequency) -> pd.Timestamp:
    """The first day that counts: all do in full-sample mode, and otherwise the last window."""
    dates = pd.DatetimeIndex(index["date"].unique())
    if method.mode == "point-in-time":
        dates = dates[-to_rows(method.window, frequency) :]
    return dates[0]


def sector_tails(contributions: pd.DataFrame, min_stocks: int, fit_limit: float) -> pd.DataFrame:
    """By sector and for the market: MAE and BAE (random pairs), and the part that is shared."""
    day, dates = pd.factorize(contributions["date"], sort=True)
    stock, tickers = sorted_codes(contributions["ticker"])
    sector, names = sorted_codes(contributions["sector"])
    residuals = np.full((len(tickers), len(dates)), np.nan)
    residuals[stock, day] = contributions["residual"]
    residuals = without_extremes(residuals, fit_limit)
    codes = np.full(residuals.shape, -1, dtype=np.int16)
    codes[stock, day] = sector

    rows = []
    for code, name in enumerate([*names, MARKET]):
        inside = codes >= 0 if name == MARKET else codes == code
        days = np.flatnonzero(inside.any(axis=0))
        stocks = np.flatnonzero(inside.sum(axis=1) >= _LEAST_SHARE * len(days))
        row = {"sector": name, "start": dates[days[0]], "end": dates[days[-1]], "note": ""}
        row |= {"n_stocks": len(stocks), "n_days": len(days)}
        if len(stocks) < min_stocks or len(days) < _LEAST_DAYS:
            rows.append(row | {"note": "too few stocks or days"})
            continue
        cells = np.where(inside[stocks], residuals[stocks], np.nan)[:, days]
        y = pd.DataFrame(cells.T, columns=tickers[stocks], copy=False)
        try:
            test = moments.ellipticity_test(y) if len(stocks) > 1 else None
            mae = test.mae if test else moments.mae(y)
            row["degrees_of_freedom"] = mae.degrees_of_freedom
            for label, estimate in (("mae", mae), ("bae", moments.bae(y))):
                row |= {label: estimate.value, f"{label}_leptokurtosis": estimate.leptokurtosis}
            if test:
                row["shared_leptokurtosis"] = test.shared.leptokurtosis
                row["single_stock_leptokurtosis"] = mae.leptokurtosis - test.shared.leptokurtosis
                row["ellipticity_pvalue"] = test.pvalue
        except InputError as error:
            row["note"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows, columns=list(_TAIL_TYPES)).astype(_TAIL_TYPES)


def net_tail_weight(rows: pd.DataFrame, frequency: Frequency, limit: float) -> pd.DataFrame:
    """Dates by sectors: the surprises' mean square over the last quarter, net of their size.

    It is `mean(e²) / (pi/2 mean(|e|)²)`: 1 for Gaussian surprises of any scale, and higher where
    a few stocks or days stand out. A day with a surprise beyond `limit` does not count.
    """
    window = _regime_rows(frequency)
    level, typical = (by_sector(rows, name) for name in ("level", "level_typical"))
    is_wild = by_sector(rows, "top_share") * by_sector(rows, "xi2") > limit**2
    squares, sizes = (
        table.mask(is_wild).rolling(window, window // 2).mean() for table in (level**2, typical)
    )
    return (squares / sizes.where(sizes > 0) ** 2).where(level.notna())


def _regime_rows(frequency: Frequency) -> int:
    return max(6, to_rows(_SHORTEST_REGIME, frequency))


def sector_change_points(index: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """`sector`, `start`, and the median of `(level / level_typical)²` before and after.

    That ratio does not depend on the day's volatility, so a turbulent spell is no change.
    """
    level, typical = (by_sector(index, name) for name in ("level", "level_typical"))
    ratios = (level / typical.where(typical > 0)) ** 2
    shortest = _regime_rows(frequency)
    found = [
        moments.change_points(daily, min_size=shortest).assign(sector=str(name))
        for name, daily in ratios.items()
    ]
    types = {"sector": "str", "start": "datetime64[ns]", "before": "float64", "after": "float64"}
    return pd.concat(found, ignore_index=True)[list(types)].astype(types)
