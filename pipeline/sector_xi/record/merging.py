"""Link a delivery to the record, and merge what fits, or hold it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sector_xi.findings import GAP, IMPLAUSIBLE, Finding
from sector_xi.ingest.delivery import Delivery
from sector_xi.market import calendar
from sector_xi.market.grid import Grid
from sector_xi.market.renames import current_tickers, no_renames
from sector_xi.record import holds, members, revisions
from sector_xi.record.fit import judge_returns
from sector_xi.record.link import Link, link
from sector_xi.record.record import Record
from sector_xi.record.renames import Renamed, apply_renames
from sector_xi.record.revisions import FinalDays
from sector_xi.record.usual import UsualMoves
from sector_xi.record.values import (
    MOST_DAYS_JUDGED,
    MergedReturns,
    merge_closes,
    merge_factors,
    merge_proxies,
    merge_returns,
)

ACCEPTED = "delivery_accepted"
REFUSED = "revision_refused"

_DAY = pd.Timedelta(days=1)
_UNDONE_WITHIN = pd.Timedelta(days=7)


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
    empty = Grid(record.returns.dates[:0], record.returns.tickers[:0])
    nothing = replace(record, returns=empty, precision=empty, closes=None)
    renamed = apply_renames(nothing, record, delivery.renames, None)
    closes = merge_closes(None, renamed.delivered.closes)
    record = replace(renamed.delivered, renames=renamed.recorded.renames, closes=closes)
    return Merged(record, renamed.findings)


def merge_delivery(recorded: Record, delivery: Delivery, options: MergeOptions) -> Merged:
    """The record with what the delivery adds and revises; unchanged if the delivery is held."""
    merge = _Merge(recorded, delivery, options)
    if options.replace_from is None:
        lost, reason = merge.objections()
        if lost and not options.accept:
            merged = merge_delivery(
                recorded, replace(delivery, universe=recorded.universe), options
            )
            held = holds.lists_held_finding(lost, delivery.last_day)
            return replace(merged, findings=[*merged.findings, held])
        if reason and not options.accept:
            unchanged = None if recorded.is_approximate else pd.DatetimeIndex([])
            return Merged(recorded, [holds.held_finding(reason, options.seen)], True, unchanged)
        if options.accept:
            merge.accept(reason)
        else:
            merge.leave_out_the_impossible()
    return merge.result()


class _Merge:
    """A delivery on its way into the record, both under today's tickers."""

    def __init__(self, recorded: Record, delivery: Delivery, options: MergeOptions) -> None:
        self._delivery = delivery
        self._options = options
        self._final_until = options.final.last if options.final else None
        self._renamed = apply_renames(
            recorded, Record.of(delivery), delivery.renames, self._final_until
        )
        old = self._old = self._renamed.recorded
        new = self._renamed.delivered
        self._usual = UsualMoves.of(old.returns, old.returns.tickers.union(new.returns.tickers))
        self._doubted = options.doubted_days.union(old.returns.dates[-1:])
        if options.replace_from is None:
            self._base = old
            self._link = link(old, new, self._usual)
            undo_from = max(options.open_from, options.seen - _UNDONE_WITHIN)
            self._universe, self._moves = members.merge_universe(
                old.universe, new.universe, options.seen, undo_from
            )
        else:
            self._base = _before(old, options.replace_from)
            self._link = Link(new)
            self._universe = new.universe
            self._moves = []
        self._findings = [*self._renamed.findings, *self._link.findings]
        self._returns = self._merged_returns(self._link.delivered)
        revised = self._returns.revised.dropna(subset="before")
        self._contradicted = holds.contradictions(revised, self._usual, self._doubted)
        self._factors, self._factor_changes = merge_factors(self._base.factors, new.factors)

    def objections(self) -> tuple[list[str], str]:
        """The sectors that its lists would end, and why it should be held as a whole."""
        options = self._options
        active, absent = self._active_and_absent()
        reasons = [
            holds.too_many_absent(active, absent, options.min_coverage),
            holds.too_many_moves(active, self._moves, options.min_coverage),
            self._link.objection,
        ]
        if not options.restating:
            compared = self._returns.compared
            reasons.append(
                holds.too_many_revisions(
                    self._contradicted, self._old.returns, compared, options.open_from
                )
            )
        return holds.lost_sectors(active, self._moves), ", and ".join(filter(None, reasons))

    def accept(self, reason: str) -> None:
        """Take it as it is, and expect no more returns of the stocks that it lacks."""
        seen = self._options.seen
        last = self._delivery.last_day
        holes = [f"it leaves a hole from {gap.date:%Y-%m-%d}" for gap in self._gap()]
        although = "".join(f", although {text}" for text in (reason, *holes) if text)
        message = f"The delivery up to {last:%Y-%m-%d} was accepted{although}."
        self._findings.append(Finding(ACCEPTED, "note", message, None, min(seen, last), last))
        active, absent = self._active_and_absent()
        returns = self._returns.returns
        last_row = returns.frame(returns.dates[-1:], active.index).iloc[0]
        absent = absent.union(active.index[last_row.isna()])
        self._universe = members.with_absences(self._universe, returns.lives["last"][absent], seen)

    def leave_out_the_impossible(self) -> None:
        """Merge again without the returns that do not fit, and note any hole."""
        fit = judge_returns(self._record(), _new_cells(self._returns, self._options), self._usual)
        self._findings += self._gap()
        lacking = self._old.returns.frame(*fit.impossible.axes).isna() & fit.impossible
        for found in fit.findings:
            # Where the record has its own returns for them, nothing is missing.
            is_harmless = found.kind == IMPLAUSIBLE and not lacking.loc[found.date : found.end].any(
                axis=None
            )
            self._findings.append(
                replace(found, kind=REFUSED, action="warning") if is_harmless else found
            )
        if fit.impossible.to_numpy().any():
            new = self._link.delivered
            days = new.returns.dates[new.returns.dates.isin(fit.impossible.index)]
            judged = new.returns.alive(days)
            possible = judged.mask(fit.impossible.reindex_like(judged).eq(True))
            self._returns = self._merged_returns(
                replace(new, returns=new.returns.updated(possible))
            )

    def result(self) -> Merged:
        """The new record, with what has changed behind final rows."""
        options = self._options
        old = self._old
        record = self._record()
        findings = [*self._findings, *revisions.move_findings(self._moves, options.seen)]
        if final := options.final:
            revised = self._returns.revised
            if old.is_approximate:
                revised = revised.dropna(subset="before")
            findings += revisions.revised_returns(revised, record.universe, final)
            findings += revisions.wrong_final_days(revised, self._usual, self._doubted, final)
            findings += revisions.revised_factors(self._factor_changes, options.factor_names, final)
            findings += revisions.revised_sectors(old.universe, record.universe, old.returns, final)
        added = self._renamed.added
        is_rewritten = options.replace_from is not None or old.is_approximate or len(added) > 0
        return Merged(
            record,
            findings,
            changed_days=None if is_rewritten else self._returns.changed_days,
            new_renames=added,
            overturned_days=pd.Index(self._contradicted["date"].unique()),
        )

    def _record(self) -> Record:
        new = self._link.delivered
        returns = self._returns.returns
        # It ends as the store keeps it, so that a repair starts from the same record.
        dates = returns.dates[returns.dates <= returns.filled_dates.max()]
        changed_from = min(self._returns.changed_days, default=pd.Timestamp.max)
        if len(self._renamed.added):
            changed_from = pd.Timestamp.min
        return Record(
            returns.on(dates),
            self._returns.precision.on(dates),
            self._factors,
            merge_proxies(self._base.proxies, new.proxies),
            members.end_absences(self._universe, returns, changed_from),
            self._old.renames,
            self._old.frequency,
            merge_closes(self._base.closes, new.closes),
        )

    def _merged_returns(self, delivered: Record) -> MergedReturns:
        verbatim = self._options.restating or self._old.is_approximate
        return merge_returns(self._base, delivered, self._final_until, verbatim)

    def _gap(self) -> list[Finding]:
        return _gap(self._old, self._link.delivered, self._delivery, self._options)

    def _active_and_absent(self) -> tuple[pd.Series, pd.Index]:
        relisted = replace(self._old, universe=self._universe)
        return _absent_stocks(self._renamed, relisted, self._delivery, self._options)


