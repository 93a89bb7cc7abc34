"""Keep a renamed stock's history and model under its new ticker."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.market.precision import largest_error
from sector_xi.market.renames import RENAME_TYPES
from sector_xi.record.record import Record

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
        return [
            Finding(
                "renamed",
                "note",
                f"{old} is {new} from {day:%Y-%m-%d}, according to {evidence}. "
                "It keeps its history and its model.",
                new,
                day,
            )
            for old, new, day, evidence in self.added[list(RENAME_TYPES)].to_numpy()
        ]


def apply_renames(
    recorded: Record, delivered: Record, declared: pd.DataFrame, final_until: pd.Timestamp | None
) -> Renamed:
    """Bring the record and the delivery to the same, current names."""
    has_happened = (declared["date"] <= delivered.returns.index.max()) | declared["new"].isin(
        delivered.returns.columns.difference(recorded.returns.columns)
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

    def renamed(table: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
        if old not in values or new not in values:
            return table.rename(columns={old: new})
        from_old = values[old].notna() & (values[new].isna() | (values.index < day))
        return table.assign(**{new: table[new].mask(from_old, table[old])}).drop(columns=old)

    return replace(
        record,
        returns=renamed(record.returns, record.returns),
        precision=renamed(record.precision, record.returns),
        closes=None if record.closes is None else renamed(record.closes, record.closes),
        universe=record.universe.renamed(old, new),
    )


def _is_reused(old: str, new: str, day: pd.Timestamp, recorded: Record, delivered: Record) -> bool:
    """Whether another company now trades under the old ticker."""
    if old not in delivered.returns:
        return False
    own = delivered.returns[old].loc[day:]
    for returns in (delivered.returns, recorded.returns):
        if new in returns and len(differences := (own - returns[new]).abs().dropna()):
            return bool((differences > _DIFFERENT_RETURNS).mean() > 0.5 or (differences > 0).all())
    return False


def _by_equal_returns(recorded: Record, delivered: Record) -> pd.DataFrame:
    """A ticker without a recorded history, whose past is that of a listed stock that stopped."""
    matches = []
    if len(delivered.returns) >= _LEAST_EQUAL_DAYS:
        is_established = recorded.returns.count() >= _LEAST_EQUAL_DAYS
        established = recorded.returns.columns[is_established.to_numpy()]
        newcomers = delivered.returns.columns.difference(established)
        trading = delivered.returns.columns[delivered.returns.iloc[-1].notna()]
        listed = established.intersection(recorded.universe.spells["ticker"].tolist())
        stopped = listed.difference(trading.tolist()) if len(newcomers) else listed[:0]
        for old in stopped:
            day = recorded.returns[old].dropna().index[-1] + pd.Timedelta(days=1)
            for new in _with_the_past_of(old, newcomers, recorded, delivered):
                matches.append((old, new, day, "their equal past returns"))
    found = pd.DataFrame(matches, columns=list(RENAME_TYPES)).astype(RENAME_TYPES)
    return found[~found["old"].duplicated(keep=False) & ~found["new"].duplicated(keep=False)]


def _with_the_past_of(
    old: str, newcomers: pd.Index, recorded: Record, delivered: Record
) -> pd.Index:
    past = recorded.returns[old].dropna().iloc[-_DAYS_COMPARED:]
    past = past[(past != 0) & past.index.isin(delivered.returns.index)]
    if old in delivered.returns and len(own := delivered.returns[old].dropna()):
        # A copy that ends with the original is a duplicate, not its successor.
        later = delivered.returns.loc[delivered.returns.index > own.index[-1], newcomers]
        newcomers = newcomers[later.notna().any().to_numpy()]
    if len(past) < _LEAST_EQUAL_DAYS:
        return newcomers[:0]
    rounding = largest_error(delivered.precision.loc[past.index, newcomers].to_numpy())
    rounding += largest_error(recorded.precision[old][past.index].to_numpy())[:, None]
    returns = delivered.returns.loc[past.index, newcomers].to_numpy()
    # Coarse prices would make any two quiet stocks look alike.
    tolerance = np.minimum(rounding, past.abs().median() / 2)
    equal = np.abs(returns - past.to_numpy()[:, None]) <= tolerance
    matching: pd.Index = newcomers[equal.mean(axis=0) >= _EQUAL_SHARE]
    return matching
