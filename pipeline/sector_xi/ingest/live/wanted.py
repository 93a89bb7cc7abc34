"""Which days and which tickers a download needs."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.market import calendar
from sector_xi.market.universe import Universe

OPEN_END = pd.Timestamp.max.normalize()


def period_to_download(settings: Settings) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last day for which prices are needed."""
    start, index = pd.Timestamp(settings.download.start), settings.index
    if index.start:
        window = index.window if index.mode == "point-in-time" else 0
        # A year has 1.45 calendar days for each trading day.
        lead = pd.Timedelta(days=100 + int(window * 1.47))
        start = min(start, pd.Timestamp(index.start) - lead)
    end = calendar.last_finished_session(settings.data.calendar)
    return start, min(end, pd.Timestamp(index.end or end))


def days(sessions: Days, factor_days: pd.Index | None, exchange: str) -> tuple[Days, Days]:
    """The days that both the calendar and the factors allow, and those that either does."""
    official = np.sort(as_days([] if factor_days is None else factor_days))
    within = official[(official >= sessions[0]) & (official <= sessions[-1])]
    is_beyond = np.isin(np.searchsorted(official, sessions), [0, len(official)])
    certain = within if exchange == "none" else sessions[is_beyond | np.isin(sessions, within)]
    return certain, np.union1d(sessions, within)


def mostly_priced(days: Days, stocks: Iterable[CachedReturns]) -> Days:
    """Those days on which half of the stocks with prices before and after have one too."""
    priced, listed = np.zeros((2, len(days)))
    for own in (cached.priced_days for cached in stocks):
        priced += own[np.searchsorted(own, days).clip(max=len(own) - 1)] == days
        listed += (days >= own[0]) & (days <= own[-1])
    # Days before any stock's first price count too: the vendor may yet fill them.
    is_early = np.cumsum(listed) == 0
    return days.compress((2 * priced >= listed) & ((priced > 0) | is_early))


def spells_to_download(universe: Universe, renames: pd.DataFrame) -> pd.DataFrame:
    """`ticker`, `start`, `end`: the sectors' spells, within the membership, under each name."""
    spells = _under_new_names(universe.spells, renames)
    if universe.membership is not None:
        left = _under_new_names(universe.membership, renames).groupby("ticker")["end"].max()
        spells = spells[spells["ticker"].isin(left.index)]
        spells["end"] = spells["end"].clip(upper=spells["ticker"].map(left))
    return spells


def _under_new_names(table: pd.DataFrame, renames: pd.DataFrame) -> pd.DataFrame:
    """A list may still use a ticker that the vendor has dropped for another."""
    spells = table[["ticker", "start", "end"]].fillna({"end": OPEN_END}).reset_index(drop=True)
    for old, new, day in renames.sort_values("date")[["old", "new", "date"]].to_numpy():
        # A list with both names is up to date, and the old one may be another company's by now.
        if (spells["ticker"] == new).any():
            continue
        outdated = (spells["ticker"] == old) & (spells["end"] >= day) & ~(spells["start"] >= day)
        continued = spells[outdated].assign(ticker=new, start=day)
        spells.loc[outdated, "end"] = day - pd.Timedelta(days=1)
        spells = pd.concat([spells, continued], ignore_index=True)
    return spells


class Wanted:
    """The tickers with a spell that reaches into the sessions, or lies after them."""

    def __init__(self, spells: pd.DataFrame, sessions: Days) -> None:
        spells = spells.fillna({"start": pd.Timestamp(sessions[0]), "end": OPEN_END})
        spans = spells.groupby("ticker").agg({"start": "min", "end": "max"})
        ends = as_days(spans["end"])
        rows = np.searchsorted(sessions, ends, side="right") - 1
        has_left = ends <= sessions[-1]
        is_wanted = (rows > 0) | ~has_left
        self.until = dict(zip(spans.index[is_wanted], sessions[rows[is_wanted]], strict=True))
        """By ticker, the last trading day on which it counts."""
        self.former = set(spans.index[has_left])
        self.members = list(spans.index[~has_left & (as_days(spans["start"]) <= sessions[-1])])
