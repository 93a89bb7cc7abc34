"""How well the factor and variance models describe one stock, from statsmodels."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats

ARCH_LM_LAGS = 5


class Diagnostics(NamedTuple):
    r_squared: float
    arch_lm: float
    arch_lm_pvalue: float


def diagnose_fit(excess: Floats, factors: Floats, standardised: Floats) -> Diagnostics:
    """R² of the factor regression, and Engle's test for ARCH left in `z / sqrt(h)`."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.diagnostic import het_arch

    observed = ~np.isnan(standardised)
    design = np.column_stack([np.ones(observed.sum()), factors[observed]])
    r_squared = OLS(excess[observed], design, hasconst=True).fit().rsquared
    lags = min(ARCH_LM_LAGS, int(observed.sum()) // 5)
    test = het_arch(standardised[observed], nlags=lags, result_object=True)
    return Diagnostics(float(r_squared), float(test.lm), float(test.lmpval))
