"""The stocks behind one published value, or behind a period."""

import difflib
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from sector_xi.errors import InputError, count, name_some
from sector_xi.findings import last_days
from sector_xi.index.leaders import LEADER_COLUMNS, behind_values, summed_by_stock
from sector_xi.index.yearly import between
from sector_xi.market.names import canonical_sectors
from sector_xi.market.universe import MARKET
from sector_xi.report.causes import cause_of
from sector_xi.report.notices import withheld_reason
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import describe_episode
from sector_xi.report.wording import as_sentence
from sector_xi.store.release import Release

_CHECKED_STOCKS = 5


@dataclass(frozen=True)
class Explanation:
    row: "pd.Series[Any]"
    stocks: pd.DataFrame
    """Largest first, each with its share and its model; in a portfolio, with its `weight`."""
    remarks: list[str]
    """What kind of day it was, and what casts doubt on the value."""


@dataclass(frozen=True)
class PeriodExplanation:
    rows: pd.DataFrame
    """The days of the period that have a value."""
    stocks: pd.DataFrame
    """Largest first, each with its sum over those days, its share and its largest day."""
    remarks: list[str]


class _Subject(NamedTuple):
    name: str
    is_portfolio: bool


def explain(release: Release, day: pd.Timestamp, name: str) -> Explanation:
    """`name` is a sector, the market or a portfolio; a sector wins over a portfolio called so."""
    snapshot = Snapshot.of(release, day)
    portfolios = PortfolioView(snapshot)
    subject = _find(snapshot, portfolios, name)
    if subject.is_portfolio:
        row, stocks = portfolios.explain(subject.name)
        remarks = [*_what_happened(row), *_suspects(snapshot, stocks), portfolios.hindsight]
        return Explanation(row, stocks, [text for text in remarks if text])
    rows = between(snapshot.index, day, day)
    return _of_sector(snapshot, rows[rows["sector"] == subject.name].iloc[0])


def explain_period(release: Release, day: pd.Timestamp, name: str, days: int) -> PeriodExplanation:
    """As `explain`, for the last `days` rows up to `day`, or as many as there are."""
    snapshot = Snapshot.of(release, day)
    portfolios = PortfolioView(snapshot)
    subject = _find(snapshot, portfolios, name)
    first = snapshot.levels.index[-days:][0]
    if subject.is_portfolio:
        rows, contributions = portfolios.over(subject.name, first)
        stocks = summed_by_stock(contributions, "portfolio", "weighted")
        remarks = [portfolios.hindsight]
    else:
        rows = between(snapshot.index, first, day)
        rows = rows[rows["sector"] == subject.name]
        contributions = snapshot.history.contributions(first, columns=LEADER_COLUMNS)
        stocks = summed_by_stock(behind_values(contributions, rows))
        remarks = _state(snapshot, subject.name)
    rows = rows.dropna(subset="level")
    if rows.empty:
        raise InputError(f"{subject.name} has no value from {first:%Y-%m-%d} to {day:%Y-%m-%d}.")
    remarks = [_how_broad(stocks), *remarks, *_suspect_largest_days(snapshot, stocks)]
    return PeriodExplanation(rows, stocks, [text for text in remarks if text])


def _find(snapshot: Snapshot, portfolios: PortfolioView, name: str) -> _Subject:
    day = snapshot.day
    rows = between(snapshot.index, day, day)
    sectors = {sector.casefold(): sector for sector in rows["sector"]}
    if sector := sectors.get(name.casefold()):
        return _Subject(sector, is_portfolio=False)
    if portfolio := portfolios.find(name):
        return _Subject(portfolio, is_portfolio=True)
    if sector := sectors.get(canonical_sectors([name])[0].casefold()):
        return _Subject(sector, is_portfolio=False)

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
        *_state(snapshot, sector),
        *_suspects(snapshot, stocks),
    ]
    return Explanation(row, stocks, [text for text in remarks if text])


def _what_happened(row: "pd.Series[Any]") -> list[str]:
    if pd.isna(row["level"]):
        return []
    clause = cause_of(row).clause
    return [
        f"{as_sentence(clause)}.",
        f"Common move {row['move']:+.4f}, dispersion {row['dispersion']:.4f}, "
        f"typical level {row['level_typical']:.4f}.",
    ]


def _state(snapshot: Snapshot, sector: str) -> list[str]:
    is_stressed = sector in snapshot.stress.current.index
    return [f"It {describe_episode(sector, snapshot)}"] if is_stressed else []


def _how_broad(stocks: pd.DataFrame) -> str:
    half = int((stocks["share"].cumsum() < 1 / 2).sum()) + 1
    named = name_some(stocks["ticker"][:half])
    return f"Half of it comes from {half} of its {count(len(stocks), 'stock')}: {named}."


def _suspect_largest_days(snapshot: Snapshot, stocks: pd.DataFrame) -> list[str]:
    """The flags on the leading stocks' largest days."""
    flagged = snapshot.findings[snapshot.findings["action"] == "flagged"]
    own = stocks[["ticker", "largest_day"]].head(_CHECKED_STOCKS).merge(flagged, on="ticker")
    own = own[own["largest_day"].between(own["date"], last_days(own))].drop_duplicates("ticker")
    return [f"Suspect price: {message}" for message in own["message"]]


def _suspects(snapshot: Snapshot, stocks: pd.DataFrame) -> list[str]:
    own = snapshot.suspects[snapshot.suspects["ticker"].isin(stocks["ticker"])]
    return [f"Suspect price: {message}" for message in own["message"]]
