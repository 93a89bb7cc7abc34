"""The columns of the published index. A new one is an entry in `MEASURES`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints


def signed_surprises(contributions: pd.DataFrame) -> Floats:
    """Each row's `e = Z / sqrt(h)`."""
    sizes = np.sqrt(contributions["contribution"].to_numpy())
    return np.asarray(np.copysign(sizes, contributions["residual"].to_numpy()))


@dataclass(frozen=True)
class Surprises:
    """The stocks' surprises `e = Z / sqrt(h)`, grouped by the row of the index that they enter."""

    values: Floats
    squares: Floats
    row: Ints
    n: Floats
    """The number of stocks in each row; NaN where the row has no value."""
    robust_cap: float

    def total(self, terms: Floats) -> Floats:
        return np.where(np.isnan(self.n), np.nan, np.bincount(self.row, terms, len(self.n)))

    def mean(self, terms: Floats) -> Floats:
        return self.total(terms) / self.n

    @cached_property
    def xi2(self) -> Floats:
        return self.total(self.squares)

    @cached_property
    def move(self) -> Floats:
        return self.mean(self.values)

    @cached_property
    def largest_square(self) -> Floats:
        largest = np.zeros(len(self.n))
        np.maximum.at(largest, self.row, self.squares)
        return largest


MEASURES: dict[str, Callable[[Surprises], Floats]] = {
    "xi2": lambda e: e.xi2,
    "xi": lambda e: np.sqrt(e.xi2),
    "level": lambda e: np.sqrt(e.xi2 / e.n),
    "level_robust": lambda e: np.sqrt(e.mean(np.minimum(e.squares, e.robust_cap))),
    "top_share": lambda e: e.largest_square / np.where(e.xi2 > 0, e.xi2, np.nan),
    "move": lambda e: e.move,
    "dispersion": lambda e: np.sqrt(e.mean((e.values - e.move[e.row]) ** 2)),
    "level_typical": lambda e: np.sqrt(np.pi / 2) * e.mean(np.abs(e.values)),
}
"""What is computed from one day's surprises. A store that lacks one gets it when it is read."""

# Programs may rely on this order, so later measures follow it.
_FIRST_COLUMNS = [
    "date",
    "sector",
    "n_stocks",
    "xi2",
    "xi",
    "level",
    "level_robust",
    "top_share",
    "xi_smooth",
    "level_smooth",
    "theta2",
    "status",
]
INDEX_COLUMNS = [*_FIRST_COLUMNS, *(name for name in MEASURES if name not in _FIRST_COLUMNS)]
# Kept in the store for the report and for later runs.
STORED_COLUMNS = [*INDEX_COLUMNS, "n_members", "top_ticker", "theta2_daily"]
