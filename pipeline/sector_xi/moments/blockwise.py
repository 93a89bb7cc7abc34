"""The blockwise estimator, and the blockwise aggregation estimator (BAE)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError, name_some
from sector_xi.moments import huber
from sector_xi.moments.blocks import Blocks, block_positions, graph_components, random_blocks
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import (
    CHUNK_CELLS,
    Data,
    Observations,
    check_choice,
    check_whole,
)
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import ScaleMethod, Scaling, scale_columns
from sector_xi.tables import as_pandas

_SINGULAR = 1e-11


def bae(
    y: Data,
    m: int = 2,
    blocks: Blocks | Literal["random", "threshold"] = "random",
    *,
    threshold: float | None = None,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    covariance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """Estimate `theta_m` by the blockwise aggregation estimator (BAE).

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    blocks : lists of columns, mapping, DataFrame, "random" or "threshold"
        Blocks may overlap and differ in size. A mapping gives each column's group. So does a table
        with `ticker` and `sector`, as from `read_sectors`, by each stock's latest sector. It leaves
        out, and names in `warnings`, stocks that have none, repeat others, or would take away over
        half of their sector's rows. `"random"` draws `p` pairs (the paper's BAE2), and
        `"threshold"` takes `correlation_blocks` (BAE1).
    threshold : float, optional
        With `blocks="threshold"`, the correlation that joins two columns. By default it is chosen
        from the data.
    method : {"sample", "huber", "huber-cv"}
        How means, variances and correlations are estimated; see `huber_mean`.
    location : float, array or Series, optional
        The columns' known means. A Series is matched by label.
    covariance : array or DataFrame, optional
        Their known covariance matrix.
    seed : int, default 0
        Draws the random pairs, and the folds of `"huber-cv"`.

    Returns
    -------
    MomentEstimate
        `float(result)` is the estimate, and `parts` holds each block's.

    Notes
    -----
    The BAE is the mean over blocks of ``mean(d^m) / c(m, K)``, where `d` is the squared Mahalanobis
    distance within a block of `K` columns. Here ``c(m, K) = prod_{j<m} p (K + 2j) / (p + 2j)``. A
    block uses the rows in which all of its columns are observed.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 3.1.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{bae(y, blocks=[[0, 1, 2], [3, 4]]):.1f} {bae(y):.1f}")
    1.4 1.3
    """
    data, m = Observations.of(y), check_whole(m, "m")
    blocks = as_pandas(blocks)
    positions = _choose_blocks(data, blocks, threshold, method, seed)
    given = None if covariance is None else data.matrix(covariance, "covariance")
    variance = None if given is None else np.diag(given)
    scaling = scale_columns(data, 1, method, location, variance, seed)
    estimator = _Estimator(data, scaling, m, method, seed, location is None, given)

    names, members = list(positions), list(positions.values())
    sizes, parts = np.array([len(block) for block in members]), np.empty(len(members))
    for size in np.unique(sizes):
        alike, step = np.flatnonzero(sizes == size), max(1, CHUNK_CELLS // (size * data.n))
        for first in range(0, len(alike), step):
            chunk = alike[first : first + step]
            stacked = np.stack([members[number] for number in chunk])
            parts[chunk] = estimator.estimate(stacked, [names[number] for number in chunk])
    cautions = []
    if estimator.repaired:
        cautions.append(
            f"The Huber covariance of block {name_some(estimator.repaired)} is not positive "
            "definite, so its correlations are the sample's."
        )
    unused = np.delete(np.arange(data.p), np.concatenate(members))
    if isinstance(blocks, pd.DataFrame) and len(unused):
        cautions.append(
            f"In no block: {name_some(data.columns[unused])}. They have no sector, too few rows "
            "in common with it, or repeat its other stocks."
        )
    labelled = pd.Series(parts, names)
    value = float(parts.mean())
    return MomentEstimate("bae", value, m, data.n, data.p, warnings=tuple(cautions), parts=labelled)


def blockwise(
    y: Data,
    block: Iterable[Hashable],
    m: int = 2,
    *,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    covariance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """Estimate `theta_m` from one block of columns.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    block : list of labels or positions
        The `K` columns to use. `p` is still the width of `y`.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    method : {"sample", "huber", "huber-cv"}
        How means and variances are estimated; see `huber_mean`.
    location : float, array or Series, optional
        The columns' known means. A Series is matched by label.
    covariance : array or DataFrame, optional
        Their known covariance matrix.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    MomentEstimate
        `float(result)` is the estimate.

    Notes
    -----
    The estimate is ``mean(d^m) / c(m, K)``, one term of `bae`.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 3.1.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{blockwise(y, range(10)):.1f}")
    1.3
    """
    estimate = bae(
        y, m, [block], method=method, location=location, covariance=covariance, seed=seed
    )
    return replace(estimate, estimator="blockwise", parts=None)


def _choose_blocks(
    data: Observations,
    blocks: Blocks | str,
    threshold: float | None,
    method: ScaleMethod,
    seed: int,
) -> dict[Hashable, Ints]:
    by_graph = isinstance(blocks, str) and blocks == "threshold"
    if threshold is not None and not by_graph:
        raise InputError("threshold applies only with blocks='threshold'.")
    if not isinstance(blocks, str):
        return block_positions(data, blocks)
    check_choice(blocks, "blocks, as a word,", ("random", "threshold"))
    if by_graph:
        return dict(enumerate(graph_components(data, threshold, None, method, seed)))
    return dict(enumerate(np.array(random_blocks(data.p, min(2, data.p), seed=seed))))


@dataclass
class _Estimator:
    """Estimates for a stack of blocks of one size; `x` is blocks by columns by rows."""

    data: Observations
    scaling: Scaling
    m: int
    method: ScaleMethod
    seed: int
    own_location: bool
    covariance: Floats | None
    repaired: list[Hashable] = field(default_factory=list)

    def estimate(self, blocks: Ints, names: list[Hashable]) -> Floats:
        size = blocks.shape[1]
        deviation = self.scaling.deviation[blocks][:, :, None]
        x = (self.data.values.T[blocks] - self.scaling.location[blocks][:, :, None]) / deviation
        complete = ~np.isnan(x).any(axis=1, keepdims=True)
        rows = complete.sum(axis=2, keepdims=True)
        # With one row more than columns, every row is at the same distance.
        least = size + 2 if self.covariance is None else 1
        problem = f"too few rows; {size} columns need {least} complete ones"
        self._refuse(rows.ravel() < least, blocks, names, problem)

        x = np.where(complete, x, 0.0)
        if self.own_location and self.method == "sample":
            x = np.where(complete, x - x.sum(axis=2, keepdims=True) / rows, 0.0)
        if self.covariance is not None:
            scatter = self.covariance[blocks[:, :, None], blocks[:, None, :]]
            scatter = scatter / deviation / deviation.mT
        else:
            scatter = x @ x.mT / rows
            if self.method != "sample":
                scatter = self._huber_scatter(np.where(complete, x, np.nan), scatter, names)
        values, vectors = np.linalg.eigh(scatter)
        problem = "singular; some of its columns are linear in the others"
        self._refuse(
            values[:, 0] <= _SINGULAR * np.maximum(values[:, -1], 1), blocks, names, problem
        )

        distance = ((vectors.mT @ x) ** 2 / values[:, :, None]).sum(axis=1)
        largest = np.maximum(distance.max(axis=1), np.finfo(float).tiny)
        with np.errstate(divide="ignore"):
            logs = np.log(((distance / largest[:, None]) ** self.m).sum(axis=1) / rows.ravel())
        logs += self.m * np.log(largest) - log_c(self.m, size, self.data.p)
        from_log(float(logs.max()), self.m)
        return np.asarray(np.exp(logs))

    def _huber_scatter(self, x: Floats, sample: Floats, names: list[Hashable]) -> Floats:
        count, size, _ = x.shape
        scatter = np.tile(np.eye(size), (count, 1, 1))
        for i, j in zip(*np.triu_indices(size, 1), strict=True):
            entry = huber.row_means(x[:, i] * x[:, j], self.method, self.seed)
            scatter[:, i, j] = scatter[:, j, i] = entry
        for number in np.flatnonzero(np.linalg.eigvalsh(scatter)[:, 0] <= 1e-6):
            scale = np.sqrt(np.maximum(np.diag(sample[number]), _SINGULAR))
            scatter[number] = sample[number] / np.outer(scale, scale)
            self.repaired.append(names[number])
        return scatter

    def _refuse(self, faulty: Mask, blocks: Ints, names: list[Hashable], problem: str) -> None:
        if faulty.any():
            number = int(np.argmax(faulty))
            columns = name_some(self.data.columns[blocks[number]])
            raise InputError(f"Block {names[number]} (columns {columns}): {problem}.")
