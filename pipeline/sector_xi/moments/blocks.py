"""The paper's two ways to divide columns into blocks: at random, and by their correlations."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import InputError, check_whole
from sector_xi.moments.observations import Data, Observations, check_fraction
from sector_xi.moments.scaling import Scaled, ScaleMethod, huber_means, scale_columns


def random_blocks(
    p: int, size: int = 2, count: int | None = None, *, seed: int = 0
) -> list[list[int]]:
    """Draw different sets of columns at random, as for the paper's BAE2.

    Parameters
    ----------
    p : int
        The number of columns.
    size : int, default 2
        The columns in each block.
    count : int, optional
        The number of blocks. By default `p`, or all that exist.
    seed : int, default 0
        The source of randomness.

    Returns
    -------
    list of lists
        Positions, for the `blocks` of `bae`.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 3.3.

    Examples
    --------
    >>> sorted(random_blocks(3))
    [[0, 1], [0, 2], [1, 2]]
    """
    p, size = check_whole(p, "p"), check_whole(size, "size")
    if size > p:
        raise InputError(f"size is {size}, but there are only {p} columns.")
    possible = math.comb(p, size)
    count = min(p, possible) if count is None else check_whole(count, "count")
    if count > possible:
        raise InputError(f"count is {count}, but only {possible} blocks of {size} exist.")
    rng = np.random.default_rng(seed)
    drawn: dict[tuple[int, ...], None] = {}
    while len(drawn) < count:
        drawn[tuple(sorted(rng.choice(p, size, replace=False).tolist()))] = None
    return [list(block) for block in drawn]


def correlation_threshold(
    y: Data, max_size: int | None = None, *, method: ScaleMethod = "sample", seed: int = 0
) -> float:
    """Choose the correlation above which two columns belong to one block.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    max_size : int, optional
        The most columns in a block. By default a twentieth of the rows, between 2 and 25.
    method : {"sample", "huber", "huber-cv"}
        How means and variances are estimated; see `huber_mean`.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    float
        The lowest value above chance at which no block exceeds `max_size` columns.

    Notes
    -----
    Chance is ``tanh(2 sqrt(log(p) / (n - 3)))``.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]])
    >>> y = simulate.gaussian(500, two_pairs, seed=0).y
    >>> round(correlation_threshold(y), 3)
    0.105
    """
    data = scale_columns(Observations.of(y), method, seed=seed)
    return _threshold(data, _single_linkage(data, method, seed), max_size)


def correlation_blocks(
    y: Data,
    threshold: float | None = None,
    *,
    max_size: int | None = None,
    method: ScaleMethod = "sample",
    seed: int = 0,
) -> list[list[Hashable]]:
    """Group columns that are linked by strong correlations, as for the paper's BAE1.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    threshold : float, optional
        By default that of `correlation_threshold`.
    max_size : int, optional
        The most columns in a block. By default a twentieth of the rows, between 2 and 25.
    method : {"sample", "huber", "huber-cv"}
        How means and variances are estimated; see `huber_mean`.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    list of lists
        Labels, for the `blocks` of `bae`.

    Notes
    -----
    The blocks are the components of the graph that joins columns with
    ``|correlation| > threshold``.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 3.3.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]])
    >>> y = simulate.gaussian(500, two_pairs, seed=0).y
    >>> correlation_blocks(y, 0.5)
    [[0, 1], [2, 3]]
    """
    data = Observations.of(y)
    blocks = graph_components(data, threshold, max_size, method, seed)
    return [data.columns[block].tolist() for block in blocks]


def graph_components(
    data: Observations,
    threshold: float | None,
    max_size: int | None,
    method: ScaleMethod,
    seed: int,
) -> list[Ints]:
    """The positions of `correlation_blocks`."""
    from scipy.cluster.hierarchy import fcluster

    if threshold is not None:
        check_fraction(threshold, "threshold")
    data = scale_columns(data, method, seed=seed)
    if data.p == 1:
        return [np.array([0])]
    merges = _single_linkage(data, method, seed)
    threshold = _threshold(data, merges, max_size) if threshold is None else threshold
    # As correlations, so that the merge which sets the threshold is not made through rounding.
    furthest = merges[1 - merges[:, 2] > threshold, 2].max(initial=-1)
    component, found = pd.factorize(fcluster(merges, furthest, "distance"))
    return [np.flatnonzero(component == number) for number in range(len(found))]


def _single_linkage(data: Scaled, method: ScaleMethod, seed: int) -> Floats:
    from scipy.cluster.hierarchy import linkage

    if data.p == 1:
        return np.zeros((0, 4))
    # Zeros in the gaps shrink the correlation of columns that share few rows, as they should.
    z = np.nan_to_num(data.standardised()) / np.sqrt(data.observed)
    if method == "sample":
        correlations = (z.T @ z)[np.triu_indices(data.p, 1)]
    else:
        means = [huber_means(z.T[j] * z.T[j + 1 :], method, seed) for j in range(data.p - 1)]
        correlations = data.n * np.concatenate(means)
    return np.asarray(linkage(np.maximum(1 - np.abs(correlations), 0), "single"), float)


def _threshold(data: Scaled, merges: Floats, max_size: int | None) -> float:
    rows = int(data.observed.min())
    largest = min(max(rows // 20, 2), 25) if max_size is None else check_whole(max_size, "max_size")
    chance = math.tanh(2 * math.sqrt(math.log(max(data.p, 2)) / (rows - 3)))
    return float(np.max(1 - merges[merges[:, 3] > largest, 2], initial=chance))
