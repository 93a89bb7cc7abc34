"""Settings that decide the numbers."""

import datetime as dt
import math
from typing import Literal, Self

from pydantic import field_serializer, model_validator

from sector_xi.config.section import Section, setting
from sector_xi.config.volatility import Volatility

Mode = Literal["point-in-time", "full-sample"]


class Index(Section):
    mode: Mode = setting("point-in-time", "`point-in-time` or `full-sample`.")
    start: dt.date | None = setting(None, "First day to publish. Unset: the first possible.")
    end: dt.date | None = setting(None, "Last day to publish. Unset: the last finished day.")
    min_stocks: int = setting(3, "A sector with fewer stocks on a day has no value.", ge=1)
    robust_cap: float = setting(25.0, "Cap on each stock's `Z²/h` in `level_robust`.", gt=0)
    smoothing: int = setting(65, "Trading days in the trailing mean.", ge=1)
    window: int = setting(1000, "Trading days behind each point-in-time model.", ge=30)
    min_observations: int | None = setting(
        None,
        "Returns that a stock needs in the window. Unset: 250 days, 50 weeks or 36 months in "
        "point-in-time mode; 60 days, 36 weeks or 36 months in full-sample mode.",
        ge=10,
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"the start {self.start} is after the end {self.end}")
        return self


class Factors(Section):
    columns: list[str] | None = setting(None, "Factor columns to use. Unset: all.", min_length=1)
    components: int | None = setting(None, "Number of principal components. Unset: Bai-Ng.", ge=1)
    max_components: int = setting(8, "The most components that Bai-Ng may choose.", ge=1)


class Quality(Section):
    stale_days: int = setting(5, "Unchanged prices in a row that count as stale.", ge=2)
    max_zero_share: float = setting(
        0.5, "A stock with a larger share of zero returns in the window is left out.", gt=0, le=1
    )
    duplicate_days: int = setting(20, "Equal returns in a row that mark a duplicate.", ge=10)
    min_coverage: float = setting(
        0.9, "A point-in-time day is held back below this share of expected prices.", ge=0, le=1
    )
    fit_limit: float = setting(
        25.0,
        "A return of more usual moves than this is in no estimate. `inf` is the paper's method.",
        ge=5,
        allow_inf_nan=True,
    )

    @field_serializer("fit_limit", when_used="json")
    def _infinity_as_text(self, limit: float) -> float | str:
        return limit if math.isfinite(limit) else "inf"


class Moments(Section):
    bandwidth: int = setting(65, "Trading days in the kernel of `theta2`.", ge=1)
    kernel: Literal["uniform", "epanechnikov", "gaussian"] = setting(
        "epanechnikov", "`uniform`, `epanechnikov` or `gaussian`."
    )


class Method(Section):
    """All that the numerical stages need."""

    index: Index = Index()
    factors: Factors = Factors()
    volatility: Volatility = Volatility()
    quality: Quality = Quality()
    moments: Moments = Moments()
