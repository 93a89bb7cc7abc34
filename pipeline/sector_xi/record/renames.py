"""Keep a renamed stock's history and model under its new ticker."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.market.grid import Grid
from sector_xi.market.renames import RENAME_TYPES
from sector_xi.market.units import largest_error
from sector_xi.record.record import Record
from sector_xi.tables import is_among

_DAYS_COMPARED = 60
_LEAST_EQUAL_DAYS = 20
_EQUAL_SHARE = 0.95
_DIFFERENT_RETURNS = 2e-3


@dataclass(frozen=True)
class Renamed:
    recorded: Record
    delivered: Record
    added: pd.DataFrame
    """The renames that were applied to the record for the first time."""

    @property
    def findings(self) -> list[Finding]:
        message = "{} is {} from {:%Y-%m-%d}, according to {}. It keeps its history and its model."
        return [
            Finding("renamed", "note", message.format(old, new, day, evidence), new, day)
            for old, new, day, evidence in self.added[list(RENAME_TYPES)].to_numpy()
        ]


def apply_renames(
    recorded: Record, delivered: Record, declared: pd.DataFrame, final_until: pd.Timestamp | None
) -> Renamed:
    """Bring the record and the delivery to the same, current names."""
    has_happened = (declared["date"] <= delivered.returns.dates.max()) | declared["new"].isin(
        delivered.returns.tickers.difference(recorded.returns.tickers)
    )
    added = _in_order(_not_yet_applied(declared[has_happened], recorded.renames))
    recorded = _renamed_record(recorded, added, final_until)

    for old, new, day in recorded.renames[["old", "new", "date"]].to_numpy():
        if not _is_reused(old, new, day, recorded, delivered):
            delivered = _rename(delivered, old, new, day)

    found = _by_equal_returns(recorded, delivered)
    recorded = _renamed_record(recorded, found, final_until)
    for old, new, day in found[["old", "new", "date"]].to_numpy():
        delivered = _rename(delivered, old, new, day)
    return Renamed(recorded, delivered, pd.concat([added, found], ignore_index=True))


def _not_yet_applied(declared: pd.DataFrame, applied: pd.DataFrame) -> pd.DataFrame:
    """Sources date one rename differently, so the n-th rename of a pair is the same event."""

    def events(table: pd.DataFrame) -> pd.MultiIndex:
        occurrence = table.groupby(["old", "new"]).cumcount()
        return pd.MultiIndex.from_arrays([table["old"], table["new"], occurrence])

    declared = declared.sort_values("date", kind="stable")
    sources = [table for _, table in declared.groupby("evidence", sort=False)]
    for table in sources:
        applied = pd.concat(
            [applied, table[~events(table).isin(events(applied))].assign(fresh=True)]
        )
    return applied[applied["fresh"].notna()][list(RENAME_TYPES)] if sources else declared


def _in_order(renames: pd.DataFrame) -> pd.DataFrame:
    """By date; on one day, a name is vacated before another stock takes it."""
    order = renames.assign(takes_over=renames["new"].isin(renames["old"]))
    return order.sort_values(["date", "takes_over"], kind="stable").drop(columns="takes_over")


def _renamed_record(
    record: Record, added: pd.DataFrame, final_until: pd.Timestamp | None
) -> Record:
    if added.empty:
        return record
    for old, new, day in added[["old", "new", "date"]].to_numpy():
        record = _rename(record, old, new, day)
    added = added.assign(published_until=pd.DatetimeIndex([final_until] * len(added)).as_unit("ns"))
    return replace(record, renames=pd.concat([record.renames, added], ignore_index=True))


def _rename(record: Record, old: str, new: str, day: pd.Timestamp) -> Record:
    """Where both names have a return, the old one holds before the day and the new one from it."""

    def joined(table: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
        if old not in values or new not in values:
            return table.rename(columns={old: new})
        from_old = values[old].notna() & (values[new].isna() | (values.index < day))
        return table.assign(**{new: table[new].mask(from_old, table[old])}).drop(columns=old)

    def renamed(grid: Grid) -> Grid:
        lives = record.returns.lives
        if old not in lives.index or new not in lives.index:
            unused = old if new in lives.index else new
            return grid.among(grid.tickers.drop(unused, errors="ignore")).renamed({old: new})
        days = grid.dates[grid.dates.slice_indexer(lives["first"][old], lives["last"][old])]
        both = joined(grid.frame(days, [old, new]), record.returns.frame(days, [old, new]))
        return grid.updated(both).among(grid.tickers.drop(old))

    is_priced = old in record.returns.tickers
    return replace(
        record,
        returns=renamed(record.returns) if is_priced else record.returns,
        precision=renamed(record.precision) if is_priced else record.precision,
        closes=None if record.closes is None else joined(record.closes, record.closes),
        universe=record.universe.renamed(old, new),
    )


def _is_reused(old: str, new: str, day: pd.Timestamp, recorded: Record, delivered: Record) -> bool:
    """Whether another company now trades under the old ticker."""
    if old not in delivered.returns.tickers:
        return False
    days = delivered.returns.dates
    own = delivered.returns.frame(days[days >= day], [old])[old].dropna()
    for returns in (delivered.returns, recorded.returns):
        if len(differences := (own - returns.frame(own.index, [new])[new]).abs().dropna()):
            return bool((differences > _DIFFERENT_RETURNS).mean() > 0.5 or (differences > 0).all())
    return False


def _by_equal_returns(recorded: Record, delivered: Record) -> pd.DataFrame:
    """A ticker without a recorded history, whose past is that of a listed stock that stopped."""
    known = recorded.returns.lives
    established = known[known["count"] >= _LEAST_EQUAL_DAYS]
    lives = delivered.returns.lives
    has_a_past = lives["count"] >= _EQUAL_SHARE * _LEAST_EQUAL_DAYS
    newcomers = lives[has_a_past & ~is_among(lives.index, established.index)]
    trading = lives.index[lives["last"] == delivered.returns.dates.max()]
    stopped = established[
        is_among(established.index, recorded.universe.spells["ticker"])
        & ~is_among(established.index, trading)
        & (established["last"] > newcomers["first"].min())
    ]
    matches = []
    for old, last in stopped["last"].sort_index().items():
        earlier = newcomers.index[newcomers["first"] < last]
        for new in _with_the_past_of(str(old), earlier, recorded, delivered):
            matches.append((old, new, last + pd.Timedelta(days=1), "their equal past returns"))
    found = pd.DataFrame(matches, columns=list(RENAME_TYPES)).astype(RENAME_TYPES)
    return found[~found["old"].duplicated(keep=False) & ~found["new"].duplicated(keep=False)]


def _with_the_past_of(
    old: str, newcomers: pd.Index, recorded: Record, delivered: Record
) -> pd.Index:
    days = recorded.returns.dates
    past = recorded.returns.frame(days[days >= delivered.returns.dates[0]], [old])[old]
    past = past.dropna().iloc[-_DAYS_COMPARED:]
    past = past[(past != 0) & past.index.isin(delivered.returns.dates)]
    last = delivered.returns.lives["last"]
    if old in last.index:
        # A copy that ends with the original is a duplicate, not its successor.
        newcomers = newcomers[last[newcomers] > last[old]]
    if len(past) < _LEAST_EQUAL_DAYS:
        return newcomers[:0]
    rounding = largest_error(delivered.precision.frame(past.index, newcomers).to_numpy())
    rounding += largest_error(recorded.precision.frame(past.index, [old]).to_numpy())
    returns = delivered.returns.frame(past.index, newcomers).to_numpy()
    # Coarse prices would make any two quiet stocks look alike.
    tolerance = np.minimum(rounding, past.abs().median() / 2)
    equal = np.abs(returns - past.to_numpy()[:, None]) <= tolerance
    matching: pd.Index = newcomers[equal.mean(axis=0) >= _EQUAL_SHARE]
    return matching
