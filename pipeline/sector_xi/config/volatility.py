"""Settings for the variance model."""

from typing import Literal, Self

from pydantic import model_validator

from sector_xi.config.section import Section, setting


class Volatility(Section):
    model: Literal["arch", "garch", "constant"] = setting(
        "arch", "`arch`, `garch` for GARCH(1,1), or `constant`."
    )
    order: int = setting(2, "The `k` of ARCH(k).", ge=1)
    engine: Literal["auto", "arch", "batch"] = setting(
        "auto", "`arch`, `batch`, or `auto`: `arch` for up to 2,000 fits and `batch` above."
    )
    jobs: int | None = setting(None, "Cores for fitting. Unset: all, where that pays.", ge=1)

    @model_validator(mode="after")
    def _engine_fits_model(self) -> Self:
        if self.engine == "batch" and self.model == "garch":
            raise ValueError("the batch engine fits ARCH only; for GARCH use engine auto or arch")
        return self
