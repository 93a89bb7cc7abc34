"""The blockwise aggregation estimator (BAE)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError, check_choice, check_whole, name_some
from sector_xi.market.arguments import as_spells
from sector_xi.market.matching import match_tickers
from sector_xi.moments.blocks import graph_components, random_blocks
from sector_xi.moments.observations import CHUNK_CELLS, Blocks, Data, Observations
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import ScaleMethod, huber_means, scale_columns
from sector_xi.moments.theory import in_range, root_of_c
from sector_xi.tables import as_pandas

Positions = dict[Hashable, Ints]
_SINGULAR = 1e-11
_LEAST_COMPLETE_SHARE = 0.5
_DUPLICATE_BELOW = 1e-4


def bae(
    y: Data,
    m: int = 2,
    blocks: Blocks | pd.DataFrame | Literal["random", "threshold"] = "random",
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
        `"threshold"` takes the components of the graph of strong correlations (BAE1).
    threshold : float, optional
        With `blocks="threshold"`, the correlation that joins two columns. By default that of
        `correlation_threshold`.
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
    Ke, Bose and Fan (2018), arXiv:1812.05697, sections 3.1 and 3.3.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{bae(y, blocks=[[0, 1, 2], [3, 4]]):.1f} {bae(y):.1f}")
    1.4 1.3
    """
    data, m, blocks = Observations.of(y), check_whole(m, "m"), as_pandas(blocks)
    positions = _choose_blocks(data, blocks, threshold, method, seed)
    known = None if covariance is None else data.matrix(covariance, "covariance")
    data = scale_columns(data, method, location, None if known is None else np.diag(known), seed)

    def refuse(faulty: Mask, names: list[Hashable], problem: str) -> None:
        if faulty.any():
            name = names[faulty.argmax()]
            columns = name_some(data.columns[positions[name]])
            raise InputError(f"Block {name} (columns {columns}): {problem}.")

    parts = dict.fromkeys(positions, math.nan)
    repaired: list[Hashable] = []
    for names, columns in _stacks(positions, data.n):
        size, deviation = columns.shape[1], data.deviation[columns][:, :, None]
        # Blocks by columns by rows.
        x = (data.values.T[columns] - data.location[columns][:, :, None]) / deviation
        complete = np.asarray(~np.isnan(x).any(axis=1, keepdims=True))
        rows = complete.sum(axis=2, keepdims=True)
        # With one row more than columns, every row is at the same distance.
        least = size + 2 if known is None else 1
        refuse(rows < least, names, f"too few rows; {size} columns need {least} complete ones")
        x = np.where(complete, x, 0.0)
        if location is None and method == "sample":
            x = np.where(complete, x - x.sum(axis=2, keepdims=True) / rows, 0.0)
        if known is not None:
            scatter = known[columns[:, :, None], columns[:, None, :]] / deviation / deviation.mT
        elif method == "sample":
            scatter = x @ x.mT / rows
        else:
            scatter, indefinite = _huber_correlations(x, complete, method, seed)
            repaired += [names[number] for number in indefinite]
        values, vectors = np.linalg.eigh(scatter)
        is_singular = values[:, 0] <= _SINGULAR * np.maximum(values[:, -1], 1)
        refuse(is_singular, names, "singular; some of its columns are linear in the others")
        distance = ((vectors.mT @ x) ** 2 / values[:, :, None]).sum(axis=1)
        with np.errstate(over="ignore"):
            sums = ((distance / root_of_c(m, size, data.p)) ** m).sum(axis=1)
        parts.update(zip(names, in_range(sums / rows.ravel(), m).tolist(), strict=True))

    cautions = []
    if repaired:
        cautions.append(
            f"The Huber covariance of block {name_some(repaired)} is not positive "
            "definite, so its correlations are the sample's."
        )
    unused = data.columns.delete(np.concatenate(list(positions.values())))
    if isinstance(blocks, pd.DataFrame) and len(unused):
        cautions.append(
            f"In no block: {name_some(unused)}. They have no sector, too few rows "
            "in common with it, or repeat its other stocks."
        )
    labelled = pd.Series(parts.values(), list(parts))
    value = float(labelled.mean())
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


