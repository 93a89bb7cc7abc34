"""Which of the judge's findings are doubts, and the evidence that ends one.

A doubt keeps its day and all later ones provisional. Only a later file that covers both closes, a
correction or an acceptance ends it.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi import findings as kinds
from sector_xi.errors import count, name_some
from sector_xi.findings import Finding
from sector_xi.index.health import first_day_modelled
from sector_xi.ingest.delivery import Delivery
from sector_xi.job.plan import Plan
from sector_xi.market.data import Timeline
from sector_xi.quality.acceptances import ACCEPTANCE_COLUMNS, IN_DOUBT_AS
from sector_xi.record.record import Record
from sector_xi.record.revisions import announcement, wrong_final_day
from sector_xi.store.record import stored_acceptances

RECENT_ROWS = 45
"""A first delivery's earlier days are history. Left-out returns wait so long for a mend."""
_HOLES = (kinds.GAP, kinds.GUESSED, kinds.GUESS_OVERDUE)
_OPEN = (*_HOLES, kinds.IMPLAUSIBLE, kinds.UNCONFIRMED)
_ADVICE = {
    kinds.UNCONFIRMED: "A later file with the closes of that day and the day before confirms or "
    "mends it. If you know it to be real, run with --accept.",
    kinds.IMPLAUSIBLE: "The next right file mends this. If they are real, run with --accept.",
    kinds.FACTORS_HELD: "The new factors are held, and later days stay provisional. Run again with "
    "the right file, or with --accept if these are right.",
}


def acceptances(plan: Plan, recorded: Record | None, delivery: Delivery | None) -> pd.DataFrame:
    """The stored ones, tonight's, and the moves that a `delivery` with a new day has again."""
    shown = plan.earlier_findings
    confirmed = shown[:0]
    if recorded and delivery and delivery.last_day > recorded.returns.dates[-1]:
        doubts = shown[shown["kind"] == kinds.UNCONFIRMED]
        again = delivery.returns.at(pd.Index(doubts["date"]), pd.Index(doubts["ticker"].fillna("")))
        confirmed = doubts[~np.isnan(again)]
    tables = [
        stored_acceptances(plan.previous),
        plan.accepted.assign(evidence="--accept")[ACCEPTANCE_COLUMNS],
        confirmed.assign(evidence="a later file")[ACCEPTANCE_COLUMNS],
    ]
    return pd.concat(tables, ignore_index=True)


def acceptance_notes(plan: Plan) -> list[Finding]:
    """What `--accept` has taken, without the advice that came with it."""
    return [
        Finding("delivery_accepted", "note", re.sub(r"\. [^.]*--accept.*", ".", message), None, day)
        for message, day in plan.accepted[["message", "date"]].to_numpy()
    ]


def as_shown(finding: Finding, data: Timeline, open_from: pd.Timestamp, plan: Plan) -> Finding:
    """One of the judge's findings as a doubt, if a delivery may still mend it."""
    if finding.kind not in IN_DOUBT_AS or finding.end is None:
        return finding
    if finding.kind == kinds.FACTORS_LEFT_OUT:
        open_from = data.official_until
    elif finding.kind == kinds.RETURNS_LEFT_OUT:
        open_from = max(open_from, data.dates[-RECENT_ROWS:][0])
    is_monthly = plan.settings.index.mode == "point-in-time"
    if is_monthly and finding.end >= open_from:
        kind = IN_DOUBT_AS[finding.kind]
        return replace(
            finding,
            kind=kind,
            action="warning" if kind == kinds.UNCONFIRMED else finding.action,
            message=f"{finding.message} {_ADVICE[kind]}",
            end=data.dates[-1] if kind == kinds.FACTORS_HELD else finding.end,
        )
    if finding.kind == kinds.EXTREME:
        return finding
    restate = f" --restate-from {finding.date:%Y-%m-%d}" if is_monthly else ""
    return replace(finding, message=f"{finding.message} If they are right, add --accept{restate}.")


def first_open_day(findings: pd.DataFrame, plan: Plan) -> pd.Timestamp | None:
    """The first day that a later file may still fill or mend, and that must not become final."""
    days = findings["date"][findings["kind"].isin(_OPEN)]
    return min(days[days > (plan.after or pd.Timestamp.min)], default=None)


def doubted_days(recorded: Record, plan: Plan) -> pd.Index:
    """The last, and those beside a hole, a mend or a doubt: no two files have agreed on them."""
    findings = plan.earlier_findings
    is_doubt = findings["kind"].isin([*_OPEN, kinds.MENDED, kinds.OVERWRITTEN])
    days = recorded.returns.dates
    places = days.searchsorted(
        findings["date"][is_doubt & (findings["action"] != "note")].to_numpy()
    )
    return days[np.isin(np.arange(len(days)), [places - 1, places, places + 1])].union(days[-1:])


def doubted_factor_days(plan: Plan) -> pd.Index:
    """Those whose factors did not fit, even if they were accepted. Any file may replace them."""
    findings = pd.concat([plan.earlier_findings, stored_acceptances(plan.previous)])
    misfits = findings[findings["kind"].isin([kinds.FACTORS_LEFT_OUT, kinds.FACTORS_HELD])]
    spans = misfits[["date", "end"]].dropna().to_numpy()
    return pd.DatetimeIndex([day for first, last in spans for day in pd.date_range(first, last)])


def faults_behind_final_rows(judged: list[Finding], plan: Plan) -> list[Finding]:
    """For a history from before this judge: what its final rows used, and today's would not."""
    if not plan.is_upgrade or plan.final is None or plan.previous is None:
        return []
    first, last = plan.final
    used_from = first_day_modelled(plan.previous.yearly("models"))
    past = {one: one.date for one in judged if one.date and used_from <= one.date <= last}
    left_out = (kinds.RETURNS_LEFT_OUT, kinds.FACTORS_LEFT_OUT, kinds.HUNDREDFOLD)
    findings = []
    if wrong := {one: day for one, day in past.items() if one.kind in left_out}:
        reasons = name_some((one.message.rstrip(".") for one in wrong), 2)
        findings.append(wrong_final_day(max(first, min(wrong.values())), f"inputs ({reasons})"))
    if extreme := {one: day for one, day in past.items() if one.kind == kinds.EXTREME}:
        moves = name_some(
            (f"{one.ticker} {one.value:+.0%} on {day:%F}" for one, day in extreme.items()), 3
        )
        what = f"{count(len(extreme), 'extreme return')} ({moves}) entered the stored models"
        findings.append(announcement(what, max(first, min(extreme.values())), len(extreme)))
    return findings
