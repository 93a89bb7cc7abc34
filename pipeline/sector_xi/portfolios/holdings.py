"""Bring the rows of the portfolio files to one table, under the index's tickers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action, Finding
from sector_xi.market.matching import match_tickers
from sector_xi.market.names import CASH
from sector_xi.market.renames import current_tickers
from sector_xi.portfolios.namesakes import Home, may_be_namesakes, tell_apart

HOLDING_TYPES = {
    "portfolio": "str",
    "date": "datetime64[ns]",
    "ticker": "str",
    "kind": "str",
    "weight": "float64",
    "amount": "float64",
    "base": "float64",
    "base_name": "str",
    "role": "str",
}
"""`kind` is `stock`, `unknown`, `cash` or `other`. The absolute weights of a portfolio's date sum
to 1, and `amount` is in money or in the file's unit. `date` is NaT where they hold throughout."""
BENCHMARK = "benchmark"
"""The `role` of the portfolio that the others are measured against."""

# A long/short book's weights are fractions of its capital up to this sum of sizes, then percent.
_MOST_LEVERAGE = 10
# Warnings name no weights, which change daily, so that each is news only once.
_WARNINGS = {
    "namesakes": "these share a ticker with a stock of the index, but are listed elsewhere, and "
    "are left out: {}. If the index has stocks of those markets, name all its markets in "
    "read.portfolios.markets.",
    "foreign_seat": "these are taken for the index's stocks in spite of their country or currency: "
    "{}. If one is another company, add a column 'exchange'.",
    "empty": "none of its tickers is in the index ({}), so it has no values. Spell them as the "
    "prices do.",
}
_NOTES = {
    "unknown": "tickers unknown to the index are left out of the level",
    "cash": "cash, derivatives and other rows that are no stocks are left out of the level",
    "short": "short positions count by their size in the level, and with their sign in the move",
    "repeated": "repeated rows are added up",
}

# What the reader knows beyond `portfolio`, `date`, `ticker`, `weight` and `is_stock`.
_DETAILS = ("name", "nature", "currency", "listed_in", "country", "listing")


class PortfolioError(InputError):
    """A fault that makes one `portfolio` unusable, and no other."""

    def __init__(self, message: str, portfolio: str = "") -> None:
        super().__init__(message)
        self.portfolio = portfolio


class WeightSets(NamedTuple):
    """One portfolio's sets of weights, in order. Each holds from its start until the next."""

    starts: np.ndarray
    rows: list[Ints]
    """Positions in the table of holdings."""

    def in_force(self, days: np.ndarray) -> Iterator[tuple[Ints, slice]]:
        """The rows of each set that holds on any of the days, and on which."""
        edges = np.append(days.searchsorted(self.starts), len(days))
        for number in np.flatnonzero(np.diff(edges)):
            yield self.rows[number], slice(edges[number], edges[number + 1])


