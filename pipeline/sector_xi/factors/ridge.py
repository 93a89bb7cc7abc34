"""Ridge regression on a panel from which a few stocks drop out. Arrays hold a row for each day."""

from functools import cached_property

import numpy as np

from sector_xi.arrays import Floats, Mask


class Ridge:
    """Solved once for all columns of `x`, and corrected for those that a day lacks.

    In a market where stocks come and go nearly every day lacks others, and a solution of its own
    would cost as much as the first. The system is that of the smaller side of `x`. Of a wide one,
    it leaves out the columns that are not `likely` to be observed, and adds any that a day has.
    """

    def __init__(
        self, x: Floats, targets: Floats, penalty: float, likely: Mask | None = None
    ) -> None:
        self._x = x
        self._targets = targets
        self._penalty = penalty
        self._columns: dict[int, tuple[Floats, Floats]] = {}
        self._is_tall = x.shape[1] <= x.shape[0]
        self._solved_for = np.ones(x.shape[1], bool) if likely is None or self._is_tall else likely

    def weights(self, observed: Mask) -> Floats:
        """Those of a regression on the `observed` columns alone, with a row for each."""
        others = np.flatnonzero(observed != self._solved_for)
        if len(others) == 0:
            return self._solution if self._is_tall else (self._x.T @ self._solution)[observed]
        if 2 * len(others) > min(self._x.shape):
            rest = Ridge(self._x[:, observed], self._targets, self._penalty)
            return rest.weights(observed[observed])
        if self._is_tall:
            # The nearest solution whose lacking weights are zero.
            columns = self._inverse[:, others]
            change = columns @ np.linalg.solve(columns[others], self._solution[others])
            return np.asarray(self._solution - change)[observed]
        # Woodbury's identity takes the lacking columns out of `x x'`, and puts the added ones in.
        changed, solved = map(np.array, zip(*map(self._column, others.tolist()), strict=True))
        core = np.diag(np.where(observed[others], -1.0, 1.0)) - changed @ solved.T
        change = solved.T @ np.linalg.solve(core, changed @ self._solution)
        return np.asarray(self._x.T @ (self._solution + change))[observed]

    def _column(self, number: int) -> tuple[Floats, Floats]:
        """A column, and the inverse times it. A stock that one day lacks, later ones do too."""
        if number not in self._columns:
            column = self._x[:, number].copy()
            self._columns[number] = column, self._inverse @ column
        return self._columns[number]

    @cached_property
    def _system(self) -> Floats:
        x = self._x if self._solved_for.all() else self._x[:, self._solved_for]
        gram = x.T @ x if self._is_tall else x @ x.T
        return np.asarray(gram + self._penalty * np.eye(len(gram)))

    @cached_property
    def _solution(self) -> Floats:
        right = self._x.T @ self._targets if self._is_tall else self._targets
        return np.asarray(np.linalg.solve(self._system, right))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self._system))
