"""Ridge regression on a panel from which a few stocks drop out. Arrays hold a row for each day.

In a market where stocks come and go nearly every day lacks others, and a solution of its own
would cost as much as the first. So the system is solved once, and corrected for each day.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.factors.outliers import day_by_day

COLUMNS_AT_ONCE = 64
"""So many columns stay in the processor's cache while the days pass over them."""


def ridge_estimates(
    x: Floats, targets: Floats, penalty: float, new: Floats, likely: Mask | None = None
) -> Floats:
    """The targets of each `new` day, from a regression on the columns that it has.

    `likely` marks the columns that most days have. It affects the time, not the result.
    """
    days_by_pattern = defaultdict(list)
    for day, missing in enumerate(np.isnan(new)):
        days_by_pattern[missing.tobytes()].append(day)
    ridge: _ByColumn | _ByDay
    if x.shape[1] <= x.shape[0]:
        ridge = _ByColumn(x, targets, penalty, new)
    else:
        ridge = _ByDay(x, targets, penalty, new, likely)
    estimates = np.full((len(new), targets.shape[1]), np.nan)
    for days in days_by_pattern.values():
        observed = ~np.isnan(new[days[0]])
        if not observed.any():
            continue
        others = np.flatnonzero(observed != ridge.solved_for)
        if 2 * len(others) > min(x.shape):
            own = new[days][:, observed]
            estimates[days] = ridge_estimates(x[:, observed], targets, penalty, own)
        else:
            estimates[days] = ridge.estimates(days, observed, others)
    return estimates


class _Equations:
    """Penalised normal equations, solved when they are first needed."""

    def __init__(self, side: Floats, right: Floats, penalty: float) -> None:
        self._side = side
        self._right = right
        self._penalty = penalty

    @cached_property
    def solution(self) -> Floats:
        return np.asarray(np.linalg.solve(self._matrix, self._right))

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self._matrix))

    @cached_property
    def _matrix(self) -> Floats:
        gram: Floats = self._side @ self._side.T
        gram[np.diag_indices_from(gram)] += self._penalty
        return gram


class _ByColumn:
    """For no more columns than days: a weight for each column."""

    def __init__(self, x: Floats, targets: Floats, penalty: float, new: Floats) -> None:
        self.solved_for = np.ones(x.shape[1], bool)
        self._equations = _Equations(x.T, x.T @ targets, penalty)
        self._new = new

    def estimates(self, days: list[int], observed: Mask, others: Ints) -> Floats:
        weights = self._equations.solution
        if len(others):
            # The nearest solution whose lacking weights are zero.
            columns = self._equations.inverse[:, others]
            weights = weights - columns @ np.linalg.solve(columns[others], weights[others])
        return day_by_day(self._new[days][:, observed], weights[observed])


class _ByDay:
    """For more columns than days: a weight for a new day's likeness to each day of `x`."""

    def __init__(
        self, x: Floats, targets: Floats, penalty: float, new: Floats, likely: Mask | None
    ) -> None:
        self.solved_for = np.ones(x.shape[1], bool) if likely is None else likely
        side = x if self.solved_for.all() else x[:, self.solved_for]
        self._equations = _Equations(side, targets, penalty)
        self._likeness = _likeness(np.nan_to_num(new), x)
        self._x = x
        self._solved_columns: dict[int, Floats] = {}

    def estimates(self, days: list[int], observed: Mask, others: Ints) -> Floats:
        weights = self._equations.solution
        if len(others):
            # Woodbury's identity takes the lacking columns out of `x x'`, and puts added ones in.
            changed = self._x.T[others]
            solved = np.array([self._solved(column) for column in others.tolist()])
            core = np.diag(np.where(observed[others], -1.0, 1.0)) - changed @ solved.T
            weights = weights + solved.T @ np.linalg.solve(core, changed @ weights)
        return day_by_day(self._likeness[days], weights)

    def _solved(self, column: int) -> Floats:
        """The inverse times a column. A stock that one day lacks, later ones do too."""
        if column not in self._solved_columns:
            self._solved_columns[column] = self._equations.inverse @ self._x[:, column]
        return self._solved_columns[column]


def _likeness(new: Floats, x: Floats) -> Floats:
    """`new @ x.T`, a day at a time."""
    products = np.zeros((len(new), len(x)))
    for first in range(0, x.shape[1], COLUMNS_AT_ONCE):
        columns = slice(first, first + COLUMNS_AT_ONCE)
        products += day_by_day(new[:, columns], x.T[columns])
    return products
