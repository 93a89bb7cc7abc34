"""Settings that decide the numbers."""

import datetime as dt
import math
from typing import TYPE_CHECKING, Literal, Self

from pydantic import field_serializer, model_validator

from sector_xi.config.section import Section, setting
from sector_xi.config.variance_models import VARIANCE_MODELS

Mode = Literal["point-in-time", "full-sample"]
Engine = Literal["auto", "arch", "batch"]
if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[tuple(VARIANCE_MODELS)]
_MODELS = ", ".join(f"`{name}`: {model.label('k')}" for name, model in VARIANCE_MODELS.items())


class Index(Section):
    mode: Mode = setting("point-in-time", "`point-in-time` or `full-sample`.")
    start: dt.date | None = setting(None, "First day to publish.")
    end: dt.date | None = setting(None, "Last day to publish.")
    min_stocks: int = setting(3, "Fewest stocks for a sector's value.", ge=1)
    robust_cap: float = setting(25.0, "Cap on each stock's `Z²/h` in `level_robust`.", gt=0)
    smoothing: int = setting(65, "Trading days in the trailing mean.", ge=1)
    window: int = setting(1000, "Trading days behind each point-in-time model.", ge=30)
    min_observations: int | None = setting(
        None,
        "Returns that a stock needs in the window. Unset: 250 days, 50 weeks or 36 months; "
        "in full-sample mode 60, 36 or 36.",
        ge=10,
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"the start {self.start} is after the end {self.end}")
        return self


class Factors(Section):
    columns: list[str] | None = setting(None, "Factor columns to use. Unset: all.", min_length=1)
    components: int | None = setting(None, "Principal components. Unset: Bai-Ng.", ge=1)
    max_components: int = setting(8, "The most that Bai-Ng may choose.", ge=1)


class Volatility(Section):
    model: ModelName = setting("arch", f"{_MODELS}.")
    order: int = setting(2, "The `k` of ARCH(k).", ge=1)
    engine: Engine = setting(
        "auto", "`arch`, `batch`, or `auto`: `batch` above 2,000 fits. Their models agree."
    )
    jobs: int | None = setting(None, "Cores for fitting. Unset: all, where that pays.", ge=1)

    @property
    def label(self) -> str:
        """The model's name for readers, such as `ARCH(2)`."""
        return VARIANCE_MODELS[self.model].label(self.order)

    @property
    def parameter_names(self) -> list[str]:
        """Its columns in the table of models."""
        return VARIANCE_MODELS[self.model].parameter_names(self.order)


class Quality(Section):
    stale_days: int = setting(5, "Unchanged prices in a row that count as stale.", ge=2)
    max_zero_share: float = setting(0.5, "Most zero returns in a stock's window.", gt=0, le=1)
    duplicate_days: int = setting(20, "Equal returns in a row that mark a duplicate.", ge=10)
    min_coverage: float = setting(
        0.9, "Share of prices that a point-in-time day needs.", ge=0, le=1
    )
    fit_limit: float = setting(
        25.0,
        "Usual moves beyond which no estimate uses a return. The paper's is `inf`.",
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
