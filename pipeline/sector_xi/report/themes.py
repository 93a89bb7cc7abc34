"""The themes of a report's day: their tables, their file and their sentences."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.portfolios.holdings import held_on
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.text_files import table_csv
from sector_xi.report.wording import Row, fixed, listed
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
        names = [[name for name, _ in self._named_sides[n]] for n in themes["theme"]]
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
        age = {NEW: " It is new.", GOES_ON: " It goes on from the window before."}
        text = f"Over {self.period} it makes up {_strength(theme)}.{age.get(theme['status'], '')}"
        if pd.isna(share := theme["today_share"]):
            return text
        part = f"{share:.0%}" if share >= 0.01 else "under 1%"
        first, second = (
            fixed(self._returns.reindex(stocks).mean(), "+.1%")
            for _, stocks in self._named_sides[theme["theme"]]
        )
        return (
            f"{text} On the {self.snapshot.unit}, the stocks named first returned {first} on "
            f"average and the others {second}; the theme accounts for {part} of the market's level."
        )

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
        if made_the_day:
            part = f"{theme['today_share']:.0%} of the market's level on the {self.snapshot.unit}"
            return f"{age} {theme['label']}, which accounts for {part}."
        return f"{age} {theme['label']}, with {_strength(theme)}."

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those of `themes.csv`: one for each theme and stock."""
        sectors = self._table("theme_sectors").rename(columns={"share": "sector_share"})
        rows = self.stocks.merge(self.table.rename(columns={"end": "date"}), "left", "theme")
        return rows.merge(sectors, "left", ["theme", "sector"])[_FILE_COLUMNS]

    def files(self) -> dict[str, bytes]:
        """Without a theme, a header alone."""
        return {"themes.csv": table_csv(self.rows)}

    @cached_property
    def _returns(self) -> pd.Series:
        rows = self.snapshot.history.contributions(self.snapshot.day, columns=["return"])
        return rows.set_index("ticker")["return"]

    @cached_property
    def _named_sides(self) -> dict[object, list[tuple[str, pd.Index]]]:
        """By theme, each side's name and the stocks that this name stands for."""
        named: dict[object, list[tuple[str, pd.Index]]] = defaultdict(list)
        for theme, rows in self.stocks.set_index("ticker").groupby("theme"):
            for side in sides(rows["loading"]):
                industries = leading_industries(side, rows["loading"], rows["industry"])
                members = rows.index[rows["industry"].isin(industries)]
                stocks = members if industries else side.index[:_NAMED_WITHOUT_INDUSTRIES]
                # Industries have commas and ampersands of their own.
                named[theme].append((" / ".join(industries) or listed(list(stocks)), stocks))
        return named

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
    if percentile in (0, 100):
        return f"{text}, {'more' if percentile else 'less'} than in any earlier window"
    side, share = ("more", percentile) if percentile >= 50 else ("less", 100 - percentile)
    return f"{text}, {side} than in {int(share)}% of the earlier windows"
