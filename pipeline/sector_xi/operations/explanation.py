"""The stocks behind one published value."""

import difflib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.market.names import canonical_sectors
from sector_xi.market.universe import MARKET
from sector_xi.report.causes import cause_of
from sector_xi.report.notices import withheld_reason
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.store.release import Release


@dataclass(frozen=True)
class Explanation:
    row: "pd.Series[Any]"
    stocks: pd.DataFrame
    """Largest first, each with its share and its model; in a portfolio, with its `weight`."""
    remarks: list[str]
    """What kind of day it was, and what casts doubt on the value."""


def explain(release: Release, day: pd.Timestamp, name: str) -> Explanation:
    """`name` is a sector, the market or a portfolio; a sector wins over a portfolio called so."""
    snapshot = Snapshot.of(release, day)
    rows = snapshot.index[snapshot.index["date"] == day]
    sectors = {sector.casefold(): sector for sector in rows["sector"]}
    portfolios = PortfolioView(snapshot)
    if sector := sectors.get(name.casefold()):
        return _of_sector(snapshot, rows[rows["sector"] == sector].iloc[0])
    if portfolio := portfolios.find(name):
        row, stocks = portfolios.explain(portfolio)
        remarks = [*_what_happened(row), *_suspects(snapshot, stocks), portfolios.hindsight]
        return Explanation(row, stocks, [text for text in remarks if text])
    if sector := sectors.get(canonical_sectors([name])[0].casefold()):
        return _of_sector(snapshot, rows[rows["sector"] == sector].iloc[0])

    known = sectors | {portfolio.casefold(): portfolio for portfolio in portfolios.names}
    close = difflib.get_close_matches(name.casefold(), known, 1)
    hint = (
        f"Did you mean {known[close[0]]}?"
        if close
        else f"There are {name_some(list(known.values()), 12 + len(portfolios.names))}."
    )
    wanted = "sector or portfolio" if portfolios.names else "sector"
    raise InputError(f"No {wanted} {name!r} on {day:%Y-%m-%d}. {hint}")


def _of_sector(snapshot: Snapshot, row: "pd.Series[Any]") -> Explanation:
    history = snapshot.history
    sector = row["sector"]
    terms = history.contributions(history.day)
    terms = terms if sector == MARKET else terms[terms["sector"] == sector]
    terms = terms.assign(share=terms["contribution"] / terms["contribution"].sum())
    stocks = terms.merge(history.models_on(history.day), "left", "ticker")
    stocks = stocks.sort_values("contribution", ascending=False, ignore_index=True)
    remarks = [
        *_what_happened(row),
        withheld_reason(snapshot, sector),
        *_suspects(snapshot, stocks),
    ]
    return Explanation(row, stocks, [text for text in remarks if text])


def _what_happened(row: "pd.Series[Any]") -> list[str]:
    if pd.isna(row["level"]):
        return []
    clause = cause_of(row).clause
    return [
        f"{clause[0].upper()}{clause[1:]}.",
        f"Common move {row['move']:+.4f}, dispersion {row['dispersion']:.4f}, "
        f"typical level {row['level_typical']:.4f}.",
    ]


def _suspects(snapshot: Snapshot, stocks: pd.DataFrame) -> list[str]:
    own = snapshot.suspects[snapshot.suspects["ticker"].isin(stocks["ticker"])]
    return [f"Suspect price: {message}" for message in own["message"]]
