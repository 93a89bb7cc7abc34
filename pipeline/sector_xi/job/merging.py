"""Merge a delivery that continues the record, and hold what does not.

Whether a value is plausible is no question here: `quality` judges the merged record.
"""

from dataclasses import dataclass, field, replace

import pandas as pd

from sector_xi.errors import ConfigError
from sector_xi.findings import GAP, HELD, RETURNS_LEFT_OUT, REVISED, SPANNED, THIN, Finding
from sector_xi.ingest.delivery import Delivery
from sector_xi.job import doubts
from sector_xi.job.plan import Plan
from sector_xi.market import calendar
from sector_xi.market.renames import current_tickers, no_renames
from sector_xi.record import holds, members, revisions, values
from sector_xi.record.link import Link, link
from sector_xi.record.record import Record
from sector_xi.record.renames import apply_renames
from sector_xi.record.usual import UsualMoves

_DAY = pd.Timedelta(days=1)
_UNDONE_WITHIN = 7 * _DAY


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

    @property
    def unchanged_until(self) -> pd.Timestamp:
        """Earlier returns and factors are those of the stored record."""
        changed = [pd.Timestamp.min] if self.changed_days is None else self.changed_days
        revised = (one.date for one in self.findings if one.kind == REVISED)
        return min([*changed, *filter(None, revised)], default=pd.Timestamp.max)


def merge_delivery(
    recorded: Record | None, delivery: Delivery, plan: Plan, is_partial: bool
) -> Merged:
    """The record with what the delivery adds and revises; unchanged if the delivery is held.

    A record that `is_partial` may lack returns, or their digits, which its store did not keep.
    """
    if recorded and delivery.frequency == recorded.frequency:
        merged = _merge(recorded, delivery, plan, is_partial)
        if merged.is_held and plan.restate_from:
            raise ConfigError(
                f"Nothing was restated. {merged.findings[0].message} To accept it, first run "
                "without --restate-from."
            )
        return merged
    if recorded and (plan.after or not plan.replace_inputs):
        raise ConfigError(
            f"The stored history is {recorded.frequency}, and these prices are "
            f"{delivery.frequency}. Check the file, use another workspace with -w, or start again "
            f"with --restate-from {plan.published[0]:%Y-%m-%d} --replace-inputs."
        )
    record = Record.of(delivery)
    renamed = apply_renames(record.before(pd.Timestamp.min), record, delivery.renames, None)
    closes = values.merge_closes(None, renamed.delivered.closes)
    record = replace(renamed.delivered, renames=renamed.recorded.renames, closes=closes)
    return Merged(record, renamed.findings)