def _before(record: Record, day: pd.Timestamp) -> Record:
    """Without the days from `day` on, and without the stocks that have no earlier return."""
    others = [table.index for table in (record.factors, record.proxies) if table is not None]
    days = pd.DatetimeIndex(np.concatenate([record.returns.dates, *others]))
    record = record.without_days(days[days >= day])
    traded = record.returns.lives.index
    return replace(
        record,
        returns=record.returns.among(traded),
        precision=record.precision.among(traded),
        factors=None if record.factors is None or record.factors.empty else record.factors,
        closes=None,
    )


def _new_cells(merged: MergedReturns, options: MergeOptions) -> pd.DataFrame:
    """Days by tickers: what the delivery adds or revises on the days that this run publishes."""
    revised = merged.revised
    days = pd.DatetimeIndex(revised["date"].unique()).sort_values()
    days = days[days >= options.open_from][-MOST_DAYS_JUDGED:]
    revised = revised[revised["date"].isin(days)]
    is_new = np.zeros((len(days), len(merged.returns.tickers)), bool)
    rows = days.get_indexer(pd.Index(revised["date"]))
    is_new[rows, merged.returns.tickers.get_indexer(pd.Index(revised["name"]))] = True
    return pd.DataFrame(is_new, days, merged.returns.tickers)


def _gap(
    recorded: Record, delivered: Record, delivery: Delivery, options: MergeOptions
) -> list[Finding]:
    """Short files leave a hole when an evening is missed, which only a longer file can fill."""
    last = recorded.returns.dates[-1]
    first = delivery.first_day
    start = last + pd.Timedelta(days=1)
    # The first row of a file of prices gives no return.
    end = first - pd.Timedelta(days=1) if first in delivered.returns.dates else first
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
    priced = current_tickers(priced, undated, old.renames, renamed.delivered.returns.tickers)
    return active, active.index.intersection(listed.tolist()).difference(priced.tolist())
