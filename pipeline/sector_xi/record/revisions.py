"""Say, once, how a delivery changed the inputs behind final rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.errors import count, name_some
from sector_xi.findings import FINAL_DAY_WRONG, REVISED, Finding
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.market.yearly import by_year
from sector_xi.record.usual import UsualMoves
from sector_xi.tables import is_among

_LISTED = 5
# The revisions' sum of squares, in usual moves, that can move a small sector's level by a quarter.
_WRONG_SQUARES = 5
# Of a factor's standard deviation. Since 1962 the French library's revisions reach 0.44 for the
# market, and 1.0 for the others.
_MATERIAL_OF_THE_MARKET = 0.5
_MATERIAL_OF_OTHERS = 1.1


class FinalDays(NamedTuple):
    """The first and the last published day that this run must leave as it is."""

    first: pd.Timestamp
    last: pd.Timestamp


def revised_returns(revised: pd.DataFrame, universe: Universe, final: FinalDays) -> list[Finding]:
    """A new member brings its history along, which changes nothing from before it joined."""
    members = universe.spells["ticker"][~(universe.spells["start"] > final.last)]
    revised = revised[revised["date"] <= final.last]
    revised = revised[is_among(revised["name"], members)]
    late = revised[revised["before"].isna() & (revised["date"] >= final.first)]
    if len(late):
        row, dates = pd.factorize(late["date"], sort=True)
        column, tickers = pd.factorize(late["name"])
        late = late[_sector_names(universe, pd.Index(dates), pd.Index(tickers))[row, column] != ""]
    return _describe(pd.concat([revised.dropna(subset="before"), late]), "return")


def wrong_closes(
    revised: pd.DataFrame, usual: UsualMoves, doubted: pd.Index, final: FinalDays
) -> list[Finding]:
    """Days that became final on closes which the next delivery has shown to be wrong."""
    revised = revised[revised["date"].isin(doubted) & (revised["date"] <= final.last)]
    sigmas = (revised["after"] - revised["before"]) / revised["name"].map(usual.total).astype(float)
    squares = (sigmas**2).groupby(revised["date"]).sum()
    return [wrong_final_day(day, "closes") for day in squares.index[squares > _WRONG_SQUARES]]


def wrong_final_day(day: pd.Timestamp, inputs: str) -> Finding:
    """The finding that final values rest on `inputs` which have proved wrong."""
    message = (
        f"The final values of {day:%Y-%m-%d} rest on {inputs} that have proved wrong. Run with "
        f"--restate-from {day:%Y-%m-%d} to mend them, or with --accept to leave them."
    )
    return Finding(FINAL_DAY_WRONG, "warning", message, date=day)


def revised_factors(revised: pd.DataFrame, used: list[str], final: FinalDays) -> list[Finding]:
    """The announcement of changed factors that final rows used."""
    behind_final_rows = (revised["date"] <= final.last) & revised["name"].isin([*used, "RF"])
    revised = revised[behind_final_rows]
    wrong = revised["date"][is_material(revised) & (revised["date"] >= final.first)]
    mend = [wrong_final_day(wrong.min(), "factors")] if len(wrong) else []
    return [*_describe(revised, "factor value"), *mend]


def is_material(revised: pd.DataFrame) -> pd.Series:
    """Which revisions of factors are more than a new vintage's."""
    size = (revised["after"] - revised["before"]).abs()
    least = np.where(revised["name"] == "Mkt-RF", _MATERIAL_OF_THE_MARKET, _MATERIAL_OF_OTHERS)
    is_far: pd.Series = size > revised["deviation"] * least
    return is_far & (revised["name"] != "RF")


def revised_sectors(
    before: Universe, after: Universe, returns: Grid, final: FinalDays
) -> list[Finding]:
    """The announcement of stocks whose place on final days has changed."""
    first = max(final.first, before.first_difference(after))
    dates = returns.dates[(returns.dates >= first) & (returns.dates <= final.last)]
    yearly: list[pd.Series] = []
    for _, rows in by_year(dates):
        traded = returns.alive(dates[rows]).notna()
        # Only a ranking by size makes one stock's place depend on the others.
        tickers = returns.tickers if before.largest else traded.columns
        old, new = (_sector_names(lists, dates[rows], tickers) for lists in (before, after))
        differs = pd.DataFrame(old != new, traded.index, tickers)[traded.columns] & traded
        if differs.any(axis=None):
            first = first if yearly else differs.index[differs.any(axis=1)][0]
            yearly.append(differs.sum())
    if not yearly:
        return []
    days = pd.concat(yearly).groupby(level=0).sum()
    days = days[days > 0].sort_values(ascending=False, kind="stable")
    listed = name_some((f"{ticker} on {n} days" for ticker, n in days.items()), _LISTED)
    what = f"The sector or membership of {count(len(days), 'stock')} changed from {first:%F} on"
    return [announcement(f"{what}: {listed}", first, days.sum())]


def revised_corrections(
    before: list[dict[str, Any]], after: list[dict[str, Any]], final: FinalDays | None
) -> list[Finding]:
    """The lists are those of two manifests. A new reason alone changes no number."""
    old, new = ({(c["date"], c["ticker"], c.get("value")) for c in one} for one in (before, after))
    findings = []
    for day, ticker in sorted({one[:2] for one in old} - {one[:2] for one in new}):
        message = f"The correction for {ticker} on {day} is gone, so the delivered return counts."
        findings.append(Finding("correction_gone", "warning", message, ticker, pd.Timestamp(day)))
    changed = sorted({one[:2] for one in old ^ new if final and pd.Timestamp(one[0]) <= final.last})
    if changed:
        listed = name_some((f"{ticker} on {day}" for day, ticker in changed), _LISTED)
        what = f"{count(len(changed), 'correction')} changed from {changed[0][0]} on: {listed}"
        findings.append(announcement(what, pd.Timestamp(changed[0][0]), len(changed)))
    return findings


def _describe(revised: pd.DataFrame, noun: str) -> list[Finding]:
    if revised.empty:
        return []
    size = (revised["after"] - revised["before"].fillna(0)).abs()
    largest = revised.assign(size=size).nlargest(_LISTED, "size")
    listed = "; ".join(
        f"{name} on {day:%Y-%m-%d} {'was missing' if pd.isna(before) else f'was {before:+.2%}'} "
        f"and is {after:+.2%}"
        for day, name, before, after in largest[["date", "name", "before", "after"]].to_numpy()
    )
    order = ". Largest first" if len(revised) > 1 else ""
    first = revised["date"].min()
    what = f"{count(len(revised), noun)} changed from {first:%F} on, by up to {size.max():.2%}"
    return [announcement(f"{what}{order}: {listed}", first, size.max())]


def announcement(what: str, first: pd.Timestamp, size: float) -> Finding:
    """Of something that a restatement from the `first` day would take in."""
    advice = f"Final rows stay as published; to recompute them, run with --restate-from {first:%F}."
    return Finding(REVISED, "warning", f"{what}. {advice}", date=first, value=size)


def _sector_names(universe: Universe, dates: pd.Index, tickers: pd.Index) -> np.ndarray:
    """Dates by tickers; empty outside the index."""
    codes, names = universe.sector_codes(dates, tickers)
    return np.asarray(np.array([*names, ""], dtype=object)[codes])
