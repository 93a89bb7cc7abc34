"""Which tickers a download needs, and until when."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.ingest.live.ticker_file import Days, as_days
from sector_xi.market import calendar
from sector_xi.market.universe import Universe

_OPEN = pd.Timestamp.max.normalize()
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Wanted:
    """How one ticker's spells lie to the days of a download."""

    until: np.datetime64
    """The last trading day on which the ticker counts."""
    has_left: bool
    has_joined: bool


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


def wanted_tickers(spells: pd.DataFrame, sessions: Days) -> dict[str, Wanted]:
    """The tickers with a spell that reaches into the sessions, or lies after them."""
    first, last = pd.Timestamp(sessions[0]), pd.Timestamp(sessions[-1])
    bounds = spells.reindex(columns=["start", "end"]).astype("datetime64[ns]")
    bounds = bounds.fillna({"start": first, "end": last + pd.Timedelta(days=1)})
    by_ticker = bounds.groupby(spells["ticker"].to_numpy()).agg({"start": "min", "end": "max"})
    starts, ends = as_days(by_ticker["start"]), as_days(by_ticker["end"])
    rows = np.searchsorted(sessions, ends, side="right") - 1
    return {
        str(ticker): Wanted(sessions[row], end <= sessions[-1], start <= sessions[-1])
        for ticker, start, end, row in zip(by_ticker.index, starts, ends, rows, strict=True)
        if row > 0 or end > sessions[-1]
    }


def spells_to_download(universe: Universe, renames: pd.DataFrame) -> pd.DataFrame:
    """`ticker`, `start`, `end`: the sectors' spells, within the membership, under each name."""
    spells = _under_new_names(universe.spells, renames)
    if universe.membership is not None:
        left = _under_new_names(universe.membership, renames).groupby("ticker")["end"].max()
        spells = spells[spells["ticker"].isin(left.index)]
        ends = left[spells["ticker"]].set_axis(spells.index)
        spells = spells.assign(end=spells["end"].where(spells["end"] < ends, ends))
    return spells.assign(end=spells["end"].mask(spells["end"] == _OPEN))


def _under_new_names(table: pd.DataFrame, renames: pd.DataFrame) -> pd.DataFrame:
    """A list may still use a ticker that the vendor has dropped for another."""
    spells = table[["ticker", "start", "end"]].fillna({"end": _OPEN}).reset_index(drop=True)
    for old, new, day in renames.sort_values("date")[["old", "new", "date"]].to_numpy():
        # A list with both names is up to date, and the old one may be another company's by now.
        if (spells["ticker"] == new).any():
            continue
        outdated = (spells["ticker"] == old) & (spells["end"] >= day) & ~(spells["start"] >= day)
        continued = spells[outdated].assign(ticker=new, start=day)
        spells.loc[outdated, "end"] = day - _DAY
        spells = pd.concat([spells, continued], ignore_index=True)
    return spells
