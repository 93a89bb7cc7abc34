"""What earlier runs left in doubt: holes, unconfirmed days, and dates that cannot be right."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.findings import GAP, OVERWRITTEN, UNCONFIRMED, Finding
from sector_xi.job.plan import Plan
from sector_xi.market.data import MarketData
from sector_xi.market.dates import impossible_dates, on_closed_days, out_of_time
from sector_xi.record.fit import IMPLAUSIBLE
from sector_xi.record.link import MENDED
from sector_xi.record.merging import ACCEPTED
from sector_xi.record.record import Record

DATE_REMOVED = "date_removed"
_DOUBTS = (GAP, MENDED, IMPLAUSIBLE, UNCONFIRMED, OVERWRITTEN)


def open_gaps(plan: Plan, delivered_from: pd.Timestamp) -> pd.Series:
    """Which of the last release's findings are holes that this run neither fills nor accepts."""
    findings = plan.earlier_findings
    is_open = (findings["kind"] == GAP) & (findings["date"] <= delivered_from)
    return is_open & (not plan.accept and not plan.replace_inputs)


def first_open_day(
    findings: list[Finding], delivered_from: pd.Timestamp, data: MarketData, plan: Plan
) -> pd.Timestamp | None:
    """Days that the next file may still fill or mend must not become final."""
    if plan.after is None:
        return None
    days = plan.earlier_findings["date"][open_gaps(plan, delivered_from)].tolist()
    days += [found.date for found in findings if found.kind == GAP]
    days += [
        found.date
        for found in findings
        if found.kind in (IMPLAUSIBLE, UNCONFIRMED) and found.end == data.dates[-1]
    ]
    earlier = plan.earlier_findings
    if not plan.accept:
        days += earlier["date"][
            (earlier["kind"] == UNCONFIRMED) & (earlier["date"] == data.dates[-1])
        ].tolist()
    return min((day for day in days if day > plan.after), default=None)


def without_impossible_days(record: Record, plan: Plan) -> tuple[Record, list[Finding]]:
    """Take out dates that an earlier release let in. Final days of the past stay."""
    days = record.returns.index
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
    findings = [
        replace(found, kind=DATE_REMOVED) for found in impossible_dates("the record", impossible)
    ]
    return (record.without_days(impossible) if findings else record), findings


def _accepted_days(plan: Plan) -> pd.Index:
    findings = plan.earlier_findings
    return pd.DatetimeIndex(findings["end"][findings["kind"] == ACCEPTED])


def doubted_days(recorded: Record, plan: Plan) -> pd.Index:
    """Those beside a hole, a mend or a doubt, on which no two deliveries have agreed."""
    findings = plan.earlier_findings
    findings = findings[findings["kind"].isin(_DOUBTS)]
    days = recorded.returns.index
    places = days.searchsorted(findings["date"].to_numpy())
    return days[np.isin(np.arange(len(days)), [places - 1, places, places + 1])]
