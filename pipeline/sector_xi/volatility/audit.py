"""Hold the batch engine to account: `arch` refits a sample of its stocks."""

import numpy as np
import pandas as pd

from sector_xi.errors import SectorXiError
from sector_xi.volatility import arch_engine
from sector_xi.volatility.result import VolatilityFit

_LOGLIK_TOLERANCE = 1e-3


def audit_batch_fit(
    z: pd.DataFrame, fit: VolatilityFit, model: str, order: int, count: int, seed: int
) -> None:
    """Raise if `arch` finds a better fit, or another likelihood at the same parameters."""
    tickers = fit.engine.index[fit.engine == "batch"]
    for position in np.random.default_rng(seed).permutation(len(tickers))[:count]:
        ticker = tickers[position]
        series, params = z[ticker].to_numpy(), fit.params.loc[ticker].to_numpy()
        claimed = fit.loglik[ticker]
        refit = arch_engine.fit_series(series, model, order)
        if not isinstance(refit, str) and abs(refit.loglik - claimed) <= _LOGLIK_TOLERANCE:
            continue
        # A higher maximum than `arch` found is no fault, provided that it is real.
        found = arch_engine.loglik_at(series, model, order, params)
        if abs(found - claimed) <= _LOGLIK_TOLERANCE:
            if isinstance(refit, str) or refit.loglik < claimed:
                continue
            found = refit.loglik
        raise SectorXiError(
            f"The engines disagree on {ticker} in the window ending {z.index[-1]:%Y-%m-%d}: "
            f"batch has a log-likelihood of {claimed:.4f} and arch {found:.4f}. "
            "Nothing was published. Run again with --engine arch."
        )