def join_files(files: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """One portfolio may span several files only if each gives other dates.

    Several exports of one portfolio are dated by the days on which they were made. The first
    faulty row is raised.
    """
    parts = [table.assign(file=number) for number, (_, table) in enumerate(files)]
    rows = pd.concat(parts, ignore_index=True)
    if "exported" in rows:
        is_spread = rows.groupby("portfolio")["file"].transform("nunique") > 1
        rows["date"] = rows["date"].fillna(rows["exported"].where(is_spread))
    dated = rows[["portfolio", "date", "file"]].drop_duplicates()
    for name, sets in dated[dated.duplicated("portfolio", keep=False)].groupby("portfolio"):
        if sets["date"].hasnans or sets["date"].duplicated().any():
            names = name_some(files[number][0] for number in sets["file"].unique())
            raise PortfolioError(
                f"The portfolio {name} is in more than one file: {names}. Give each its own name "
                "or dates, with a column 'portfolio' or 'date'.",
                str(name),
            )
    if "fault" in rows and len(faulty := rows[rows["fault"] != ""]):
        raise PortfolioError(*faulty[["fault", "portfolio"]].iloc[0])
    return rows.drop(columns="file")


def match_holdings(
    rows: pd.DataFrame, known: pd.Index, renames: pd.DataFrame, home: Home | None = None
) -> tuple[pd.DataFrame, list[Finding]]:
    """The rows under today's tickers, each with its `kind` and the `verdict` of `tell_apart`.

    Without a `home`, a ticker is the index's wherever its row is listed.
    """
    rows = rows.assign(**{name: "" for name in (*_DETAILS, "role") if name not in rows})
    tickers = rows["ticker"].copy()
    verdicts = pd.Series("", rows.index, "str")
    # CASH and USD are also real tickers, so they mean cash only where the index has no such stock.
    spellings = known.union(renames["old"].unique().tolist())
    is_cash = ~rows["is_stock"] | (
        tickers.str.fullmatch(CASH, case=False) & ~tickers.isin(spellings)
    )
    findings = []
    # Each set of weights on its own, so that no file's spelling changes another's level.
    stocks = rows[~is_cash]
    sets = stocks.groupby(["portfolio", "date"], dropna=False).ngroup()
    is_open = ~stocks["ticker"].isin(spellings)
    if home is not None:
        is_open |= may_be_namesakes(stocks, spellings, home)
    for _, own in stocks[sets.isin(sets[is_open])].groupby(sets):
        name = own["portfolio"].iloc[0]
        if home is not None:
            told = tell_apart(own, spellings, home)
            verdicts[own.index] = told["verdict"]
            own = own.assign(ticker=told["ticker"])[told["verdict"] != "namesake"]
        matches = match_tickers(own["ticker"], spellings)
        if matches.names or home is not None:
            tickers[own.index] = matches.applied(own["ticker"])
        for found in matches.findings("the portfolio", settled=spellings):
            findings.append(about_portfolio(name, found.kind, found.action, found.message))
    is_ours = ~is_cash & (verdicts != "namesake")
    tickers = tickers.mask(is_ours, current_tickers(tickers, rows["date"], renames, known))
    # Under a name of its own, so that nothing adds it to the index's stock.
    place = rows["listing"].replace("", "abroad")
    tickers = tickers.mask(verdicts == "namesake", tickers + " (" + place + ")")
    is_other = ~rows["nature"].isin(["", "cash"])
    kind = np.select(
        [is_other, is_cash, tickers.isin(known)], ["other", "cash", "stock"], "unknown"
    )
    return rows.assign(ticker=tickers, kind=kind, verdict=verdicts), findings


def settle_holdings(
    rows: pd.DataFrame, known: pd.Index, renames: pd.DataFrame, home: Home | None = None
) -> tuple[pd.DataFrame, list[Finding]]:
    """Match the tickers to the `known` ones, add up repeated rows, and scale the weights."""
    matched, findings = match_holdings(rows, known, renames, home)
    held = added_up(matched)
    findings += [*_mixed_currencies(matched), *_remarks(matched, held)]
    # One for each ticker, so that each is news once, however its weight changes.
    findings += [
        Finding("not_in_index", "left_out", f"{ticker} is in a portfolio, not the index.", ticker)
        for ticker in held["ticker"][held["kind"] == "unknown"].unique()
    ]
    return held[list(HOLDING_TYPES)].astype(HOLDING_TYPES), findings


def added_up(matched: pd.DataFrame) -> pd.DataFrame:
    """The columns of `HOLDING_TYPES`, and the number of `lots` in each holding."""
    value = matched.reindex(columns=["value"])["value"]
    # A file may have money for only some of its portfolios or dates.
    keys = [matched["portfolio"], matched["date"]]
    valued = (value.abs() > 0).groupby(keys, dropna=False).transform("any")
    rows = matched.assign(amount=value.where(valued, matched["weight"]), valued=valued, lots=1)
    rows["in_percent"] = matched.get("in_percent", False)
    lots = rows.groupby(["portfolio", "date", "ticker", "kind"], dropna=False)
    held = lots[["weight", "amount", "valued", "in_percent", "lots"]].sum().reset_index()
    sets = held.groupby(["portfolio", "date"], dropna=False).ngroup().to_numpy()

    def total(values: pd.Series) -> Floats:
        return np.asarray(np.bincount(sets, values)[sets])

    positions = held["amount"] * (held["kind"] != "cash")
    net, gross = total(held["amount"]), total(positions.abs())
    has_shorts = total(positions < 0) > 0
    has_cash = total(held["kind"] == "cash") > 0
    is_benchmark = held["portfolio"].isin(matched["portfolio"][matched["role"] == BENCHMARK])
    is_of_capital = has_shorts & (total(held["valued"]) == 0) & ~is_benchmark
    # Longs less shorts say little of a book's capital, unless its cash is listed too.
    is_net = net >= np.where(has_cash, 0.1, 0.5) * gross
    cases = [
        is_of_capital & (gross <= _MOST_LEVERAGE) & (total(held["in_percent"]) == 0),
        is_of_capital & (gross <= 100 * _MOST_LEVERAGE),
        is_net,
    ]
    base = np.select(cases, [1.0, 100.0, net], gross)
    return held.assign(
        weight=(held["weight"] / total(held["weight"].abs())).fillna(0.0),
        base=np.where(base > 0, base, 1.0),
        base_name=np.select(cases, ["capital", "capital", "net value"], "gross value"),
        role=np.where(is_benchmark, BENCHMARK, "portfolio"),
    )


def held_on(holdings: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The rows in force on a day: undated ones, and each portfolio's latest up to that day."""
    dates = holdings["date"].fillna(pd.Timestamp.min)
    latest = dates.where(dates <= day).groupby(holdings["portfolio"]).transform("max")
    return holdings[dates == latest]


def sets_of_weights(holdings: pd.DataFrame) -> dict[str, WeightSets]:
    """By portfolio."""
    dates = holdings["date"].fillna(pd.Timestamp.min).to_numpy()
    sets = {}
    for name, rows in sorted(holdings.groupby("portfolio").indices.items()):
        rows = np.asarray(rows)[dates[rows].argsort(kind="stable")]
        starts, firsts = np.unique(dates[rows], return_index=True)
        sets[str(name)] = WeightSets(starts, np.split(rows, firsts[1:]))
    return sets


def about_portfolio(name: str, kind: str, action: Action, remark: str) -> Finding:
    """A finding that concerns one portfolio."""
    message = f"Portfolio {name}: {remark}"
    return Finding(f"portfolio_{kind}", action, message, portfolio=name, remark=remark)


def _mixed_currencies(matched: pd.DataFrame) -> Iterator[Finding]:
    advice = "Add a column 'weight'."
    for name, rows in matched[matched["currency"] != ""].groupby("portfolio"):
        currencies = sorted(rows["currency"].unique())
        text = f"the values are in {name_some(currencies)}, with no exchange rates"
        if rows["currency"][rows["kind"] == "stock"].nunique() > 1:
            raise PortfolioError(f"{text}, so they cannot be compared. {advice}", str(name))
        if len(currencies) > 1:
            remark = f"{text}. That distorts the coverage and the risk, not the level. {advice}"
            yield about_portfolio(str(name), "currencies", "warning", remark)


def _remarks(matched: pd.DataFrame, held: pd.DataFrame) -> Iterator[Finding]:
    """How the files were understood. Shares of the weight are those of the newest date."""
    newest = held_on(held, pd.Timestamp.max)
    held = held.assign(share=newest["weight"].abs())
    held = held.sort_values("weight", key=abs, ascending=False, kind="stable")
    is_stock = held["kind"] == "stock"
    has_stocks = is_stock.groupby(held["portfolio"]).transform("any")
    doubtful = matched[matched["verdict"] == "doubtful"]
    chosen = {
        "namesakes": matched[matched["verdict"] == "namesake"],
        "foreign_seat": doubtful.assign(
            ticker=doubtful["ticker"] + " (" + doubtful["listing"] + ")"
        ),
        "empty": held[~has_stocks],
        "unknown": held[(held["kind"] == "unknown") & has_stocks],
        "cash": held[held["kind"].isin(["cash", "other"])],
        "short": held[is_stock & (held["weight"] < 0)],
        "repeated": held[is_stock & (held["lots"] > 1)],
    }
    for kind, rows in chosen.items():
        for name, own in rows.groupby("portfolio"):
            tickers = own["ticker"].unique()
            if kind in _WARNINGS:
                text = _WARNINGS[kind].format(name_some(sorted(tickers)))
            else:
                share = own["share"].sum()
                text = f"{_NOTES[kind]}: {name_some(tickers)} ({share:.1%} of the weight)."
            yield about_portfolio(str(name), kind, "warning" if kind in _WARNINGS else "note", text)
    bases = newest.drop_duplicates("portfolio")[["portfolio", "base", "base_name"]]
    for name, base, base_name in bases.to_numpy():
        if np.isclose(base, 100, rtol=0.02):
            yield about_portfolio(name, "percent", "note", "the weights are read as percent.")
        elif not np.isclose(base, 1, rtol=0.02):
            text = f"percentages are of its {base_name}, {base:,.10g}."
            yield about_portfolio(name, "scaled", "note", text)
