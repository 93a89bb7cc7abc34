"""Settings for the variance model."""

from typing import TYPE_CHECKING, Literal

from sector_xi.config.section import Section, setting
from sector_xi.config.variance_models import VARIANCE_MODELS, VarianceModel, variance_model

Engine = Literal["auto", "arch", "batch"]
if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[tuple(VARIANCE_MODELS)]

_CHOICES = ", ".join(f"`{name}`: {model.label('k')}" for name, model in VARIANCE_MODELS.items())


class Volatility(Section):
    model: ModelName = setting("arch", f"The model of each stock's variance. {_CHOICES}.")
    order: int = setting(2, "The `k` of ARCH(k). The other models ignore it.", ge=1)
    engine: Engine = setting(
        "auto",
        "What fits the model: `arch`, `batch`, or `auto`, which is `arch` for up to 2,000 fits "
        "and `batch` above. They find the same model.",
    )
    jobs: int | None = setting(None, "Cores for fitting. Unset: all, where that pays.", ge=1)

    @property
    def variance_model(self) -> VarianceModel:
        return variance_model(self.model)

    @property
    def label(self) -> str:
        """The model's name for readers, such as `ARCH(2)`."""
        return self.variance_model.label(self.order)

    @property
    def parameter_names(self) -> list[str]:
        """Its columns in the table of models."""
        return self.variance_model.parameter_names(self.order)
