"""Merge a delivery that continues the record, and hold what does not.

Whether a value is plausible is no question here: `quality` judges the merged record.
"""

from dataclasses import dataclass, field, replace

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.findings import GAP, HELD, Finding
from sector_xi.ingest.delivery import Delivery
from sector_xi.market import calendar
from sector_xi.market.renames import current_tickers, no_renames
from sector_xi.record import holds, members, revisions, values
from sector_xi.record.link import Link, link
from sector_xi.record.record import Record
from sector_xi.record.renames import apply_renames
from sector_xi.record.revisions import FinalDays
from sector_xi.record.usual import UsualMoves

_DAY = pd.Timedelta(days=1)
_UNDONE_WITHIN = pd.Timedelta(days=7)


@dataclass(frozen=True)
class MergeOptions:
    """What the stored history and the user's request mean for a merge."""

    settings: Settings
    seen: pd.Timestamp
    """The first day that is not yet published."""
    final: FinalDays | None
    open_from: pd.Timestamp
    """The first day that is not final in the last release, whatever this run restates."""
    factor_names: list[str]
    factors_until: pd.Timestamp
    """Later recorded factors were never used."""
    doubted_days: pd.Index
    """Those on which no two deliveries have agreed."""
    doubted_factor_days: pd.Index
    accepted: pd.DataFrame
    """The findings that this run accepts."""
    is_restating: bool = False
    is_upgrade: bool = False
    """The record may lack returns that its store did not keep."""
    replace_from: pd.Timestamp | None = None
    """From this day on, the record keeps nothing that the delivery lacks."""

    def holds(self, finding: Finding | None) -> list[Finding]:
        """The finding, if there is one and it is not accepted."""
        if finding is None or self.replace_from is not None:
            return []
        return [] if (self.accepted["message"] == finding.message).any() else [finding]


@dataclass(frozen=True)
class Merged:
    record: Record
    findings: list[Finding]
    changed_days: pd.DatetimeIndex | None = None
    """The days whose returns differ from the stored record. None: any may."""
    new_renames: pd.DataFrame = field(default_factory=no_renames)
    overturned_days: pd.Index = field(default_factory=lambda: pd.DatetimeIndex([]))
    """Those on which the delivery contradicts a confirmed return."""

    @property
    def is_held(self) -> bool:
        return any(finding.kind == HELD for finding in self.findings)


def start_record(delivery: Delivery) -> Merged:
    """The record of a first run, and of every full-sample run."""
    record = Record.of(delivery)
    renamed = apply_renames(record.before(pd.Timestamp.min), record, delivery.renames, None)
    closes = values.merge_closes(None, renamed.delivered.closes)
    record = replace(renamed.delivered, renames=renamed.recorded.renames, closes=closes)
    return Merged(record, renamed.findings)


