"""Merge a delivery into the record, or hold it."""

from dataclasses import dataclass, field, replace

import pandas as pd

from sector_xi.findings import Finding
from sector_xi.ingest import calendar
from sector_xi.ingest.inputs import Delivery
from sector_xi.ingest.renames import no_renames
from sector_xi.record import holds, members, revisions
from sector_xi.record.record import Record
from sector_xi.record.renames import Renamed, apply_renames
from sector_xi.record.revisions import FinalDays
from sector_xi.record.values import merge_factors, merge_proxies, merge_returns

ACCEPTED = "delivery_accepted"
GAP = "delivery_gap"


@dataclass(frozen=True)
class Terms:
    """What the stored history and the user's request allow a merge to do."""

    seen: pd.Timestamp
    """The first day that is not yet published."""
    final: FinalDays | None
    factor_names: list[str]
    min_coverage: float
    exchange: str
    variance_lags: int
    accept: bool = False
    restating: bool = False
    replace_inputs: bool = False
    migrating: bool = False
    """The record comes from a store that kept it screened and in single precision."""


@dataclass(frozen=True)
class Merged:
    record: Record
    findings: list[Finding]
    is_held: bool = False
    changed_days: pd.DatetimeIndex | None = None
    """The days whose returns differ from the stored record. None: any may."""
    new_renames: pd.DataFrame = field(default_factory=no_renames)
    current_names: dict[str, str] = field(default_factory=dict)


def start_record(delivery: Delivery) -> Merged:
    """The record of a first run, and of every full-sample run."""
    record = Record.of(delivery)
    nothing = replace(
        record, returns=record.returns.iloc[:0, :0], precision=record.precision.iloc[:0, :0]
    )
    renamed = apply_renames(nothing, record, delivery.renames, None)
    record = replace(renamed.delivered, renames=renamed.recorded.renames)
    return Merged(record, renamed.findings, current_names=renamed.current_names)


def merge_delivery(recorded: Record, delivery: Delivery, terms: Terms) -> Merged:
    final_until = terms.final.last if terms.final else None
    renamed = apply_renames(recorded, Record.of(delivery), delivery.renames, final_until)
    old, new = renamed.recorded, renamed.delivered
    returns = merge_returns(old, new, final_until, terms.restating or terms.migrating)
    factors, factor_changes = merge_factors(old.factors, new.factors)

    if terms.replace_inputs:
        record, findings = replace(new, renames=old.renames), []
    else:
        universe, moves = members.merge_universe(old.universe, new.universe, terms.seen)
        active, absent = _absent_stocks(renamed, replace(old, universe=universe), delivery, terms)
        reasons = [
            holds.too_many_absent(active, absent, terms.min_coverage),
            holds.too_many_moves(active, moves, terms.min_coverage),
            None if terms.restating else holds.too_many_revisions(returns),
        ]
        reason = ", and ".join(filter(None, reasons))
        if reason and not terms.accept:
            held = [holds.held_finding(reason, terms.seen)]
            unchanged = None if terms.migrating else pd.DatetimeIndex([])
            return Merged(recorded, held, is_held=True, changed_days=unchanged)
        findings = [
            *_gap(old, new, delivery, terms),
            *revisions.move_findings(moves, terms.seen),
        ]
        if terms.accept:
            stopped = returns.returns[active.index].iloc[-1].isna()
            absent = absent.union(active.index[stopped])
            universe = members.with_absences(universe, returns.returns[absent], terms.seen)
        if reason:
            message = f"The delivery for {terms.seen:%Y-%m-%d} was accepted, although {reason}."
            findings.append(Finding(ACCEPTED, "note", message, date=terms.seen))
        record = replace(
            old,
            returns=returns.returns,
            precision=returns.precision,
            factors=factors,
            proxies=merge_proxies(old.proxies, new.proxies),
            universe=members.end_absences(universe, returns.returns),
        )

    if terms.final:
        revised = returns.revised.dropna(subset="before") if terms.migrating else returns.revised
        findings += revisions.revised_returns(revised, record.universe, terms.final)
        findings += revisions.revised_factors(factor_changes, terms.factor_names, terms.final)
        findings += revisions.revised_sectors(
            old.universe, record.universe, old.returns, terms.final
        )
    is_rewritten = terms.replace_inputs or terms.migrating or len(renamed.added) > 0
    return Merged(
        record,
        [*renamed.findings, *findings],
        changed_days=None if is_rewritten else returns.changed_days,
        new_renames=renamed.added,
        current_names=renamed.current_names,
    )


def _gap(recorded: Record, delivered: Record, delivery: Delivery, terms: Terms) -> list[Finding]:
    """Short files leave a hole when an evening is missed, which only a longer file can fill."""
    last, first = recorded.returns.index[-1], delivery.first_day
    start = last + pd.Timedelta(days=1)
    # The first row of a file of prices gives no return.
    end = first - pd.Timedelta(days=1) if first in delivered.returns.index else first
    if (
        recorded.frequency != "daily"
        or start > end
        or calendar.sessions(terms.exchange, start, end).empty
    ):
        return []
    message = (
        f"The delivery begins on {first:%Y-%m-%d} and the record ends on {last:%Y-%m-%d}, so "
        f"returns are missing in between. Run with a file that reaches back to {last:%Y-%m-%d}."
    )
    # The next days' variances lack those returns too.
    return [
        Finding(GAP, "warning", message, None, start, end + pd.offsets.BDay(terms.variance_lags))
    ]


def _absent_stocks(
    renamed: Renamed, relisted: Record, delivery: Delivery, terms: Terms
) -> tuple[pd.Series, pd.Index]:
    """The members that traded lately, and those that are still listed and have no price at all."""
    old, last = renamed.recorded, min(delivery.last_day, terms.seen)
    active = holds.active_members(old.returns, old.universe, last)
    if terms.restating and delivery.last_day < terms.seen:
        return active, active.index[:0]
    listed = holds.active_members(relisted.returns, relisted.universe, last).index
    priced = [renamed.current_names.get(ticker, ticker) for ticker in delivery.priced_tickers]
    return active, active.index.intersection(listed.tolist()).difference(priced)
