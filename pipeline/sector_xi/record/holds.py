"""Whether prices, lists or factors are so unlike the record that a person should look first."""

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.findings import FACTORS_HELD, HELD, LISTS_HELD, Finding
from sector_xi.frequency import span
from sector_xi.market.data import factors_on
from sector_xi.market.grid import Grid
from sector_xi.market.universe import EXPECTED_FOR, OUTSIDE, Universe
from sector_xi.record.members import Move
from sector_xi.record.record import Record
from sector_xi.record.revisions import is_material
from sector_xi.record.usual import UsualMoves

# One missing sector is withheld and the others go out, unless it is this much of the market.
_LARGEST_SECTOR = 0.35
# So many may come and go on one evening for ordinary reasons, however small the market.
_ORDINARY_ABSENCES = 2
_ORDINARY_MOVES = 3
_MOST_REVISED = 0.2
_FEW_REVISED = 0.02
_LEAST_DAYS = 10
_FACTOR_DAYS_MENDED = 2
_LEAST_COMPARED = 100
# In a stock's usual moves.
_MATERIAL = 0.25
_WILD = 4


def active_members(returns: Grid, universe: Universe, day: pd.Timestamp) -> pd.Series:
    """The sectors, by ticker, of the members on a day that have traded lately."""
    days = returns.filled_dates
    recent = returns.alive(days[days <= day][-EXPECTED_FOR:])
    tickers = recent.columns[recent.notna().any()]
    [codes], names = universe.sector_codes(pd.DatetimeIndex([day]), tickers)
    return pd.Series(np.array(names)[codes[codes != OUTSIDE]], tickers[codes != OUTSIDE])


def too_many_absent(active: pd.Series, absent: pd.Index, least: float) -> str | None:
    """Why the prices look cut, if they do."""
    most = _LARGEST_SECTOR * len(active)
    allowed = max(min(_ORDINARY_ABSENCES, most), (1 - least) * len(active))
    if len(absent) <= allowed:
        return None
    by_sector = active[absent].value_counts()
    is_a_sector = by_sector.max() > 0.5 * (active == by_sector.idxmax()).sum()
    if is_a_sector and len(absent) <= min(most, by_sector.max() + allowed):
        return None
    return f"its prices lack {len(absent)} of the {len(active)} stocks ({name_some(absent, 4)})"


def too_many_moves(active: pd.Series, moves: list[Move], least: float) -> str | None:
    """Why the lists look cut or mixed up, if they do."""
    moved = sorted({move.ticker for move in moves if move.before} & set(active.index))
    if len(moved) <= max(_ORDINARY_MOVES, (1 - least) * len(active)):
        return None
    return (
        f"its lists drop or move {len(moved)} of the {len(active)} stocks at once "
        f"({name_some(moved, 4)})"
    )


def contradictions(revised: pd.DataFrame, usual: UsualMoves, doubted: pd.Index) -> pd.DataFrame:
    """The revisions that overturn a confirmed return, and not merely take back a wild one.

    Returns of the `doubted` days, such as last night's, have not been confirmed. A stock or two
    that turn wild there count all the same.
    """
    revised = revised.dropna(subset="before")
    sigma = revised["name"].map(usual.total).astype(float)
    before, after = (revised[side].abs() for side in ("before", "after"))
    is_far = (revised["after"] - revised["before"]).abs() > _MATERIAL * sigma
    is_mend = ((before > _WILD * sigma) & (after < before / 2)) | (before == 0)
    revised = revised.assign(is_wild=after > _WILD * sigma)
    revised = revised[is_far & ~is_mend]
    is_alone = revised.groupby("date")["name"].transform("size") <= _ORDINARY_ABSENCES
    return revised[~revised["date"].isin(doubted) | (is_alone & revised["is_wild"])]


