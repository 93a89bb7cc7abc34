"""The stocks behind one published value."""

import difflib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.names import canonical_sectors
from sector_xi.ingest.universe import MARKET
from sector_xi.report.snapshot import published_day
from sector_xi.store.release import Release


@dataclass(frozen=True)
class Explanation:
    row: "pd.Series[Any]"
    stocks: pd.DataFrame
    """Largest first, each with its share and its model."""


def explain(release: Release, day: pd.Timestamp, sector: str) -> Explanation:
    index = release.index
    rows = index[index["date"] == published_day(index, day)].set_index("sector", drop=False)
    names = {name.casefold(): name for name in rows.index}
    name = names.get(sector.casefold()) or names.get(canonical_sectors([sector])[0].casefold())
    if name is None:
        close = difflib.get_close_matches(sector.casefold(), names, 1)
        hint = (
            f"Did you mean {names[close[0]]}?"
            if close
            else f"There are {name_some(rows.index, 12)}."
        )
        raise InputError(f"No sector {sector!r} on {day:%Y-%m-%d}. {hint}")
    terms = release.contributions(day)
    terms = terms if name == MARKET else terms[terms["sector"] == name]
    terms = terms.assign(share=terms["contribution"] / terms["contribution"].sum())
    stocks = terms.merge(release.model(day), "left", "ticker")
    stocks = stocks.sort_values("contribution", ascending=False, ignore_index=True)
    return Explanation(rows.iloc[rows.index.get_loc(name)], stocks)  # type: ignore[arg-type]
