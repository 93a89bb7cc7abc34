"""The one reader of a stored history, and the views that are made from it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import name_some
from sector_xi.index.aggregation import INDEX_COLUMNS
from sector_xi.index.contributions import with_status
from sector_xi.market.renames import with_current_tickers
from sector_xi.market.yearly import Day, between
from sector_xi.store.release import Manifest
from sector_xi.store.workspace import Workspace
from sector_xi.tables import as_dates

Tables = dict[str, pd.DataFrame]


class TableSource(Protocol):
    """A release, or the draft of one."""

    manifest: Manifest

    @property
    def index(self) -> pd.DataFrame: ...

    @property
    def names(self) -> set[str]: ...

    def table(
        self,
        name: str,
        first: Day = None,
        last: Day = None,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame: ...


@dataclass(frozen=True)
class View:
    """Tables that follow from a history. A run, an earlier day's report and a repair all use it."""

    tables: tuple[str, ...]
    make: Callable[[History], Tables]
    """Gives the tables as of the history's day; none if it has nothing to say."""
    is_daily: bool = False
    """Its tables have rows for every `date`, and are stored by year."""
    needs: frozenset[str] = frozenset()
    """Tables that only some histories have, and without which there is no such view."""

    def of(self, history: History) -> Tables:
        """The stored tables where they hold for the history's day, and otherwise new ones."""
        if set(self.tables) <= history.names and (history.is_latest or self.is_daily):
            last = history.day if self.is_daily else None
            return {name: history.source.table(name, None, last) for name in self.tables}
        return self.make(history) if self.needs <= history.names else {}


class History:
    """All that a release holds, up to one of its days. `load_history` gives one.

    Attributes
    ----------
    index : DataFrame
        The rows of `index.csv`.
    findings : DataFrame
        What was left out, flagged or held back, and why.
    models : DataFrame
        A row for each month and stock.
    day : Timestamp
        The last day.
    names : set of str
        The stored tables. Each is an attribute too.
    """

    def __init__(self, source: TableSource, day: Day = None, kept: History | None = None) -> None:
        self.source = source
        self.manifest = source.manifest
        self._day = day
        # In a draft: the last release, up to the last day that stays as it was published.
        self.kept = kept

    def __repr__(self) -> str:
        period = f"{self.rows['date'].min():%Y-%m-%d} to {self.day:%Y-%m-%d}"
        return f"<History: release {self.manifest.release}, {period}>"

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "source":
            raise AttributeError(name)
        if name not in self.names:
            stored = name_some(sorted(self.names), 30)
            raise AttributeError(f"This history has no table {name!r}. It has {stored}.")
        return self.source.table(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.names})

    @property
    def names(self) -> set[str]:
        return self.source.names

    @cached_property
    def settings(self) -> Settings:
        """Those with which it was made."""
        return Settings.model_validate(self.manifest.settings)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The index, with the columns that only the store has."""
        return between(self.source.index, None, self._day)

    @property
    def index(self) -> pd.DataFrame:
        return self.rows[INDEX_COLUMNS]

    @cached_property
    def day(self) -> pd.Timestamp:
        return self._day or pd.Timestamp(self.rows["date"].max())

    @property
    def is_latest(self) -> bool:
        return len(self.rows) == len(self.source.index)

    @cached_property
    def findings(self) -> pd.DataFrame:
        findings = self.source.table("findings")
        return findings if self.is_latest else findings[~(findings["date"] > self.day)]

    @cached_property
    def renames(self) -> pd.DataFrame:
        """Those known on the last day."""
        renames = self.source.table("renames")
        return renames if self.is_latest else renames[renames["published_until"] < self.day]

    @cached_property
    def models(self) -> pd.DataFrame:
        return self._models(None, self.day)

    def models_on(self, day: pd.Timestamp) -> pd.DataFrame:
        """The models in force on a day."""
        is_monthly = self.settings.index.mode == "point-in-time"
        return self._models(day.replace(day=1) if is_monthly else None, day)

    def contributions(
        self,
        first: str | dt.date | None = None,
        last: str | dt.date | None = None,
        *,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame:
        """Read each stock's part in the index. Only the files of those days are opened.

        Parameters
        ----------
        first, last : str or date, optional
            The first and the last day, both included. By default those of the history.
        columns : list of str, optional
            Those wanted beside `date` and `ticker`. By default all.
        compact : bool, default False
            Give tickers and sectors as categories, which saves memory.

        Returns
        -------
        DataFrame
            `date`, `ticker`, `sector`, `return`, `residual`, `variance` and `contribution`.
        """
        start = None if first is None else as_dates(pd.Index([first]), "first")[0]
        end = self.day if last is None else min(self.day, as_dates(pd.Index([last]), "last")[0])
        wanted = columns and list(dict.fromkeys(["date", "ticker", *columns]))
        table = self.source.table("contributions", start, end, wanted, compact)
        table = with_current_tickers(table, self.renames).reset_index(drop=True)
        return with_status(table, self.rows)

    def _models(self, first: Day, last: Day) -> pd.DataFrame:
        models = self.source.table("models", first, last)
        if self.renames.empty:
            return models
        # Where both of a stock's names have a row in a month, the fitted one was used.
        is_fitted = models["status"] == "ok"
        parts = (models[is_fitted], models[~is_fitted])
        models = pd.concat(with_current_tickers(part, self.renames, "month") for part in parts)
        keys = ["month", "ticker"]
        return models.drop_duplicates(keys).sort_values(keys, ignore_index=True)


def load_history(workspace: Path | str = ".", release: int | None = None) -> History:
    """Open all that a workspace has published, as the report reads it.

    Tables are read when they are first used, and checked against their checksums. A renamed stock
    has today's ticker throughout. No lock is taken, so this is safe while a run is at work.

    Parameters
    ----------
    workspace : path, default "."
        The folder that holds `data/`, in which `sector-xi run` was run.
    release : int, optional
        An earlier release, by its number. By default the newest.

    Returns
    -------
    History
        With `index`, `findings`, `models`, `contributions(first, last)`, and each other stored
        table as an attribute, such as `tails` or `stock_risk`. Its `names` lists them.

    Raises
    ------
    InputError
        If the workspace has no index, or no such release.
    StoreError
        If a file is damaged, or a later sector-xi wrote the store.

    Examples
    --------
    After `sector-xi demo`, the stocks of the last day:

    >>> from sector_xi import load_history
    >>> history = load_history("sector-xi-demo")
    >>> history.contributions(history.day).shape
    (300, 7)
    """
    return History(Workspace(workspace).release(release))


def load_index(workspace: Path | str = ".", release: int | None = None) -> pd.DataFrame:
    """Read the published index from a workspace's store.

    It is the `index` of `load_history`, which says what may be raised.

    Parameters
    ----------
    workspace : path, default "."
        The folder that holds `data/`, in which `sector-xi run` was run.
    release : int, optional
        An earlier release, by its number. By default the newest.

    Returns
    -------
    pandas.DataFrame
        A row for each date and sector, `Market` among them, with the columns of `index.csv`.
        `level` is 1 on an ordinary day, and `status` is `final` or `provisional`.

    Examples
    --------
    After `sector-xi demo`, the rows of the last day:

    >>> from sector_xi import load_index
    >>> index = load_index("sector-xi-demo")
    >>> today = index[index["date"] == index["date"].max()].set_index("sector")
    >>> len(today), today.loc["Market", "status"]
    (12, 'provisional')
    """
    return load_history(workspace, release).index
