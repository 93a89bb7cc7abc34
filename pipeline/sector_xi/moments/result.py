"""What a moment estimator returns."""

from dataclasses import dataclass, field

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.moments import constants


@dataclass(frozen=True)
class MomentEstimate:
    """An estimate of `theta_m` from `n` rows of `p` columns; `float(result)` is its value."""

    estimator: str
    value: float
    m: int
    n: int
    p: int
    standard_error: float | None = None
    interval: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    parts: pd.Series | None = field(default=None, repr=False, compare=False)
    """The estimate from each column (MAE) or block (BAE)."""

    def __float__(self) -> float:
        return self.value

    @property
    def leptokurtosis(self) -> float:
        if self.m != 2:
            raise InputError(f"Leptokurtosis needs m = 2; this estimate has m = {self.m}.")
        return constants.leptokurtosis(self.value, self.p)

    @property
    def degrees_of_freedom(self) -> float:
        """Of the Student t with the same leptokurtosis."""
        return constants.t_degrees_of_freedom(self.leptokurtosis)
