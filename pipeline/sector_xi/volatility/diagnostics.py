"""How well the factor and variance models describe one stock, from statsmodels' regressions."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sector_xi.arrays import Floats

ARCH_LM_LAGS = 5


class Diagnostics(NamedTuple):
    r_squared: float
    arch_lm: float
    arch_lm_pvalue: float


def diagnose_fit(excess: Floats, factors: Floats, standardised: Floats) -> Diagnostics:
    """R² of the factor regression, and Engle's test for ARCH left in `z / sqrt(h)`."""
    from scipy.special import chdtrc

    observed = ~np.isnan(standardised)
    r_squared = _r_squared(excess[observed], factors.compress(observed, axis=0))
    # As `het_arch`, which would spend as long again on an F test.
    squares = standardised[observed] ** 2
    lags = min(ARCH_LM_LAGS, len(squares) // 5)
    earlier = sliding_window_view(squares[:-1], lags)[:, ::-1]
    statistic = len(earlier) * _r_squared(squares[lags:], earlier)
    # Rounding can leave an R² of zero just below it.
    return Diagnostics(r_squared, statistic, float(chdtrc(lags, np.maximum(statistic, 0.0))))


def _r_squared(y: Floats, regressors: Floats) -> float:
    """Of a regression with a constant."""
    from statsmodels.regression.linear_model import OLS

    design = np.ones((len(y), 1 + regressors.shape[1]))
    design[:, 1:] = regressors
    # With `hasconst`, searching the design for its constant would take a third of the time.
    fit = OLS(y, design, hasconst=False).fit()
    return float(1 - fit.ssr / fit.centered_tss)
