"""The themes of one window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sector_xi.errors import count
from sector_xi.frequency import span
from sector_xi.results import Result, Summary, axes
from sector_xi.themes.sides import sides

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_IN_SUMMARY = 4


@dataclass(frozen=True, repr=False, eq=False)
class Themes(Result):
    """Up to three themes, numbered from 1, the strongest first. `find_themes` gives them.

    Attributes
    ----------
    loadings : DataFrame
        Tickers by themes, with no column where none is beyond noise. Each column has length 1,
        and its heavier side is positive.
    table : DataFrame
        By theme: its `share` of the window's variance within sectors; its `status`, `new` or
        `goes on`, from its `overlap` with the themes of the window before; and the last day's
        `today_score` and `today_share` of the market's squared level, from the loadings of the
        day before.
    scores : DataFrame
        Dates by themes: the surprises' sum, weighted by the loadings.
    sector_shares : DataFrame
        Sectors, and `Market`, by themes: the part of the window's squared surprises along each.
    sectors : Series
        Each ticker's sector.
    noise : float
        The share that a theme had to exceed.
    """

    loadings: pd.DataFrame
    table: pd.DataFrame
    scores: pd.DataFrame
    sector_shares: pd.DataFrame
    sectors: pd.Series
    noise: float

    def __repr__(self) -> str:
        found = count(len(self.table), "theme")
        return f"<Themes: {found} in {len(self.loadings)} stocks, {span(self.scores.index)}>"

    def summary(self) -> Summary:
        """The window, the noise, and each theme's figures and leading stocks."""
        facts = {
            "Period": span(self.scores.index),
            "Stocks": str(len(self.loadings)),
            "Noise": f"a share of {self.noise:.1%}",
        }
        if self.table.empty:
            return Summary("Themes", facts | {"Found": "none beyond noise"})
        named = [
            [", ".join(map(str, side.index)) for side in sides(loadings, _NAMED_IN_SUMMARY)]
            for _, loadings in self.loadings.items()
        ]
        table = self.table[["share", "status", "today_share"]].join(
            pd.DataFrame(named, self.table.index, ["one side", "the other"])
        )
        return Summary("Themes", facts, table)

    def plot(self, ax: Axes | None = None, theme: int = 1) -> Axes:
        """Draw the loadings of the stocks on a theme's two sides, on `ax` or a new figure."""
        ax = axes(ax)
        if theme not in self.loadings:
            ax.set_title(f"No theme {theme} beyond noise")
            return ax
        first, second = sides(self.loadings[theme])
        for side in (second, first[::-1]):
            ax.barh([str(ticker).replace("$", r"\$") for ticker in side.index], side.to_numpy())
        share = self.table["share"][theme]
        ax.set(xlabel="Loading", title=f"Theme {theme}: {share:.1%}, {span(self.scores.index)}")
        return ax
