"""The stocks behind one published value, or behind a period."""

import difflib
from typing import Any, NamedTuple

import pandas as pd

from sector_xi.errors import InputError, count, name_some
from sector_xi.findings import last_days
from sector_xi.index.contributions import (
    LEADER_COLUMNS,
    behind_values,
    summed_by_stock,
    weighted_contributions,
)
from sector_xi.industries import COMPARED_DAYS, percentiles_by_size, summed_by_industry
from sector_xi.market.names import canonical_sectors
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import between
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import cause_of, describe_episode
from sector_xi.report.wording import as_sentence, listed, records, rose_or_fell
from sector_xi.store.release import Release

_CHECKED_STOCKS = 5
_MOST_NAMED = 3

_Parts = tuple["pd.Series[Any]", pd.DataFrame, list[str]]


class Explanation(NamedTuple):
    """A day's row, its stocks with their models, largest first, and the companies' `names`."""

    row: "pd.Series[Any]"
    stocks: pd.DataFrame
    remarks: list[str]
    names: pd.Series


class PeriodExplanation(NamedTuple):
    """The rows that have a value, and each stock's sum over them, largest first."""

    rows: pd.DataFrame
    stocks: pd.DataFrame
    remarks: list[str]
    names: pd.Series


def explain(release: Release, day: pd.Timestamp, name: str) -> Explanation:
    """`name` is the market, a sector, a portfolio or an industry, in that order of precedence."""
    snapshot = Snapshot.of(release, day)
    portfolios = PortfolioView(snapshot)
    kind, name = _find(snapshot, portfolios, name)
    if kind == "portfolio":
        row, stocks = portfolios.explain(name)
        remarks = [*_what_happened(row), portfolios.hindsight]
    else:
        row, stocks, remarks = (_of_sector if kind == "sector" else _of_industry)(snapshot, name)
    suspects = snapshot.suspects[snapshot.suspects["ticker"].isin(stocks["ticker"])]
    remarks += [f"Suspect price: {message}" for message in suspects["message"]]
    return Explanation(row, stocks, list(filter(None, remarks)), snapshot.companies["name"])


def explain_period(release: Release, day: pd.Timestamp, name: str, days: int) -> PeriodExplanation:
    """As `explain`, for the last `days` rows up to `day`, or as many as there are."""
    snapshot = Snapshot.of(release, day)
    portfolios = PortfolioView(snapshot)
    kind, name = _find(snapshot, portfolios, name)
    first = snapshot.levels.index[-days:][0]
    history = portfolios.whole if kind == "portfolio" else snapshot.history
    terms = history.contributions(first, day, columns=LEADER_COLUMNS)
    if kind == "portfolio":
        rows, held = between(portfolios.history, first, day), portfolios.holdings
        terms = weighted_contributions(terms, held[held["portfolio"] == name])
        stocks, remark = summed_by_stock(terms, "portfolio", "weighted"), portfolios.hindsight
    elif kind == "industry":
        terms = terms[_is_in(terms, name, snapshot)]
        rows = _industry_rows(terms.assign(sector=""), snapshot)
        stocks, remark = summed_by_stock(terms.assign(industry=name), "industry"), ""
    else:
        rows = between(snapshot.index, first, day)
        stocks = summed_by_stock(behind_values(terms, rows[rows["sector"] == name]))
        remark = _stress(snapshot, name)
    rows = rows[rows[kind] == name].dropna(subset="level")
    if rows.empty:
        raise InputError(f"{name} has no value from {first:%Y-%m-%d} to {day:%Y-%m-%d}.")
    half = int((stocks["share"].cumsum() < 1 / 2).sum()) + 1
    named = name_some(stocks["ticker"][:half])
    breadth = f"Half of it comes from {half} of its {count(len(stocks), 'stock')}: {named}."

    flagged = snapshot.findings[snapshot.findings["action"] == "flagged"]
    own = stocks[["ticker", "largest_day"]].head(_CHECKED_STOCKS).merge(flagged, on="ticker")
    own = own[own["largest_day"].between(own["date"], last_days(own))].drop_duplicates("ticker")
    remarks = [breadth, remark, *(f"Suspect price: {message}" for message in own["message"])]
    return PeriodExplanation(rows, stocks, list(filter(None, remarks)), snapshot.companies["name"])


