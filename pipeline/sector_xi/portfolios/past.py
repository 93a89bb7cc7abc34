"""What a portfolio's risk reads of a stored history or of a result."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.frequency import Frequency, infer_frequency
from sector_xi.index.models import LOADING
from sector_xi.index.result import RealizedXi
from sector_xi.market.renames import none_applied, with_current_tickers
from sector_xi.market.yearly import between
from sector_xi.outlook.latest import next_date
from sector_xi.store.history import History
from sector_xi.themes.components import LEAST_DAYS
from sector_xi.themes.finding import find_themes
from sector_xi.themes.view import THEMES


@dataclass(frozen=True)
class Past:
    """Stocks have today's tickers, as holdings do, whichever day a history ends on."""

    source: History | RealizedXi

    def __post_init__(self) -> None:
        if not isinstance(self.source, History | RealizedXi):
            given = type(self.source).__name__
            raise InputError(f"Pass what load_history or realized_xi returns, not a {given}.")

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The published days, and then the next one."""
        source = self.source
        rows = source.rows if isinstance(source, History) else source.index
        published = pd.DatetimeIndex(rows["date"].unique())
        return published.insert(len(published), next_date(source)).as_unit("ns")

    @cached_property
    def frequency(self) -> Frequency:
        """Of the dates."""
        if isinstance(self.source, History):
            return self.source.manifest.frequency
        return infer_frequency(self.dates)

    @cached_property
    def renames(self) -> pd.DataFrame:
        """All that the store knows."""
        if isinstance(self.source, History):
            return self.source.source.table("renames")
        return none_applied()

    @cached_property
    def tickers(self) -> pd.Index:
        """Those that a holding may mean."""
        source = self.source
        whole = History(source.source) if isinstance(source, History) else source
        return pd.Index([str(ticker) for ticker in whole.models["ticker"].unique()], dtype="str")

    def contributions(
        self, first: pd.Timestamp, last: pd.Timestamp, columns: list[str]
    ) -> pd.DataFrame:
        """`date`, `ticker` and the columns, without any day after the history's last."""
        last = min(last, self.dates[-2])
        if isinstance(self.source, History):
            whole = History(self.source.source)
            return whole.contributions(first, last, columns=columns, compact=True)
        rows = between(self.source.contributions, first, last)[["date", "ticker", *columns]]
        return rows.assign(ticker=rows["ticker"].astype("category").cat.rename_categories(str))

    def themes(self, day: pd.Timestamp) -> pd.DataFrame:
        """Tickers by themes: the loadings at that day's close."""
        if self.dates.searchsorted(day) + 1 < LEAST_DAYS:
            return pd.DataFrame()
        if isinstance(self.source, RealizedXi):
            return find_themes(self.source.contributions, day).loadings.rename(index=str)
        rows = THEMES.of(History(self.source.source, day))["theme_loadings"]
        rows = with_current_tickers(rows.assign(date=day), self.renames)
        return rows.pivot(index="ticker", columns="theme", values="loading")

    def loadings(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        """`month`, `ticker` and a column for each factor, of the models that serve those days."""
        source = self.source
        if isinstance(source, History):
            is_monthly = source.settings.index.mode == "point-in-time"
            start = first.replace(day=1) if is_monthly else None
            models = source.source.table("models", start, last)
        else:
            models = source.models
        fitted = models[models["status"] == "ok"].filter(regex=f"^(month$|ticker$|{LOADING})")
        fitted = with_current_tickers(fitted.astype({"ticker": "str"}), self.renames, "month")
        return fitted.rename(columns=lambda name: name.removeprefix(LOADING))
