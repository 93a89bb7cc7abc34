"""What `realized_xi` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import span
from sector_xi.index.smoothing import by_sector
from sector_xi.market.universe import MARKET
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class RealizedXi(Result):
    """The index, with all that stands behind it.

    Attributes
    ----------
    index : DataFrame
        A row for each day and sector, and for `Market`.
    contributions : DataFrame
        A row for each day and stock; `contribution` sums to `xi2`.
    models : DataFrame
        A row for each model and stock: status, loadings, parameters, diagnostics.
    findings : DataFrame
        What was left out, flagged or held back, and why.
    """

    index: pd.DataFrame
    contributions: pd.DataFrame
    models: pd.DataFrame
    findings: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<RealizedXi: {self.index['sector'].nunique() - 1} sectors, "
            f"{self.contributions['ticker'].nunique()} stocks, {span(self._dates)}, "
            f"{len(self.findings)} findings>"
        )

    def summary(self) -> Summary:
        """The period, the findings, and each sector's mean, highest and latest level."""
        actions = self.findings["action"].value_counts().items()
        facts = {
            "Period": f"{span(self._dates)}, {len(self._dates):,} dates",
            "Stocks": str(self.contributions["ticker"].nunique()),
            "Models": f"{(self.models['status'] == 'ok').sum():,} fitted of {len(self.models):,}",
            "Findings": name_some(f"{n} {str(a).replace('_', ' ')}" for a, n in actions) or "none",
        }
        levels = by_sector(self.index, "level").dropna(axis=1, how="all")
        table = pd.DataFrame(
            {
                "stocks": by_sector(self.index, "n_stocks").max().astype(int),
                "mean level": levels.mean(),
                "highest": levels.max(),
                "on": levels.idxmax(),
                "latest": levels.iloc[-1],
            }
        )
        return Summary("Realized xi by sector", facts, table)

    def plot(self, column: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one column of the index through time, with a line for each sector.

        Parameters
        ----------
        column : str, optional
            By default `level_smooth`, or `level` where the period is too short for that. The
            paper's figure is `xi_smooth`.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        column = column or ("level_smooth" if self.index["level_smooth"].count() else "level")
        numeric = self.index.select_dtypes("number").columns
        if column not in numeric:
            raise InputError(f"column must be one of {name_some(numeric, 20)}, not {column!r}.")
        from matplotlib import colormaps

        ax, curves = axes(ax), by_sector(self.index, column)
        # Ten strong colours and then their pale twins, as there are eleven sectors.
        colours = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])
        for number, name in enumerate(curves.columns.drop(MARKET)):
            ax.plot(curves[name], label=name, linewidth=1, color=colours[number % len(colours)])
        # These grow with the number of stocks, so the market's would flatten the others.
        if not column.startswith(("xi", "n_")):
            ax.plot(curves[MARKET], label=MARKET, linewidth=2, color="black")
        ax.set_ylabel(column)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        return ax

    @property
    def _dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.index["date"].unique())


def with_status(contributions: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Note in the table's `attrs` from which day on it is provisional; empty if it never is."""
    days = index["date"][index["status"] == "provisional"]
    contributions.attrs["provisional_from"] = f"{days.min():%Y-%m-%d}" if len(days) else ""
    return contributions