def _find(snapshot: Snapshot, portfolios: PortfolioView, name: str) -> tuple[str, str]:
    """The kind of thing that a user means, and its own spelling."""
    day, wanted = snapshot.day, name.casefold()
    sectors = {sector.casefold(): sector for sector in between(snapshot.index, day, day)["sector"]}
    industries = {one.casefold(): one for one in snapshot.companies["industry"].dropna()}
    if sector := sectors.get(wanted):
        return "sector", sector
    if portfolio := portfolios.find(name):
        if portfolio in portfolios.withheld:
            raise InputError(f"Portfolio {portfolio}: {portfolios.withheld[portfolio]}")
        return "portfolio", portfolio
    if industry := industries.get(wanted.removeprefix("industry:").strip()):
        return "industry", industry
    if sector := sectors.get(canonical_sectors([name])[0].casefold()):
        return "sector", sector

    known = sectors | {portfolio.casefold(): portfolio for portfolio in portfolios.names}
    hint = f"There are {name_some(list(known.values()), 12 + len(portfolios.names))}."
    known |= industries
    holding_it = [one for one in industries if wanted and wanted in one]
    if close := holding_it or difflib.get_close_matches(wanted, known, 1):
        hint = f"Did you mean {' or '.join(known[one] for one in close[:_MOST_NAMED])}?"
    kinds = {"sector": True, "portfolio": portfolios.names, "industry": industries}
    kind = " or ".join(kind for kind, exists in kinds.items() if exists)
    raise InputError(f"No {kind} {name!r} on {day:%Y-%m-%d}. {hint}")


def _of_sector(snapshot: Snapshot, sector: str) -> _Parts:
    rows = between(snapshot.index, snapshot.day, None)
    row = rows[rows["sector"] == sector].iloc[0].copy()
    terms = snapshot.history.contributions(snapshot.day)
    terms = terms if sector == MARKET else terms[terms["sector"] == sector]
    stocks = _with_models(terms, snapshot)
    remarks = [snapshot.withheld("sector")["message"].get(sector, ""), _stress(snapshot, sector)]
    if pd.isna(row["level"]):
        return row, stocks, remarks
    row["return"] = stocks["return"].mean()
    row["top_ticker"], row["top_return"] = stocks["ticker"][0], stocks["return"][0]
    return row, stocks, [*_what_happened(row), _industries(terms, snapshot), *remarks]


def _of_industry(snapshot: Snapshot, industry: str) -> _Parts:
    """One that the list spreads over several sectors is taken as a whole."""
    first = snapshot.levels.index[-snapshot.rows(COMPARED_DAYS) :][0]
    year = snapshot.history.contributions(first)
    is_own = _is_in(year, industry, snapshot)
    terms = year[is_own & (year["date"] == snapshot.day)]
    if terms.empty:
        raise InputError(f"No stock of {industry} counts on {snapshot.day:%Y-%m-%d}.")
    sectors = sorted(terms["sector"].unique())
    if len(sectors) > 1:
        year["sector"] = year["sector"].mask(is_own, listed(sectors))
    rows = _industry_rows(year, snapshot)
    rows["percentile"] = percentiles_by_size(rows, snapshot.rows(COMPARED_DAYS), only_last_day=True)
    row = rows[rows["industry"] == industry].iloc[-1]
    remarks = _what_happened(row)
    if pd.notna(row["percentile"]):
        among = "among industries of about its size, over the past year"
        remarks.append(f"Its level is at percentile {row['percentile']:.0f} {among}.")
    if len(sectors) == 1:
        remarks.append(f"It accounts for {row['share']:.0%} of the level of {row['sector']}.")
    remarks += list(snapshot.withheld("sector")["message"].filter(sectors))
    return row, _with_models(terms, snapshot), remarks


def _is_in(contributions: pd.DataFrame, industry: str, snapshot: Snapshot) -> pd.Series:
    return contributions["ticker"].map(snapshot.companies["industry"]) == industry


def _industry_rows(contributions: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    rows = summed_by_industry(contributions, snapshot.companies["industry"])
    return rows.merge(snapshot.index[["date", "status"]].drop_duplicates("date"))


def _with_models(terms: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    terms = terms.assign(share=terms["contribution"] / terms["contribution"].sum())
    stocks = terms.merge(snapshot.history.models_on(snapshot.day), "left", "ticker")
    return stocks.sort_values("contribution", ascending=False, ignore_index=True)


def _what_happened(row: "pd.Series[Any]") -> list[str]:
    if pd.isna(row["level"]):
        return []
    clause = row["story"] if "story" in row else cause_of(row).clause
    if "portfolio" not in row:
        clause = f"the average stock {rose_or_fell(row['return'])}; {clause}"
    return [
        f"{as_sentence(clause)}.",
        f"Common move {row['move']:+.4f}, dispersion {row['dispersion']:.4f}, "
        f"typical level {row['level_typical']:.4f}.",
    ]


def _industries(terms: pd.DataFrame, snapshot: Snapshot) -> str:
    rows = _industry_rows(terms, snapshot)
    total = rows["xi2"].sum()
    if rows["industry"].nunique() < 2 or not total:
        return ""
    named = (
        f"{row['industry']} {row['xi2'] / total:.0%} (level {row['level']:.2f})"
        for row in records(rows.nlargest(_MOST_NAMED, "xi2"))
    )
    return f"Largest shares by industry: {'; '.join(named)}."


def _stress(snapshot: Snapshot, sector: str) -> str:
    is_stressed = sector in snapshot.stress.current.index
    return f"It {describe_episode(sector, snapshot)}" if is_stressed else ""
