"""Ways to divide columns into blocks for the BAE."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import InputError, name_some
from sector_xi.market.matching import match_tickers
from sector_xi.market.universe import as_spells
from sector_xi.moments import huber
from sector_xi.moments.observations import Data, Observations, check_fraction, check_whole
from sector_xi.moments.scaling import ScaleMethod, scale_columns

Blocks = Iterable[Iterable[Hashable]] | Mapping[Any, Hashable] | pd.Series | pd.DataFrame

_LEAST_COMPLETE_SHARE = 0.5
_DUPLICATE_BELOW = 1e-4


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
    data = Observations.of(y)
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
    merges = _single_linkage(data, method, seed)
    if threshold is None:
        threshold = _threshold(data, merges, max_size)
    else:
        check_fraction(threshold, "threshold")
    members = {column: [column] for column in range(data.p)}
    for number, (first, second, distance, _) in enumerate(merges, start=data.p):
        if 1 - distance > threshold:
            members[number] = members.pop(int(first)) + members.pop(int(second))
    return [np.array(block) for block in sorted(map(sorted, members.values()))]


def block_positions(data: Observations, blocks: Blocks) -> dict[Hashable, Ints]:
    """Positions by block name, from lists of columns, a mapping to groups, or sectors."""
    if isinstance(blocks, pd.DataFrame):
        return _by_sector(data, blocks)
    named: dict[Hashable, list[Hashable]] = {}
    if isinstance(blocks, Mapping | pd.Series):
        groups = {column: group for column, group in blocks.items() if pd.notna([group]).all()}
        data.refuse(~data.columns.isin(list(groups)), "no group in blocks")
        for column in data.columns:
            named.setdefault(groups[column], []).append(column)
    else:
        for number, block in enumerate(blocks):
            if isinstance(block, str) or not isinstance(block, Iterable):
                raise InputError(f"Block {number} must be a list of columns, not {block!r}.")
            named[number] = list(block)
    if not named:
        raise InputError("blocks is empty.")
    positions = {name: data.positions(block, f"Block {name}") for name, block in named.items()}
    # Where labels are numbers too, all blocks must mean the same by a number.
    together = data.positions(chain.from_iterable(named.values()), "blocks")
    if not np.array_equal(together, np.concatenate(list(positions.values()))):
        raise InputError("Some blocks fit the labels of y, and others only its positions.")
    for name, found in positions.items():
        if len(found) == 0 or len(set(found.tolist())) < len(found):
            raise InputError(f"Block {name} is empty or names a column twice: {named[name]}.")
    return positions


def _by_sector(data: Observations, sectors: pd.DataFrame) -> dict[Hashable, Ints]:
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


def _single_linkage(data: Observations, method: ScaleMethod, seed: int) -> Floats:
    """The order in which components join as the threshold falls, as scipy's linkage matrix."""
    from scipy.cluster.hierarchy import linkage

    z = scale_columns(data, 1, method, seed=seed).standardise(data)
    if data.p == 1:
        return np.empty((0, 4))
    # Zeros in the gaps shrink the correlation of columns that share few rows, as they should.
    z = np.nan_to_num(z) / np.sqrt((~np.isnan(z)).sum(axis=0))
    if method == "sample":
        strength = np.abs(z.T @ z)[np.triu_indices(data.p, 1)]
    else:
        means = [huber.row_means(z.T[j] * z.T[j + 1 :], method, seed) for j in range(data.p - 1)]
        strength = data.n * np.abs(np.concatenate(means))
    return np.asarray(linkage(np.maximum(1 - strength, 0), "single"), dtype=float)


def _threshold(data: Observations, merges: Floats, max_size: int | None) -> float:
    rows = int((~np.isnan(data.values)).sum(axis=0).min())
    largest = min(max(rows // 20, 2), 25) if max_size is None else check_whole(max_size, "max_size")
    chance = math.tanh(2 * math.sqrt(math.log(max(data.p, 2)) / (rows - 3)))
    return float(np.max(1 - merges[merges[:, 3] > largest, 2], initial=chance))
