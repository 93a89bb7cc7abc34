"""Stand-ins for factors that are not yet published. Arrays hold a row for each day."""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.factors.outliers import day_by_day
from sector_xi.factors.ridge import COLUMNS_AT_ONCE, ridge_estimates

PANEL_PENALTY = 0.5
REMAINDER_PENALTY = 2.0
LEAST_PROXY_DAYS = 60
_LATELY = 10
# In standard deviations of the fund's own return.
_IMPLAUSIBLE = 6.0


def estimate_factors(
    window_factors: Floats,
    window_returns: Floats,
    returns: Floats,
    window_proxies: Floats | None = None,
    proxies: Floats | None = None,
) -> Floats:
    """Estimate each day's factors from that day's excess returns, with weights from the window.

    On a day with every proxy, least squares on the proxies comes first, and ridge regression on
    the part of the panel that they leave unexplained supplies the remainder. On other days it
    is ridge regression on the panel alone.
    """
    known = ~np.isnan(window_factors).any(axis=1)
    estimate = np.full((len(returns), window_factors.shape[1]), np.nan)
    alone = np.ones(len(returns), dtype=bool)
    if window_proxies is not None and proxies is not None:
        learn = known & ~np.isnan(window_proxies).any(axis=1)
        if learn.sum() >= max(LEAST_PROXY_DAYS, 3 * proxies.shape[1]):
            alone[:] = np.isnan(proxies).any(axis=1)
            estimate[~alone] = _with_proxies(
                window_factors[learn],
                window_returns[learn],
                returns[~alone],
                window_proxies[learn],
                proxies[~alone],
            )
    panel = window_returns if known.all() else window_returns[known]
    estimate[alone] = _ridge(window_factors[known], panel, returns[alone], PANEL_PENALTY)
    return estimate


def plausible_proxies(
    window_factors: Floats, window_proxies: Floats, factors: Floats, proxies: Floats
) -> Floats:
    """The proxies, with NaN where they are stale or the stocks' `factors` rule their move out."""
    learn = ~np.isnan(window_factors).any(axis=1) & ~np.isnan(window_proxies).any(axis=1)
    if learn.sum() < LEAST_PROXY_DAYS:
        return proxies
    exposures = np.linalg.lstsq(window_factors[learn], window_proxies[learn])[0]
    errors = np.abs(proxies - day_by_day(factors, exposures))
    is_wild = errors > _IMPLAUSIBLE * window_proxies[learn].std(axis=0)
    is_stale = (np.ptp(proxies, axis=1, keepdims=True) == 0) & (proxies.shape[1] > 1)
    return np.where(is_wild | is_stale, np.nan, proxies)


def _with_proxies(
    factors: Floats,
    window_returns: Floats,
    returns: Floats,
    window_proxies: Floats,
    proxies: Floats,
) -> Floats:
    weights = np.linalg.lstsq(window_proxies, factors)[0]
    exposures = np.linalg.lstsq(window_proxies, np.nan_to_num(window_returns))[0]
    for stock in np.flatnonzero(np.isnan(window_returns).any(axis=0)):
        days = ~np.isnan(window_returns[:, stock])
        exposures[:, stock] = np.linalg.lstsq(window_proxies[days], window_returns[days, stock])[0]
    remainder = _ridge(
        factors - window_proxies @ weights,
        window_returns - window_proxies @ exposures,
        returns - day_by_day(proxies, exposures),
        REMAINDER_PENALTY,
    )
    estimate: Floats = day_by_day(proxies, weights) + remainder
    return estimate


def _ridge(targets: Floats, window: Floats, new: Floats, penalty: float) -> Floats:
    """Ridge on standardised columns, each day on the stocks observed on it."""
    scale = _root_mean_squares(window)
    usable = scale > 0
    x = window[:, usable]
    x /= scale[usable]
    quoted = np.isfinite(x)
    np.copyto(x, 0.0, where=~quoted)
    # A stock that had stopped trading by the end of the window is most likely delisted.
    is_trading = np.asarray(quoted[-_LATELY:].any(axis=0))
    return ridge_estimates(x, targets, penalty * len(x), new[:, usable] / scale[usable], is_trading)


def _root_mean_squares(window: Floats) -> Floats:
    """Of each column, without its missing days; 0 where it has no other."""
    means = []
    for columns in np.array_split(window, 1 + window.shape[1] // COLUMNS_AT_ONCE, axis=1):
        # Stored by day, the sum has the same last bit however the window is stored.
        squares = np.square(columns, order="C")
        quoted = np.isfinite(squares)
        np.copyto(squares, 0.0, where=~quoted)
        means.append(squares.sum(axis=0) / np.maximum(np.count_nonzero(quoted, axis=0), 1))
    return np.asarray(np.sqrt(np.concatenate(means)))
