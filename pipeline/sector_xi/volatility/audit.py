"""Hold the batch engine to account: `arch` refits a sample of its stocks."""

import zlib

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import SectorXiError
from sector_xi.volatility import arch_engine
from sector_xi.volatility.arch_engine import SeriesFit

_LOGLIK_TOLERANCE = 1e-3
# Within this much log-likelihood, a test at 5% could not tell two fits apart.
_SLIGHTLY_BETTER = 2.0


def audit_order(engines: np.ndarray, tickers: pd.Index, month: pd.Timestamp) -> Ints:
    """The rows that `batch` fitted, shuffled by their tickers and the month alone."""
    rows = np.flatnonzero(engines == "batch")
    label = f"{month:%Y-%m}"
    keys = [zlib.crc32(f"{label} {ticker}".encode()) for ticker in tickers[rows].tolist()]
    return rows[np.argsort(keys, kind="stable")]


def better_fit(
    series: Floats, params: Floats, claimed: float, model: str, order: int, name: str
) -> SeriesFit | None:
    """`arch`'s fit if it is slightly better than batch's `params`, and otherwise None.

    Raises if it is much better, or if `claimed` is not the log-likelihood of those parameters.
    """
    refit = arch_engine.fit_series(series, model, order)
    best = -np.inf if isinstance(refit, str) else refit.loglik
    found = arch_engine.loglik_at(series, model, order, params)
    if not abs(found - claimed) <= _LOGLIK_TOLERANCE:
        raise _disagreement(name, claimed, found)
    if best > claimed + _SLIGHTLY_BETTER:
        raise _disagreement(name, claimed, best)
    if isinstance(refit, str) or best <= claimed + _LOGLIK_TOLERANCE:
        return None
    return refit


def _disagreement(name: str, batch: float, arch: float) -> SectorXiError:
    return SectorXiError(
        f"The engines disagree on {name}: batch has a log-likelihood of {batch:.4f} and arch "
        f"{arch:.4f}. Nothing was published. Run again with --engine arch."
    )