def merge_delivery(recorded: Record, delivery: Delivery, options: MergeOptions) -> Merged:
    """The record with what the delivery adds and revises; unchanged if the delivery is held."""
    seen, final = options.seen, options.final
    final_until = final.last if final else None
    renamed = apply_renames(recorded, Record.of(delivery), delivery.renames, final_until)
    old, new = renamed.recorded, renamed.delivered
    usual = UsualMoves.of(old.returns, old.returns.tickers.union(new.returns.tickers))
    active = holds.active_members(old.returns, old.universe, min(delivery.last_day, seen))
    if options.replace_from is None:
        base = old
        linked = link(old, new, usual, delivery.exchange)
        undo_from = max(final.last + _DAY if final else pd.Timestamp.min, seen - _UNDONE_WITHIN)
        universe, moves = members.merge_universe(old.universe, new.universe, seen, undo_from)
    else:
        base, linked, universe, moves = (
            old.before(options.replace_from),
            Link(new),
            new.universe,
            [],
        )
    new = linked.delivered
    lost = holds.lost_sectors(active, moves)
    if lists_held := options.holds(holds.of_lists(lost, delivery.last_day)):
        universe, moves = old.universe, []

    merged = values.merge_returns(
        base, new, final_until, options.is_restating or options.is_upgrade
    )
    contradicted = holds.contradictions(merged.revised, usual, options.doubted_days)
    absent = _absent_stocks(active, replace(old, universe=universe), new, delivery, options)
    least = options.settings.quality.min_coverage
    reasons = [
        holds.too_many_absent(active, absent, least),
        holds.too_many_moves(active[~active.isin(lost)], moves, least),
        linked.objection,
        holds.too_many_revisions(contradicted, old.returns, merged.compared, options.open_from),
    ]
    objection = holds.of_delivery(reasons, seen)
    if held := options.holds(objection):
        return Merged(recorded, [*held, *lists_held], pd.DatetimeIndex([]))

    # It ends as the store keeps it, so that a repair starts from the same record.
    dates = merged.returns.dates[merged.returns.dates <= merged.returns.filled_dates.max()]
    if objection or holds.accepts_absences(options.accepted):
        last_row = merged.returns.frame(dates[-1:], active.index).iloc[0]
        absent = absent.union(active.index[last_row.isna()])
        universe = members.with_absences(universe, merged.returns.lives["last"][absent], seen)
    is_rewritten = options.replace_from is not None or len(renamed.added) > 0
    changed_from = pd.Timestamp.min if is_rewritten else merged.changed_days.min()

    factors, factor_changes = values.merge_factors(base.factors, new.factors, options.factors_until)
    overturning = factor_changes[~factor_changes["date"].isin(options.doubted_factor_days)]
    objection = holds.of_factors(old, factors, overturning, options.factors_until, dates[-1])
    if factors_held := options.holds(objection):
        factors, factor_changes = old.factors, factor_changes[:0]
    has_proxies = options.settings.data.proxies is not None
    record = replace(
        old,
        returns=merged.returns.on(dates),
        precision=merged.precision.on(dates),
        factors=factors,
        proxies=values.merge_proxies(base.proxies, new.proxies) if has_proxies else None,
        universe=members.end_absences(universe, merged.returns, changed_from),
        closes=values.merge_closes(base.closes, new.closes),
    )

    findings = [*renamed.findings, *linked.findings, *lists_held, *factors_held]
    findings += revisions.move_findings(moves, seen)
    if options.replace_from is None and not linked.bridges_a_gap:
        findings += _gap(old, new, delivery, options.settings.volatility.order)
    if final:
        revised = merged.revised.dropna() if options.is_upgrade else merged.revised
        findings += revisions.revised_returns(revised, record.universe, final)
        findings += revisions.wrong_closes(merged.revised, usual, options.doubted_days, final)
        findings += revisions.revised_factors(factor_changes, options.factor_names, final)
        findings += revisions.revised_sectors(old.universe, record.universe, old.returns, final)
    overturned = pd.DatetimeIndex([] if any(reasons) else contradicted["date"].unique())
    changed_days = None if is_rewritten else merged.changed_days
    return Merged(record, findings, changed_days, renamed.added, overturned)


def _gap(recorded: Record, delivered: Record, delivery: Delivery, lags: int) -> list[Finding]:
    """Short files leave a hole when evenings are missed, which only a longer file can fill."""
    last = recorded.returns.dates[-1]
    first = delivery.first_day
    # The first row of a file of prices gives no return of its own.
    end = first - _DAY if first in delivered.returns.dates else first
    if recorded.frequency != "daily" or end <= last:
        return []
    if calendar.sessions(delivery.exchange, last + _DAY, end).empty:
        return []
    message = (
        f"The delivery begins on {first:%Y-%m-%d} and the record ends on {last:%Y-%m-%d}, so "
        f"returns are missing in between. Run with a file that reaches back to {last:%Y-%m-%d}, "
        "or with --accept to go on without them."
    )
    # The next days' variances lack those returns too.
    return [Finding(GAP, "warning", message, None, last + _DAY, end + pd.offsets.BDay(lags))]


def _absent_stocks(
    active: pd.Series, relisted: Record, new: Record, delivery: Delivery, options: MergeOptions
) -> pd.Index:
    """The `active` members that are still listed, and have no price at all."""
    last = min(delivery.last_day, options.seen)
    listed = holds.active_members(relisted.returns, relisted.universe, last).index
    priced = delivery.priced_tickers.to_series()
    undated = pd.Series(pd.NaT, priced.index)
    priced = current_tickers(priced, undated, relisted.renames, new.returns.tickers)
    return active.index.intersection(listed.tolist()).difference(priced.tolist())
