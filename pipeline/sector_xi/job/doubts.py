"""What earlier runs left in doubt: holes, unconfirmed days, and dates that cannot be right."""

import numpy as np
import pandas as pd

from sector_xi.findings import GAP, IMPLAUSIBLE, OVERWRITTEN, UNCONFIRMED, Finding
from sector_xi.job.plan import Plan
from sector_xi.market.data import Timeline
from sector_xi.market.dates import on_closed_days, out_of_time
from sector_xi.record.link import MENDED
from sector_xi.record.merging import ACCEPTED
from sector_xi.record.record import Record

DATE_REMOVED = "date_removed"
_DOUBTS = (GAP, MENDED, IMPLAUSIBLE, UNCONFIRMED, OVERWRITTEN)


def open_holes(plan: Plan, delivered_from: pd.Timestamp) -> pd.Series:
    """Which of the last release's findings are holes that this run neither fills nor accepts."""
    kind = plan.earlier_findings["kind"]
    day = plan.earlier_findings["date"]
    # A file's first closes can mend their own day, but not one of which no close was kept.
    is_open = ((kind == GAP) & (day <= delivered_from)) | (
        (kind == IMPLAUSIBLE) & (day < delivered_from)
    )
    return is_open & (not plan.accept and not plan.replace_inputs)


def first_open_day(
    findings: list[Finding], delivered_from: pd.Timestamp, data: Timeline, plan: Plan
) -> pd.Timestamp | None:
    """The first day that a later file may still fill or mend, and that must not become final."""
    if plan.after is None:
        return None
    earlier = plan.earlier_findings
    is_unconfirmed = (earlier["kind"] == UNCONFIRMED) & (earlier["date"] == data.dates[-1])
    is_open = open_holes(plan, delivered_from) | (is_unconfirmed & (not plan.accept))
    days = earlier["date"][is_open].tolist()
    days += [found.date for found in findings if found.kind in (GAP, IMPLAUSIBLE, UNCONFIRMED)]
    return min((day for day in days if day > plan.after), default=None)


def impossible_days(record: Record, plan: Plan) -> pd.Index:
    """The dates that an earlier release let in, and that must go. Final days of the past stay."""
    days = record.returns.dates
    impossible = out_of_time(days, is_daily=False)
    if record.frequency == "daily" and plan.after is not None:
        is_open = days > plan.after
        # Days of the week alone: the exchange's calendar would take a moment to load each night.
        closed = on_closed_days(days[is_open], days[~is_open], "none")
        impossible = impossible.union(closed.difference(_accepted_days(plan)))
    if record.factors is not None:
        impossible = impossible.union(
            out_of_time(record.factors.index, record.frequency == "daily")
        )
    return impossible


def _accepted_days(plan: Plan) -> pd.Index:
    findings = plan.earlier_findings
    return pd.DatetimeIndex(findings["end"][findings["kind"] == ACCEPTED])


def with_mends_settled(findings: pd.DataFrame, delivered_from: pd.Timestamp) -> pd.DataFrame:
    """A mend is a mere note once a file has brought that day's own returns."""
    is_settled = (findings["kind"] == MENDED) & (findings["date"] > delivered_from)
    return findings.assign(action=findings["action"].mask(is_settled, "note"))


def doubted_days(recorded: Record, plan: Plan) -> pd.Index:
    """Those beside a hole, a mend or a doubt, on which no two deliveries have agreed."""
    findings = plan.earlier_findings
    findings = findings[findings["kind"].isin(_DOUBTS) & (findings["action"] != "note")]
    days = recorded.returns.dates
    places = days.searchsorted(findings["date"].to_numpy())
    return days[np.isin(np.arange(len(days)), [places - 1, places, places + 1])]
