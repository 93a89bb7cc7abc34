"""Which tickers a download needs, and until when."""

import pandas as pd

from sector_xi.market.universe import Universe

_OPEN = pd.Timestamp.max.normalize()
_DAY = pd.Timedelta(days=1)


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