def _stacks(positions: Positions, n: int) -> Iterator[tuple[list[Hashable], Ints]]:
    """The names and positions of blocks of one size, as many at a time as fit in a chunk."""
    for size in sorted({len(block) for block in positions.values()}):
        alike = [name for name, block in positions.items() if len(block) == size]
        step = max(1, CHUNK_CELLS // (size * n))
        for first in range(0, len(alike), step):
            names = alike[first : first + step]
            yield names, np.array([positions[name] for name in names])


def _huber_correlations(x: Floats, complete: Mask, method: str, seed: int) -> tuple[Floats, Ints]:
    """Each block's matrix, and the blocks that get the sample's because theirs is not definite."""
    count, size, _ = x.shape
    observed, scatter = np.where(complete, x, np.nan), np.tile(np.eye(size), (count, 1, 1))
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        products = observed[:, i] * observed[:, j]
        scatter[:, i, j] = scatter[:, j, i] = huber_means(products, method, seed)
    indefinite = np.flatnonzero(np.linalg.eigvalsh(scatter)[:, 0] <= 1e-6)
    for number in indefinite:
        sample = x[number] @ x[number].T / complete[number].sum()
        scale = np.sqrt(np.maximum(np.diag(sample), _SINGULAR))
        scatter[number] = sample / np.outer(scale, scale)
    return scatter, indefinite


def _choose_blocks(
    data: Observations,
    blocks: Blocks | pd.DataFrame | str,
    threshold: float | None,
    method: ScaleMethod,
    seed: int,
) -> Positions:
    if isinstance(blocks, str) and blocks == "threshold":
        return dict(enumerate(graph_components(data, threshold, None, method, seed)))
    if threshold is not None:
        raise InputError("threshold applies only with blocks='threshold'.")
    if isinstance(blocks, str):
        check_choice(blocks, "blocks, as a word,", ("random", "threshold"))
        return dict(enumerate(np.array(random_blocks(data.p, min(2, data.p), seed=seed))))
    return _sector_blocks(data, blocks) if isinstance(blocks, pd.DataFrame) else data.blocks(blocks)


def _sector_blocks(data: Observations, sectors: pd.DataFrame) -> Positions:
    """Tickers are matched as in a run. Of a stock's sectors, the last to begin by y's end holds."""
    spells = as_spells(sectors).sort_values("start", na_position="first", ignore_index=True)
    if isinstance(data.rows, pd.DatetimeIndex):
        spells = spells[~(spells["start"] > data.rows.max().tz_localize(None))]
    columns = data.columns.map(str)
    tickers = match_tickers(spells["ticker"], columns).applied(spells["ticker"])
    sector_of = spells["sector"].groupby(tickers).last().reindex(columns)
    if sector_of.isna().all():
        raise InputError(
            f"No ticker is in both y ({name_some(columns, 4)}) and blocks "
            f"({name_some(tickers, 4)})."
        )
    names = sorted(sector_of.dropna().unique())
    return {name: _usable_together(data, np.flatnonzero(sector_of == name)) for name in names}


def _usable_together(data: Observations, block: Ints) -> Ints:
    """Without late listings, which would leave few complete rows, and without duplicates."""
    observed = np.isfinite(data.values[:, block])
    longest_first = np.argsort(-observed.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(observed[:, longest_first], axis=1).sum(axis=0)
    block = np.sort(block[longest_first[complete >= _LEAST_COMPLETE_SHARE * complete[0]]])
    x = data.values[:, block]
    x = x[np.isfinite(x).all(axis=1)]
    if len(x) <= len(block) + 1:
        return block
    x = x - x.mean(axis=0)
    # The diagonal has what the earlier columns leave unexplained of each.
    unexplained = np.abs(np.diag(np.linalg.qr(x, mode="r")))
    return np.asarray(block[unexplained >= _DUPLICATE_BELOW * np.linalg.norm(x, axis=0)])
