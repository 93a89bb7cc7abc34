"""What the library's results share: a summary for terminals and notebooks, and axes to draw on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40
_rounded = "{:.4g}".format


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A title, some facts and maybe a table. It prints as text, and as HTML in a notebook."""

    title: str
    facts: Mapping[str, str]
    table: pd.DataFrame | None = None

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        lines = [self.title, "=" * len(self.title)]
        lines += [f"{name + ':':<{width}}{value}" for name, value in self.facts.items()]
        if self.table is not None:
            lines += ["", self.table.to_string(float_format=_rounded, max_rows=_MOST_ROWS)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
            for name, value in self.facts.items()
        )
        html = f"<p><b>{escape(self.title)}</b></p><table>{rows}</table>"
        if self.table is None:
            return html
        return html + self.table.to_html(float_format=_rounded, max_rows=_MOST_ROWS)


class Result(ABC):
    """A notebook shows a result as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def axes(ax: "Axes | None") -> "Axes":
    """The caller's axes, or those of a new figure. matplotlib loads only now."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(9, 4.5), layout="constrained")[1]


def estimates_table(estimates: pd.DataFrame, std_err: pd.DataFrame) -> pd.DataFrame:
    """From stocks by parameters: a single stock's estimates, or the quartiles of many."""
    is_fitted = estimates.notna().any(axis=1).to_numpy()
    if is_fitted.sum() == 1:
        return estimates[is_fitted].T.assign(**{"std err": std_err[is_fitted].iloc[0]})
    quartiles = estimates.describe().T[["min", "25%", "50%", "75%", "max"]]
    return quartiles.assign(**{"median std err": std_err.median()})
