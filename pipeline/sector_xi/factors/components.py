"""Principal components as factors, on panels with gaps. Arrays hold a row for each stock."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import InputError

_FILL_ROUNDS = 5
_LEAST_SCALE = 1e-15
# For a smaller matrix, all eigenvectors take no longer than a few.
_LEAST_FOR_LANCZOS = 100


class Components(NamedTuple):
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
        # Days in a row on which the same stocks trade share their equations.
        is_new = np.r_[True, (observed[1:] != observed[:-1]).any(axis=1)][: len(x)]
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        grams = observed[is_new][:, None, :].astype(float) @ products
        inverses = np.linalg.pinv(grams.reshape(len(grams), count, count), hermitian=True)
        moments = np.ascontiguousarray(np.where(observed, x, 0))[:, None, :] @ basis
        scores: Floats = (moments @ inverses[np.cumsum(is_new) - 1])[:, 0]
        # With no more stocks than components, every residual would be zero.
        scores[observed.sum(axis=1) <= count] = np.nan
        return scores


def fit_components(returns: Floats, count: int | None, most: int = 8) -> Components:
    """The leading components of the standardised returns; Bai and Ng choose if `count` is None."""
    counts = np.maximum(np.count_nonzero(~np.isnan(returns), axis=1), 1)[:, None]
    centred = np.nan_to_num(returns - np.nansum(returns, axis=1, keepdims=True) / counts)
    scale = np.sqrt((centred**2).sum(axis=1) / counts[:, 0])
    used = scale > _LEAST_SCALE
    missing = np.isnan(returns[used])
    days = ~missing.all(axis=0)
    room = int(min(used.sum(), days.sum())) - 1
    if (count or 1) > room:
        raise InputError(
            f"{count or 1} principal components need more than {used.sum()} stocks and "
            f"{days.sum()} days. Lower factors.components, or use other factors."
        )
    x, missing = centred[used][:, days] / scale[used, None], missing[:, days]
    most = count or max(1, min(most, room // 3))
    gram = _Gram(x)
    variances, vectors = gram.leading(most)
    if count is None:
        count = _bai_ng(variances, float(np.sum(x * x)), *x.shape)
    gappy = np.flatnonzero(missing.any(axis=1))
    for _ in range(_FILL_ROUNDS if len(gappy) and count else 0):
        # Zeros in the gaps would shrink a young stock's place in the basis.
        leading = vectors[:, :count]
        gram.replace(gappy, np.where(missing[gappy], leading[gappy] @ (leading.T @ x), x[gappy]))
        vectors = gram.leading(count)[1]
    basis = np.full((len(returns), count), np.nan)
    basis[used] = vectors[:, :count] * np.where(vectors[:, :count].sum(axis=0) < 0, -1, 1)
    return Components(np.where(used, scale, np.nan), basis)


class _Gram:
    """The products of `x` with itself, by way of its smaller side."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        self._by_stock = len(x) <= x.shape[1]
        self._products = x @ x.T if self._by_stock else x.T @ x

    def replace(self, rows: Ints, values: Floats) -> None:
        """Change some rows of `x`, in place."""
        old = self._x[rows]
        self._x[rows] = values
        if self._by_stock:
            self._products[rows] = values @ self._x.T
            self._products[:, rows] = self._products[rows].T
        else:
            self._products += values.T @ values - old.T @ old

    def leading(self, count: int) -> tuple[Floats, Floats]:
        """So many eigenvalues and eigenvectors of `x x'`, the largest first."""
        from scipy.sparse.linalg import eigsh

        size = len(self._products)
        if size < max(_LEAST_FOR_LANCZOS, 5 * count):
            values, vectors = np.linalg.eigh(self._products)
        else:
            start = np.random.default_rng(0).standard_normal(size)
            values, vectors = eigsh(self._products, count, which="LA", v0=start, tol=1e-12)
        values, vectors = np.maximum(values[::-1][:count], 1e-12), vectors[:, ::-1][:, :count]
        return values, vectors if self._by_stock else self._x @ vectors / np.sqrt(values)


def _bai_ng(variances: Floats, total: float, stocks: int, days: int) -> int:
    """Minimise IC_p2: `log V(k) + k (N + T) / (N T) log min(N, T)`."""
    unexplained = np.maximum(total - np.r_[0, np.cumsum(variances)], 1e-12 * total)
    penalty = (stocks + days) / (stocks * days) * np.log(min(stocks, days))
    return int(np.argmin(np.log(unexplained) + penalty * np.arange(len(unexplained))))