def _merge(recorded: Record, delivery: Delivery, plan: Plan, is_partial: bool) -> Merged:
    def held(finding: Finding | None) -> list[Finding]:
        if finding is None or plan.replace_inputs or finding.message in doubts.accepted_holds(plan):
            return []
        return [finding]

    assert plan.previous is not None
    stored, settings = plan.previous.manifest, plan.settings
    seen = plan.published[-1] + _DAY
    today = min(delivery.last_day, seen)
    renamed = apply_renames(recorded, Record.of(delivery), delivery.renames, plan.after)
    old, new = renamed.recorded, renamed.delivered
    usual = UsualMoves.of(old.returns, old.returns.tickers.union(new.returns.tickers))
    active = holds.active_members(old.returns, old.universe, today)
    moves: list[members.Move] = []
    if plan.replace_inputs:
        # The record before a restatement's first day is no part of the request, and stays.
        base = old.before(plan.restated_from if plan.after else pd.Timestamp.min)
        linked, universe = Link(new), new.universe
    else:
        base, linked = old, link(old, new, usual, delivery.exchange)
        undo_from = max((plan.after or pd.Timestamp.min) + _DAY, seen - _UNDONE_WITHIN)
        universe, moves = members.merge_universe(old.universe, new.universe, seen, undo_from)
    new = linked.delivered
    lost = holds.lost_sectors(active, moves)
    if lists_held := held(holds.of_lists(lost, delivery.last_day)):
        universe, moves = old.universe, []

    merged = values.merge_returns(base, new, plan.after, bool(plan.restate_from) or is_partial)
    doubted = doubts.doubted_days(recorded.returns.dates, plan)
    contradicted = holds.contradictions(merged.revised, usual, doubted)
    listed = holds.active_members(old.returns, universe, today).index
    priced = delivery.priced_tickers.to_series()
    undated = pd.Series(pd.NaT, priced.index)
    priced = current_tickers(priced, undated, old.renames, new.returns.tickers)
    absent = active.index.intersection(listed.tolist()).difference(priced.tolist())
    least = settings.quality.min_coverage
    is_cut = holds.too_many_absent(active, absent, least)
    reasons = [
        is_cut,
        holds.too_many_moves(active[~active.isin(lost)], moves, least),
        linked.objection,
        holds.too_many_revisions(contradicted, old.returns, merged.compared, plan.open_from),
    ]
    if all_held := held(holds.of_delivery(reasons, seen)):
        return Merged(recorded, [*all_held, *lists_held], pd.DatetimeIndex([]))

    # It ends as the store keeps it, so that a repair starts from the same record.
    dates = merged.returns.dates[merged.returns.dates <= merged.returns.filled_dates.max()]
    # Only the stocks that were shown to be missing are no longer expected.
    last_days = merged.returns.lives["last"].reindex(active.index)
    is_gone = last_days < plan.accepted["date"][plan.accepted["kind"].isin(THIN)].max()
    is_gone |= last_days.index.isin(absent if is_cut else [])
    universe = members.with_absences(universe, last_days[is_gone].dropna(), seen)
    is_rewritten = plan.replace_inputs or len(renamed.added) > 0
    changed_from = pd.Timestamp.min if is_rewritten else merged.changed_days.min()

    used_until = pd.Timestamp(stored.factors_until)
    factors, factor_changes = values.merge_factors(base.factors, new.factors, used_until)
    overturning = factor_changes[~factor_changes["date"].isin(doubts.doubted_factor_days(plan))]
    if factors_held := held(holds.of_factors(old, factors, overturning, used_until, dates[-1])):
        factors, factor_changes = old.factors, factor_changes[:0]
    record = replace(
        old,
        returns=merged.returns.on(dates),
        precision=merged.precision.on(dates),
        factors=factors,
        proxies=values.merge_proxies(base.proxies, new.proxies) if settings.data.proxies else None,
        universe=members.end_absences(universe, merged.returns, changed_from),
        closes=values.merge_closes(base.closes, new.closes),
    )

    spanning = _spanning_returns(record, plan)
    withdrawn = pd.DatetimeIndex([one.date for one in spanning])
    record = record.on(dates[~dates.isin(withdrawn)])

    findings = [*renamed.findings, *linked.findings, *lists_held, *factors_held, *spanning]
    findings += [move.finding(seen) for move in moves]
    is_bridged = any(one.kind == SPANNED for one in linked.findings)
    if old.frequency == "daily" and not plan.replace_inputs and not is_bridged:
        findings += _gap(old, new, delivery, settings.volatility.order)
    if final := plan.final:
        revised = merged.revised.dropna() if is_partial else merged.revised
        findings += revisions.revised_returns(revised, record.universe, final)
        findings += revisions.wrong_closes(merged.revised, usual, doubted, final)
        findings += revisions.revised_factors(factor_changes, stored.method["factors"], final)
        findings += revisions.revised_sectors(old.universe, record.universe, old.returns, final)
    overturned = pd.DatetimeIndex([] if any(reasons) else contradicted["date"].unique())
    changed_days = None if is_rewritten else merged.changed_days.union(withdrawn)
    return Merged(record, findings, changed_days, renamed.added, overturned)


def _spanning_returns(record: Record, plan: Plan) -> list[Finding]:
    """Those taken across a day without prices, on which the factors now have the market open."""
    notes, filled = plan.earlier_findings, record.returns.filled_dates
    lacking = filled[:0] if record.factor_days is None else record.factor_days.difference(filled)
    is_wrong = (notes["kind"] == SPANNED) & notes["date"].isin(lacking)
    is_wrong &= notes["end"].isin(filled[filled > (plan.after or pd.Timestamp.min)])
    message = "The returns of {:%F} are not used: they span {:%F}, when the market was open."
    return [
        Finding(RETURNS_LEFT_OUT, "held_back", message.format(day, skipped), None, day, day)
        for skipped, day in notes[["date", "end"]][is_wrong].itertuples(index=False)
    ]


def _gap(recorded: Record, delivered: Record, delivery: Delivery, lags: int) -> list[Finding]:
    """Short files leave a hole when evenings are missed, which only a longer file can fill."""
    last = recorded.returns.dates[-1]
    first = delivery.first_day
    # The first row of a file of prices gives no return of its own.
    end = first - _DAY if first in delivered.returns.dates else first
    if end <= last or calendar.sessions(delivery.exchange, last + _DAY, end).empty:
        return []
    message = (
        f"The delivery begins on {first:%Y-%m-%d} and the record ends on {last:%Y-%m-%d}, so "
        f"returns are missing in between. Run with a file that reaches back to {last:%Y-%m-%d}, "
        "or with --accept to go on without them."
    )
    # The next days' variances lack those returns too.
    return [Finding(GAP, "warning", message, None, last + _DAY, end + pd.offsets.BDay(lags))]
