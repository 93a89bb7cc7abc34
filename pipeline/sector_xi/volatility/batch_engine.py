"""Many stocks at once: the model's compiled kernel, spread over threads."""

from importlib import import_module

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import in_threads, read_only
from sector_xi.volatility.result import Estimates

_STOCKS_WORTH_A_THREAD = 32


def fit(series: Floats, rows: Ints, out: Estimates, kernel: str, jobs: int | None) -> None:
    """Fit the given rows into `out`, leaving NaN where the search does not converge."""
    fit_rows = import_module(f"{__package__}.{kernel}").fit_rows

    def fit_share(thread: int, threads: int) -> None:
        share = np.ascontiguousarray(rows[thread::threads])
        fit_rows(read_only(series), share, out.params, out.loglik, out.variance)

    in_threads(fit_share, len(rows) // _STOCKS_WORTH_A_THREAD, jobs)
