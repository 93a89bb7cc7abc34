"""Merge a delivery into the record, or hold it."""

from dataclasses import dataclass, field, replace

import pandas as pd

from sector_xi.findings import Finding
from sector_xi.ingest.delivery import Delivery
from sector_xi.market import calendar
from sector_xi.market.renames import current_tickers, no_renames
from sector_xi.record import holds, members, revisions
from sector_xi.record.record import Record
from sector_xi.record.renames import Renamed, apply_renames
from sector_xi.record.revisions import FinalDays
from sector_xi.record.values import merge_factors, merge_proxies, merge_returns

ACCEPTED = "delivery_accepted"
GAP = "delivery_gap"


@dataclass(frozen=True)
class MergeOptions:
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


@dataclass(frozen=True)
class Merged:
    record: Record
    findings: list[Finding]
    is_held: bool = False
    changed_days: pd.DatetimeIndex | None = None
    """The days whose returns differ from the stored record. None: any may."""
    new_renames: pd.DataFrame = field(default_factory=no_renames)


def start_record(delivery: Delivery) -> Merged:
    """The record of a first run, and of every full-sample run."""
    record = Record.of(delivery)
    nothing = replace(
        record, returns=record.returns.iloc[:0, :0], precision=record.precision.iloc[:0, :0]
    )
    renamed = apply_renames(nothing, record, delivery.renames, None)
    record = replace(renamed.delivered, renames=renamed.recorded.renames)
    return Merged(record, renamed.findings)


def merge_delivery(recorded: Record, delivery: Delivery, options: MergeOptions) -> Merged:
    final_until = options.final.last if options.final else None
    renamed = apply_renames(recorded, Record.of(delivery), delivery.renames, final_until)
    old, new = renamed.recorded, renamed.delivered
    returns = merge_returns(old, new, final_until, options.restating or recorded.is_approximate)
    factors, factor_changes = merge_factors(old.factors, new.factors)

    if options.replace_inputs:
        record, findings = replace(new, renames=old.renames), []
    else:
        universe, moves = members.merge_universe(old.universe, new.universe, options.seen)
        active, absent = _absent_stocks(renamed, replace(old, universe=universe), delivery, options)
        reasons = [
            holds.too_many_absent(active, absent, options.min_coverage),
            holds.too_many_moves(active, moves, options.min_coverage),
            None if options.restating else holds.too_many_revisions(returns),
        ]
        reason = ", and ".join(filter(None, reasons))
        if reason and not options.accept:
            held = [holds.held_finding(reason, options.seen)]
            unchanged = None if recorded.is_approximate else pd.DatetimeIndex([])
            return Merged(recorded, held, is_held=True, changed_days=unchanged)
        findings = [
            *_gap(old, new, delivery, options),
            *revisions.move_findings(moves, options.seen),
        ]
        if options.accept:
            stopped = returns.returns[active.index].iloc[-1].isna()
            absent = absent.union(active.index[stopped])
            universe = members.with_absences(universe, returns.returns[absent], options.seen)
        if reason:
            message = f"The delivery for {options.seen:%Y-%m-%d} was accepted, although {reason}."
            findings.append(Finding(ACCEPTED, "note", message, date=options.seen))
        record = replace(
            old,
            returns=returns.returns,
            precision=returns.precision,
            factors=factors,
            proxies=merge_proxies(old.proxies, new.proxies),
            universe=members.end_absences(universe, returns.returns),
            is_approximate=False,
        )

    if options.final:
        revised = (
            returns.revised.dropna(subset="before") if recorded.is_approximate else returns.revised
        )
        findings += revisions.revised_returns(revised, record.universe, options.final)
        findings += revisions.revised_factors(factor_changes, options.factor_names, options.final)
        findings += revisions.revised_sectors(
            old.universe, record.universe, old.returns, options.final
        )
    is_rewritten = options.replace_inputs or recorded.is_approximate or len(renamed.added) > 0
    return Merged(
        record,
        [*renamed.findings, *findings],
        changed_days=None if is_rewritten else returns.changed_days,
        new_renames=renamed.added,
    )


def _gap(
    recorded: Record, delivered: Record, delivery: Delivery, options: MergeOptions
) -> list[Finding]:
    """Short files leave a hole when an evening is missed, which only a longer file can fill."""
    last, first = recorded.returns.index[-1], delivery.first_day
    start = last + pd.Timedelta(days=1)
    # The first row of a file of prices gives no return.
    end = first - pd.Timedelta(days=1) if first in delivered.returns.index else first
    if (
        recorded.frequency != "daily"
        or start > end
        or calendar.sessions(options.exchange, start, end).empty
    ):
        return []
    message = (
        f"The delivery begins on {first:%Y-%m-%d} and the record ends on {last:%Y-%m-%d}, so "
        f"returns are missing in between. Run with a file that reaches back to {last:%Y-%m-%d}."
    )
    # The next days' variances lack those returns too.
    return [
        Finding(GAP, "warning", message, None, start, end + pd.offsets.BDay(options.variance_lags))
    ]


def _absent_stocks(
    renamed: Renamed, relisted: Record, delivery: Delivery, options: MergeOptions
) -> tuple[pd.Series, pd.Index]:
    """The members that traded lately, and those that are still listed and have no price at all."""
    old = renamed.recorded
    last = min(delivery.last_day, options.seen)
    active = holds.active_members(old.returns, old.universe, last)
    if options.restating and delivery.last_day < options.seen:
        return active, active.index[:0]
    listed = holds.active_members(relisted.returns, relisted.universe, last).index
    priced = delivery.priced_tickers.to_series()
    undated = pd.Series(pd.NaT, priced.index)
    priced = current_tickers(priced, undated, old.renames, renamed.delivered.returns.columns)
    return active, active.index.intersection(listed.tolist()).difference(priced.tolist())
