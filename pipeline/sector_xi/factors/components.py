"""Principal components as factors, on panels with gaps. Arrays hold a row for each stock."""

from dataclasses import dataclass

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.errors import InputError

_FILL_ROUNDS = 5


@dataclass(frozen=True)
class Components:
    """A basis learnt in one window, which gives the factors of any day from that day alone."""

    scale: Floats
    """Each stock's standard deviation; NaN where it is not part of the basis."""
    basis: Floats

    def scores(self, returns: Floats, fit_limit: float = np.inf) -> Floats:
        """Each day's regression of the standardised returns within `fit_limit` on the basis."""
        used = ~np.isnan(self.scale)
        x, basis = (returns[used] / self.scale[used, None]).T, self.basis[used]
        count = basis.shape[1]
        observed = np.abs(x) <= fit_limit
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        grams = (observed[:, None, :].astype(float) @ products).reshape(len(x), count, count)
        moments = np.ascontiguousarray(np.where(observed, x, 0))[:, None, :] @ basis
        scores: Floats = (moments @ np.linalg.pinv(grams, hermitian=True))[:, 0]
        # With no more stocks than components, every residual would be zero.
        scores[observed.sum(axis=1) <= count] = np.nan
        return scores


def fit_components(returns: Floats, count: int | None, most: int = 8) -> Components:
    """The leading components of the standardised returns; Bai and Ng choose if `count` is None."""
    scale = np.ma.masked_invalid(returns).std(axis=1).filled(0.0)
    used = scale > 0
    missing = np.isnan(returns[used])
    days = ~missing.all(axis=0)
    room = int(min(used.sum(), days.sum())) - 1
    if (count or 1) > room:
        raise InputError(
            f"{count or 1} principal components need more than {used.sum()} stocks and "
            f"{days.sum()} days. Lower factors.components, or use other factors."
        )
    x, missing = returns[used][:, days], missing[:, days]
    x = np.nan_to_num((x - np.nanmean(x, axis=1, keepdims=True)) / scale[used, None])
    variances, vectors = _eigen(x)
    if count is None:
        count = _bai_ng(variances, len(x), x.shape[1], max(1, min(most, room // 3)))
    for _ in range(_FILL_ROUNDS if missing.any() and count else 0):
        # Zeros in the gaps would shrink a young stock's place in the basis.
        leading = vectors[:, :count]
        x = np.where(missing, leading @ (leading.T @ x), x)
        vectors = _eigen(x)[1]
    basis = np.full((len(returns), count), np.nan)
    basis[used] = vectors[:, :count] * np.where(vectors[:, :count].sum(axis=0) < 0, -1, 1)
    return Components(np.where(used, scale, np.nan), basis)


def _eigen(x: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of `x x'`, largest first, by way of the smaller side."""
    wide = len(x) <= x.shape[1]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    values, vectors = np.maximum(values[::-1], 1e-12), vectors[:, ::-1]
    return values, vectors if wide else x @ vectors / np.sqrt(values)


def _bai_ng(variances: Floats, stocks: int, days: int, most: int) -> int:
    """Minimise IC_p2: `log V(k) + k (N + T) / (N T) log min(N, T)`."""
    unexplained = np.cumsum(variances[::-1])[::-1][: most + 1]
    penalty = (stocks + days) / (stocks * days) * np.log(min(stocks, days))
    return int(np.argmin(np.log(unexplained) + penalty * np.arange(len(unexplained))))
