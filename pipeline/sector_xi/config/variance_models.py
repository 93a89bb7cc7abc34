"""The table of variance models. A new model is one entry here, and a kernel if it wants speed.

Every model has the form `h_t = a0 + sum(coefficient * term)`, where a term is something known the
day before. The settings, the parameters' names, the call to `arch`, the recursion, the stored
state and the report's label all come from the entry.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sector_xi.arrays import Floats
from sector_xi.errors import check_choice


@dataclass(frozen=True)
class Term:
    """One coefficient after `a0`, and what it multiplies."""

    coefficient: str
    """Its name: a letter and a number."""
    value: Callable[[Floats, Floats], Floats]
    """Of a day's residual `z` and variance `h`."""
    lag: int = 1
    """How many observed days back. A term with a lag above 1 follows that with one less."""
    share: float = 1.0
    """Its expectation as a share of the variance: its weight in the persistence."""


@dataclass(frozen=True)
class VarianceModel:
    """All that the product knows of a model. The functions take `volatility.order`."""

    title: str
    """For readers; `{order}` stands for the order."""
    terms: Callable[[int], list[Term]]
    """In the order of `arch`'s parameters."""
    arch_process: Callable[[int], Mapping[str, Any]] | None = None
    """Arguments of `arch.arch_model`. None for a model with no terms, which has a closed form."""
    kernel: str | None = None
    """The module in `sector_xi.volatility` whose `fit_rows` is the batch engine, if any."""

    def label(self, order: int | str) -> str:
        return self.title.format(order=order)

    def parameter_names(self, order: int) -> list[str]:
        return ["a0", *(term.coefficient for term in self.terms(order))]


def _squares(order: int) -> list[Term]:
    return [Term(f"a{lag}", lambda z, _: z * z, lag) for lag in range(1, order + 1)]


_SQUARE_OF_A_FALL = Term("g1", lambda z, _: z * z * (z < 0), share=0.5)
_VARIANCE = Term("b1", lambda _, h: h)
VARIANCE_MODELS = {
    "arch": VarianceModel(
        title="ARCH({order})",
        terms=_squares,
        arch_process=lambda order: {"vol": "ARCH", "p": order},
        kernel="arch_kernel",
    ),
    "garch": VarianceModel(
        title="GARCH(1,1)",
        terms=lambda _: [*_squares(1), _VARIANCE],
        arch_process=lambda _: {"vol": "GARCH", "p": 1, "o": 0, "q": 1},
        kernel="garch_kernel",
    ),
    "gjr": VarianceModel(
        title="GJR-GARCH(1,1,1)",
        terms=lambda _: [*_squares(1), _SQUARE_OF_A_FALL, _VARIANCE],
        arch_process=lambda _: {"vol": "GARCH", "p": 1, "o": 1, "q": 1},
        kernel="garch_kernel",
    ),
    "constant": VarianceModel(title="Constant variance", terms=lambda _: []),
}


def variance_model(name: str) -> VarianceModel:
    """The entry of that name. An unknown name is an error."""
    check_choice(name, "model", tuple(VARIANCE_MODELS))
    return VARIANCE_MODELS[name]
