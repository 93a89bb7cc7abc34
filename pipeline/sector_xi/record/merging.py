"""Link a delivery to the record, and merge what fits, or hold it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sector_xi.findings import GAP, Finding
from sector_xi.ingest.delivery import Delivery
from sector_xi.market import calendar
from sector_xi.market.renames import current_tickers, no_renames
from sector_xi.record import holds, members, revisions
from sector_xi.record.fit import judge_returns
from sector_xi.record.link import Link, link
from sector_xi.record.record import Record
from sector_xi.record.renames import Renamed, apply_renames
from sector_xi.record.revisions import FinalDays
from sector_xi.record.usual import UsualMoves
from sector_xi.record.values import (
    MergedReturns,
    merge_closes,
    merge_factors,
    merge_proxies,
    merge_returns,
)

ACCEPTED = "delivery_accepted"

_DAY = pd.Timedelta(days=1)
_UNDONE_WITHIN = pd.Timedelta(days=7)
# The earlier days of a long catch-up are history, and are screened like a backfill's.
_MOST_DAYS_JUDGED = 30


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
    doubted_days: pd.Index
    """Those whose recorded returns a finding has put in doubt."""
    accept: bool = False
    restating: bool = False
    replace_from: pd.Timestamp | None = None
    """From this day on, the record keeps nothing that the delivery lacks."""

    @property
    def open_from(self) -> pd.Timestamp:
        """The first day that this run computes."""
        return self.final.last + _DAY if self.final else pd.Timestamp.min


@dataclass(frozen=True)
class Merged:
    record: Record
    findings: list[Finding]
    is_held: bool = False
    changed_days: pd.DatetimeIndex | None = None
    """The days whose returns differ from the stored record. None: any may."""
    new_renames: pd.DataFrame = field(default_factory=no_renames)
    overturned_days: pd.Index = field(default_factory=lambda: pd.DatetimeIndex([]))
    """Those on which the delivery contradicts a confirmed return."""


def start_record(delivery: Delivery) -> Merged:
    """The record of a first run, and of every full-sample run."""
    record = Record.of(delivery)
    empty = record.returns.iloc[:0, :0]
    nothing = replace(record, returns=empty, precision=empty, closes=None)
    renamed = apply_renames(nothing, record, delivery.renames, None)
    closes = merge_closes(None, renamed.delivered.closes)
    record = replace(renamed.delivered, renames=renamed.recorded.renames, closes=closes)
    return Merged(record, renamed.findings)


def merge_delivery(recorded: Record, delivery: Delivery, options: MergeOptions) -> Merged:
    """The record with what the delivery adds and revises; unchanged if the delivery is held."""
    final_until = options.final.last if options.final else None
    renamed = apply_renames(recorded, Record.of(delivery), delivery.renames, final_until)
    old = renamed.recorded
    usual = UsualMoves.of(old.returns, old.returns.columns.union(renamed.delivered.returns.columns))
    is_replacing = options.replace_from is not None
    linked = Link(renamed.delivered) if is_replacing else link(old, renamed.delivered, usual)
    new = linked.delivered
    base = _before(old, options.replace_from) if options.replace_from else old

    returns = _merge_returns(base, new, options)
    doubted = options.doubted_days.union(old.returns.index[-1:])
    contradicted = holds.contradictions(returns.revised.dropna(subset="before"), usual, doubted)
    findings = list(linked.findings)
    universe = new.universe
    if not is_replacing:
        undo_from = max(options.open_from, options.seen - _UNDONE_WITHIN)
        universe, moves = members.merge_universe(old.universe, universe, options.seen, undo_from)
        active, absent = _absent_stocks(renamed, replace(old, universe=universe), delivery, options)
        lost = holds.lost_sectors(active, moves)
        if lost and not options.accept:
            return _with_the_recorded_lists(recorded, delivery, options, lost)
        reasons = [
            holds.too_many_absent(active, absent, options.min_coverage),
            holds.too_many_moves(active, moves, options.min_coverage),
            linked.objection,
        ]
        if not options.restating:
            reasons.append(
                holds.too_many_revisions(
                    contradicted, old.returns, returns.compared, options.open_from
                )
            )
        reason = ", and ".join(filter(None, reasons))
        if reason and not options.accept:
            unchanged = None if recorded.is_approximate else pd.DatetimeIndex([])
            return Merged(recorded, [holds.held_finding(reason, options.seen)], True, unchanged)
        if options.accept:
            although = f", although {reason}" if reason else ""
            message = f"The delivery up to {delivery.last_day:%Y-%m-%d} was accepted{although}."
            findings.append(
                Finding(
                    ACCEPTED,
                    "note",
                    message,
                    None,
                    min(options.seen, delivery.last_day),
                    delivery.last_day,
                )
            )
        findings += revisions.move_findings(moves, options.seen)
        if options.accept:
            stopped = returns.returns[active.index].iloc[-1].isna()
            absent = absent.union(active.index[stopped])
            universe = members.with_absences(universe, returns.returns[absent], options.seen)
        else:
            findings += _gap(old, new, delivery, options)

    factors, factor_changes = merge_factors(base.factors, new.factors)
    record = Record(
        returns.returns,
        returns.precision,
        factors,
        merge_proxies(base.proxies, new.proxies),
        universe,
        old.renames,
        old.frequency,
        merge_closes(base.closes, new.closes),
    )
    if not options.accept and not is_replacing:
        fit = judge_returns(record, _new_cells(returns, options), usual)
        findings += fit.findings
        if fit.impossible.to_numpy().any():
            is_impossible = fit.impossible.reindex_like(new.returns).eq(True)
            returns = _merge_returns(
                base, replace(new, returns=new.returns.mask(is_impossible)), options
            )
    # As the store keeps it, so that a repair or the next run starts from the same record.
    last = returns.returns.last_valid_index()
    record = replace(
        record,
        returns=returns.returns.loc[:last],
        precision=returns.precision.loc[:last],
        universe=members.end_absences(universe, returns.returns),
    )

    if options.final:
        revised = returns.revised
        if old.is_approximate:
            revised = revised.dropna(subset="before")
        findings += revisions.revised_returns(revised, record.universe, options.final)
        findings += revisions.wrong_final_days(revised, usual, doubted, options.final)
        findings += revisions.revised_factors(factor_changes, options.factor_names, options.final)
        findings += revisions.revised_sectors(
            old.universe, record.universe, old.returns, options.final
        )
    is_rewritten = is_replacing or old.is_approximate or len(renamed.added) > 0
    return Merged(
        record,
        [*renamed.findings, *findings],
        changed_days=None if is_rewritten else returns.changed_days,
        new_renames=renamed.added,
        overturned_days=pd.Index(contradicted["date"].unique()),
    )


def _merge_returns(recorded: Record, delivered: Record, options: MergeOptions) -> MergedReturns:
    verbatim = options.restating or recorded.is_approximate
    return merge_returns(
        recorded, delivered, options.final.last if options.final else None, verbatim
    )


def _before(record: Record, day: pd.Timestamp) -> Record:
    """Without the days from `day` on, and without the stocks that have no earlier return."""
    tables = (record.returns, record.factors, record.proxies)
    days = pd.DatetimeIndex(np.concatenate([t.index for t in tables if t is not None]))
    record = record.without_days(days[days >= day])
    has_any = record.returns.notna().any().to_numpy()
    return replace(
        record,
        returns=record.returns.loc[:, has_any],
        precision=record.precision.loc[:, has_any],
        factors=None if record.factors is None or record.factors.empty else record.factors,
        closes=None,
    )


def _with_the_recorded_lists(
    recorded: Record, delivery: Delivery, options: MergeOptions, lost: list[str]
) -> Merged:
    merged = merge_delivery(recorded, replace(delivery, universe=recorded.universe), options)
    return replace(
        merged, findings=[*merged.findings, holds.lists_held_finding(lost, delivery.last_day)]
    )


def _new_cells(merged: MergedReturns, options: MergeOptions) -> pd.DataFrame:
    """Days by tickers: what the delivery adds or revises on the days that this run publishes."""
    revised = merged.revised
    days = pd.DatetimeIndex(revised["date"].unique()).sort_values()
    days = days[days >= options.open_from][-_MOST_DAYS_JUDGED:]
    revised = revised[revised["date"].isin(days)]
    is_new = np.zeros((len(days), merged.returns.shape[1]), bool)
    rows = days.get_indexer(pd.Index(revised["date"]))
    is_new[rows, merged.returns.columns.get_indexer(pd.Index(revised["name"]))] = True
    return pd.DataFrame(is_new, days, merged.returns.columns)


def _gap(
    recorded: Record, delivered: Record, delivery: Delivery, options: MergeOptions
) -> list[Finding]:
    """Short files leave a hole when an evening is missed, which only a longer file can fill."""
    last = recorded.returns.index[-1]
    first = delivery.first_day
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
        f"returns are missing in between. Run with a file that reaches back to {last:%Y-%m-%d}, "
        "or with --accept to go on without them."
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
