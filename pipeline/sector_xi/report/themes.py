"""The themes of a report's day: their tables, their file and their sentences."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.portfolios.holdings import held_on
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.text_files import table_csv
from sector_xi.report.wording import listed, share_beyond
from sector_xi.store.history import Tables
from sector_xi.themes.components import LEAST_DAYS
from sector_xi.themes.finding import GOES_ON, NEW
from sector_xi.themes.past_shares import window_rows
from sector_xi.themes.sides import leading_industries, leans, sides
from sector_xi.themes.view import THEME_TYPES, THEMES

_NAMED_WITHOUT_INDUSTRIES = 3
_DRAWN = 8
_STRONG_FROM = 80
_MUCH_OF_A_DAY = 0.1
_FILE_COLUMNS = [
    "date",
    "theme",
    "label",
    "share",
    "percentile",
    "status",
    "today_share",
    "ticker",
    "name",
    "industry",
    "sector",
    "loading",
    "sector_share",
]

Row = dict[Any, Any]


@dataclass(frozen=True)
class ThemesView:
    """Without a theme the tables are empty, and `notice` says why."""

    snapshot: Snapshot

    @property
    def period(self) -> str:
        """Such as `65 days`."""
        rows = min(window_rows(self.snapshot.history), len(self.snapshot.levels))
        return f"{rows} {self.snapshot.unit}s"

    @property
    def notice(self) -> str:
        """Why there is no theme."""
        if not self._tables:
            unit = self.snapshot.unit
            return f"The history is too short for themes: they need {LEAST_DAYS} {unit}s."
        return (
            f"No theme is beyond noise: over the last {self.period}, the stocks of a sector "
            "moved apart along no common line that could be told from chance."
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The stored row of each theme, with words for its `first_side`, `second_side`, `label`."""
        themes = self._table("themes")
        names = [[self._name(side) for side in sides(self._of(n))] for n in themes["theme"]]
        words = pd.DataFrame(names, themes.index, ["first_side", "second_side"], dtype="str")
        label = words["first_side"] + " against " + words["second_side"]
        return themes.join(words).assign(label=label)

    @cached_property
    def stocks(self) -> pd.DataFrame:
        """Each theme's `loading` on every stock, with its company; from one side to the other."""
        rows = self._table("theme_loadings").join(self.snapshot.companies, on="ticker")
        return rows.sort_values(["theme", "loading"], ascending=[True, False], ignore_index=True)

    @cached_property
    def sectors(self) -> pd.DataFrame:
        """The `share` of each `sector`'s window along each `theme`, the market first."""
        rows = self._table("theme_sectors")
        rows = rows[rows["sector"].isin([*self.snapshot.sectors, MARKET])]
        order = np.lexsort((-rows["share"], rows["sector"] != MARKET, rows["theme"]))
        return rows.iloc[order]

    @cached_property
    def portfolios(self) -> pd.DataFrame:
        """The `lean` of each `portfolio` on each `theme`."""
        release, day = self.snapshot.release, self.snapshot.day
        if self.table.empty or "holdings" not in release.names:
            return pd.DataFrame(columns=["portfolio", "theme", "lean"])
        # The holdings have today's tickers, whichever day the report is of.
        stocks = with_current_tickers(self.stocks.assign(date=day), release.table("renames"))
        loadings = stocks.pivot(index="ticker", columns="theme", values="loading")
        held = held_on(release.table("holdings"), day)
        is_withheld = held["portfolio"].isin(self.snapshot.held_back["portfolio"])
        by_theme = leans(loadings, held[(held["kind"] == "stock") & ~is_withheld])
        return by_theme.melt(value_name="lean", ignore_index=False).reset_index()

    def drawn_sides(self, theme: int) -> list[pd.DataFrame]:
        """The rows of `stocks` that lead each side, with their `size` against the largest."""
        stocks = self.stocks[self.stocks["theme"] == theme].set_index("ticker")
        stocks["size"] = stocks["loading"].abs() / stocks["loading"].abs().max()
        return [stocks.loc[side.index].reset_index() for side in sides(stocks["loading"], _DRAWN)]

    def describe(self, theme: Row) -> str:
        """A row of `table` in words: how strong it is, how old, and its part in the day."""
        age = {NEW: "It is new.", GOES_ON: "It goes on from the window before."}
        sentences = [
            f"Over {self.period} it makes up {_strength(theme)}.",
            age.get(theme["status"]),
            self._part_in_the_day(theme),
        ]
        return " ".join(filter(None, sentences))

    def lead(self, is_stressed: bool) -> str:
        """To follow "The main theme", where that is news: new, strong, or behind a high level."""
        if self.table.empty:
            return ""
        theme = self.table.to_dict("records")[0]
        is_strong = theme["percentile"] >= _STRONG_FROM
        made_the_day = theme["today_share"] >= _MUCH_OF_A_DAY
        if not (is_stressed or is_strong or made_the_day or theme["status"] == NEW):
            return ""
        age = {NEW: "is new:", GOES_ON: "goes on:"}.get(theme["status"], "is")
        text = f"{age} {theme['label']}. It makes up {_strength(theme)}."
        return f"{text} {self._part_in_the_day(theme)}" if made_the_day else text

    def files(self) -> dict[str, bytes]:
        """A row for each theme and stock. Without a theme, a header alone."""
        sectors = self._table("theme_sectors").rename(columns={"share": "sector_share"})
        rows = self.stocks.merge(self.table.rename(columns={"end": "date"}), "left", "theme")
        rows = rows.merge(sectors, "left", ["theme", "sector"])
        return {"themes.csv": table_csv(rows[_FILE_COLUMNS])}

    def _part_in_the_day(self, theme: Row) -> str:
        share = theme["today_share"]
        along = f"of the {self.snapshot.unit}'s market level lies along it"
        if pd.isna(share):
            return ""
        if share < 0.01:
            return f"Under 1% {along}."
        way = "rose" if theme["today_score"] > 0 else "fell"
        return f"{share:.0%} {along}: the first side {way} against the second."

    def _of(self, theme: int) -> pd.Series:
        return self.stocks[self.stocks["theme"] == theme].set_index("ticker")["loading"]

    def _name(self, side: pd.Series) -> str:
        industries = leading_industries(side, self.snapshot.companies["industry"])
        # Industries have commas and ampersands of their own.
        return " / ".join(industries) or listed(list(side.index[:_NAMED_WITHOUT_INDUSTRIES]))

    def _table(self, name: str) -> pd.DataFrame:
        types = THEME_TYPES[name]
        return self._tables.get(name, pd.DataFrame(columns=list(types)).astype(types))

    @cached_property
    def _tables(self) -> Tables:
        return THEMES.of(self.snapshot.history)


def _strength(theme: Row) -> str:
    text = f"{theme['share']:.1%} of the moves within sectors"
    percentile = theme["percentile"]
    if pd.isna(percentile):
        return text
    side = "more" if percentile >= 50 else "less"
    return f"{text}, {side} than in {share_beyond(percentile)}% of this market's earlier windows"
