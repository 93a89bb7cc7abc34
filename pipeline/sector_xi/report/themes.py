"""The themes of a report's day: their sides by name, and who leans on them."""

from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.portfolios.holdings import held_on
from sector_xi.report.snapshot import Snapshot, or_empty
from sector_xi.report.wording import Row, fixed, listed, records
from sector_xi.themes.finding import GOES_ON, NEW, sides
from sector_xi.themes.view import THEME_TYPES, THEMES, window_rows

_NAMED_WITHOUT_INDUSTRIES = 3
_LEAST_BESIDE_FIRST = 1 / 3
_LEAST_ON_ITS_SIDE = 2 / 3
_STRONG_FROM = 80
_MUCH_OF_A_DAY = 0.1


class ThemesView:
    """`table` has a row for each theme, `stocks` its loadings, and `sectors` its part in each."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.period = f"{min(window_rows(snapshot.history), len(snapshot.levels))} {snapshot.unit}s"
        tables = or_empty(THEMES.of(snapshot.history), THEME_TYPES)
        stocks = tables["theme_loadings"].join(snapshot.companies, on="ticker")
        stocks = stocks.sort_values(["theme", "loading"], ascending=[True, False])
        self.stocks = stocks.reset_index(drop=True)
        self._shares = shares = tables["theme_sectors"]
        shares = shares[shares["sector"].isin(snapshot.levels.columns)]
        order = np.lexsort((-shares["share"], shares["sector"] != MARKET, shares["theme"]))
        self.sectors = shares.iloc[order]

        today = snapshot.history.contributions(snapshot.day, columns=["return"])
        self._returns = today.set_index("ticker")["return"]
        by_theme = self.stocks.set_index("ticker").groupby("theme")
        self._sides = {theme: _named_sides(rows) for theme, rows in by_theme}
        names = [[name for name, _ in self._sides[theme]] for theme in tables["themes"]["theme"]]
        words = pd.DataFrame(names, columns=["first_side", "second_side"], dtype="str")
        words["label"] = words["first_side"] + " against " + words["second_side"]
        self.table = tables["themes"].join(words)

    @cached_property
    def portfolios(self) -> pd.DataFrame:
        """The `lean` of each `portfolio` on each `theme`."""
        release, day = self._snapshot.release, self._snapshot.day
        if self.table.empty or "holdings" not in release.names:
            return pd.DataFrame(columns=["portfolio", "theme", "lean"])
        # The holdings have today's tickers, whichever day the report is of.
        stocks = with_current_tickers(self.stocks.assign(date=day), release.table("renames"))
        loadings = stocks.pivot(index="ticker", columns="theme", values="loading")
        held = held_on(release.table("holdings"), day)
        by_theme = leans(loadings, held[held["kind"] == "stock"])
        return by_theme.melt(value_name="lean", ignore_index=False).reset_index()

    def describe(self, theme: Row) -> str:
        """A row of `table` in words: how strong it is, how old, and its part in the day."""
        unit, share = self._snapshot.unit, theme["today_share"]
        age = {NEW: " It is new.", GOES_ON: " It goes on from the window before."}
        text = f"Over {self.period} it makes up {_strength(theme)}.{age.get(theme['status'], '')}"
        if pd.isna(share):
            return text
        part = f"{share:.0%}" if share >= 0.01 else "under 1%"
        returns = (self._returns.reindex(tickers) for _, tickers in self._sides[theme["theme"]])
        first, second = (fixed(side.mean(), "+.1%") for side in returns)
        return (
            f"{text} On the {unit}, the stocks named first returned {first} on average and the "
            f"others {second}; the theme accounts for {part} of the market's level."
        )

    def lead(self, is_stressed: bool) -> str:
        """To follow "The main theme", where that is news: new, strong, or behind a high level."""
        if self.table.empty:
            return ""
        theme = records(self.table)[0]
        age = {NEW: "is new:", GOES_ON: "goes on:"}.get(theme["status"], "is")
        if theme["today_share"] >= _MUCH_OF_A_DAY:
            part = f"{theme['today_share']:.0%} of the market's level on the {self._snapshot.unit}"
            return f"{age} {theme['label']}, which accounts for {part}."
        is_news = is_stressed or theme["percentile"] >= _STRONG_FROM or theme["status"] == NEW
        return f"{age} {theme['label']}, with {_strength(theme)}." if is_news else ""

    def file(self) -> pd.DataFrame:
        """The rows of `themes.csv`: one for each theme and stock."""
        columns = ["date", "theme", "label", "share", "percentile", "status", "today_share"]
        themes = self.table.rename(columns={"end": "date"})[columns]
        stocks = self.stocks[["theme", "ticker", "name", "industry", "sector", "loading"]]
        shares = self._shares.rename(columns={"share": "sector_share"})
        return themes.merge(stocks).merge(shares, "left")


def leading_industries(side: pd.Series, loadings: pd.Series, industries: pd.Series) -> list[str]:
    """The one or two that weigh most in one of the `sides` of `loadings`.

    The name must be true of the whole industry: at least half of its stocks, and two thirds of its
    loadings' sizes, lie on that side. There is none if most of the side has no industry.
    """
    squares = side**2
    weights = squares.groupby(industries.reindex(side.index)).sum()
    if weights.sum() <= squares.sum() / 2:
        return []
    is_on_side, sizes = loadings * side.sum() > 0, loadings.abs()
    stocks = pd.DataFrame({"on_side": is_on_side, "size_on_side": sizes * is_on_side, "all": sizes})
    means = stocks.groupby(industries.reindex(loadings.index)).mean().loc[weights.index]
    leans_there = means["size_on_side"] >= _LEAST_ON_ITS_SIDE * means["all"]
    largest = weights[leans_there & (means["on_side"] >= 1 / 2)].nlargest(2)
    return list(largest.index[largest >= _LEAST_BESIDE_FIRST * weights.max()])


def leans(loadings: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """Portfolios by themes: the weighted mean loading, in units of the market's typical one.

    `held` has the `portfolio`, `ticker` and signed `weight` of stocks. Only those with a loading
    count. An equally weighted market leans by about 0.
    """
    stocks = held[held["ticker"].isin(loadings.index) & (held["weight"] != 0)]
    own = loadings.loc[stocks["ticker"]].set_axis(stocks.index) * np.sqrt(len(loadings))
    sizes = stocks["weight"].abs().groupby(stocks["portfolio"]).transform("sum")
    weighted: pd.DataFrame = own.mul(stocks["weight"] / sizes, axis=0)
    return weighted.groupby(stocks["portfolio"]).sum()


def _strength(theme: Row) -> str:
    text, percentile = f"{theme['share']:.1%} of the moves within sectors", theme["percentile"]
    if pd.isna(percentile):
        return text
    side, share = ("more", percentile) if percentile >= 50 else ("less", 100 - percentile)
    windows = "any earlier window" if share == 100 else f"{int(share)}% of the earlier windows"
    return f"{text}, {side} than in {windows}"


def _named_sides(stocks: pd.DataFrame) -> list[tuple[str, pd.Index]]:
    """Each side's name, and the tickers that this name stands for."""
    named = []
    for side in sides(stocks["loading"]):
        industries = leading_industries(side, stocks["loading"], stocks["industry"])
        members = stocks.index[stocks["industry"].isin(industries)]
        tickers = members if industries else side.index[:_NAMED_WITHOUT_INDUSTRIES]
        # Industries have commas and ampersands of their own.
        named.append((" / ".join(industries) or listed(list(tickers)), tickers))
    return named