def too_many_revisions(
    contradicted: pd.DataFrame, recorded: Grid, compared: int, open_from: pd.Timestamp
) -> str | None:
    """Such as shifted dates or columns. A vendor may rework a day that has long been final."""
    by_stock = contradicted.groupby("name")["date"].agg(["size", "min", "max"])
    first, last = (recorded.dates.searchsorted(by_stock[end].to_numpy()) for end in ("min", "max"))
    is_replaced = by_stock["size"] > np.maximum(_LEAST_DAYS, (last - first) / 2)
    # One ticker may have passed to another company.
    if 1 < is_replaced.sum() <= _MOST_REVISED * len(recorded.tickers):
        return f"the past returns of {name_some(by_stock.index[is_replaced], 4)} are other stocks'"
    by_day = contradicted.groupby("date")["is_wild"].agg(["size", "sum"])
    allowed = np.maximum(_ORDINARY_MOVES, _MOST_REVISED * recorded.counts[by_day.index])
    is_overturned = (by_day["size"] > allowed) & (by_day.index >= open_from)
    # A long file that agrees on nearly all days is the same series, and may mend a few of them.
    is_overturned &= by_day["size"].sum() > _FEW_REVISED * compared
    days = by_day.index[is_overturned | (by_day["sum"] > allowed)]
    if days.empty and len(contradicted) <= max(_LEAST_COMPARED, _MOST_REVISED * compared):
        return None
    return (
        f"{len(contradicted):,} of its {compared:,} past returns differ from those recorded, from "
        f"{span(days if len(days) else by_day.index)}"
    )


def of_delivery(reasons: list[str | None], since: pd.Timestamp) -> Finding | None:
    """The hold of the whole delivery, if there is any reason."""
    message = (
        f"The delivery is held: {', and '.join(filter(None, reasons))}. Nothing of it is used. "
        "Run again with the whole, right file, or with --accept if the change is intended."
    )
    return Finding(HELD, "held_back", message, date=since) if any(reasons) else None


def lost_sectors(active: pd.Series, moves: list[Move]) -> list[str]:
    """Those from which an undated list takes most of the stocks at once, and at least two."""
    leaving = active[active.index.isin([move.ticker for move in moves if move.before])]
    sizes = active.value_counts()
    lost = leaving.value_counts().loc[lambda n: (n >= 2) & (n > sizes[n.index] / 2)]
    return sorted(lost.index)


def of_lists(lost: list[str], day: pd.Timestamp) -> Finding | None:
    """The hold of lists that would end some sectors, while the prices go out."""
    message = (
        f"The lists are held: they drop or respell {name_some(lost)}. The recorded lists are used. "
        "Run again with the right list, or with --accept if the change is intended."
    )
    return Finding(LISTS_HELD, "held_back", message, date=day) if lost else None


def of_factors(
    old: Record,
    merged: pd.DataFrame | None,
    revised: pd.DataFrame,
    used_until: pd.Timestamp,
    day: pd.Timestamp,
) -> Finding | None:
    """The hold of factors that do not continue the recorded ones."""
    if old.factors is None or merged is None:
        return None
    dates = old.returns.filled_dates
    is_known = factors_on(dates, merged).notna().all(axis=1)
    skipped = dates[~is_known & (dates > used_until) & (dates < dates[is_known].max())]
    far = pd.Index(revised["date"][is_material(revised)].unique())
    if "RF" in old.factors and "RF" not in merged:
        reason = "they lack the risk-free rate RF, which the recorded ones have"
    elif len(skipped):
        reason = f"they skip {len(skipped)} published days, {span(skipped)}, which would be removed"
    elif len(far) > _FACTOR_DAYS_MENDED:
        reason = f"they are far from the recorded ones on {len(far)} days, {span(far)}"
    else:
        return None
    message = (
        f"The new factors are held: {reason}. Later days stay provisional. Run again with the "
        "right file, or with --accept if these are right."
    )
    return Finding(FACTORS_HELD, "held_back", message, date=day)
