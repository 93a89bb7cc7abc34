"""Findings from run to run: which are doubts, what ends one, and which of the others last.

A doubt keeps its day and all later ones provisional. Only a later file that covers both closes, a
correction or an acceptance ends it.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi import findings as kinds
from sector_xi.errors import count, name_some
from sector_xi.findings import ACCEPTANCE_COLUMNS, IN_DOUBT_AS, Finding, Lasts, lasting
from sector_xi.index.health import first_day_modelled
from sector_xi.ingest.delivery import Delivery
from sector_xi.job.plan import Plan
from sector_xi.market.data import Timeline
from sector_xi.market.grid import Grid
from sector_xi.record.revisions import announcement, wrong_final_day
from sector_xi.store.record import stored_acceptances
from sector_xi.tables import is_among

FAR = 0.25
"""A level that moves by more has changed its meaning."""
OPEN_ROWS = 45
"""A first delivery's earlier days are history. Left-out returns wait so long for a mend."""
_GUESSES = (kinds.GUESSED, kinds.GUESS_OVERDUE)
_OPEN = (*_GUESSES, kinds.GAP, kinds.IMPLAUSIBLE, kinds.UNCONFIRMED, kinds.OVERWRITTEN)
_LEFT_OUT = (kinds.RETURNS_LEFT_OUT, kinds.FACTORS_LEFT_OUT, kinds.HUNDREDFOLD)
_SCREENED = lasting(Lasts.UNTIL_SCREENED)
# The same revision can come twice, with a reversal in between.
_ALWAYS_NEWS = (kinds.REVISED, "removed", "levels_moved")
_ADVICE = {
    kinds.UNCONFIRMED: "A later file with the closes of that day and the day before confirms or "
    "mends it. If you know it to be real, run with --accept.",
    kinds.IMPLAUSIBLE: "The next right file mends this. If they are real, run with --accept.",
    kinds.FACTORS_HELD: "The new factors are held, and later days stay provisional. Run again with "
    "the right file, or with --accept if these are right.",
}


def acceptances(plan: Plan, later_file: Grid | None, renames: pd.DataFrame) -> pd.DataFrame:
    """The stored ones, tonight's, and the moves that a later file has again, after `renames`."""
    doubts = plan.earlier_findings[plan.earlier_findings["kind"] == kinds.UNCONFIRMED]
    confirmed = doubts[:0]
    if later_file is not None:
        again = later_file.at(pd.Index(doubts["date"]), pd.Index(doubts["ticker"].fillna("")))
        confirmed = doubts[np.isclose(again, doubts["value"], kinds.SAME_VALUE)]
    tables = [
        stored_acceptances(plan.previous),
        plan.accepted.assign(evidence="--accept")[ACCEPTANCE_COLUMNS],
        confirmed.assign(evidence="a later file")[ACCEPTANCE_COLUMNS],
    ]
    names = dict(zip(renames["old"], renames["new"], strict=True))
    return pd.concat(tables, ignore_index=True).replace({"ticker": names})


def accepted_holds(plan: Plan) -> set[str]:
    """Their messages. Accepted lists wait for as long as the rest of their delivery is held."""
    stored = stored_acceptances(plan.previous)
    is_waiting = (stored["kind"] == kinds.LISTS_HELD) & (stored["date"] >= plan.published[-1])
    is_waiting &= kinds.HELD in set(plan.earlier_findings["kind"])
    return {*plan.accepted["message"], *stored["message"][is_waiting]}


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
    lately = data.dates[-OPEN_ROWS:][0]
    # A revision of final days enters by a restatement, and is doubted as a first delivery is.
    open_from = min(open_from, max(lately, plan.restated_from))
    if finding.kind == kinds.FACTORS_LEFT_OUT:
        open_from = data.official_until
    elif finding.kind == kinds.RETURNS_LEFT_OUT:
        open_from = max(open_from, lately)
    if plan.is_point_in_time and finding.end >= open_from:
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
    restate = f" --restate-from {finding.date:%Y-%m-%d}" if plan.is_point_in_time else ""
    return replace(finding, message=f"{finding.message} If they are right, add --accept{restate}.")


def doubted_days(days: pd.Index, plan: Plan) -> pd.Index:
    """The last, and those beside a hole, a mend or a doubt: no two files have agreed on them."""
    findings = plan.earlier_findings
    is_doubt = findings["kind"].isin([*_OPEN, kinds.MENDED])
    is_doubt &= findings["action"] != "note"
    places = days.searchsorted(findings["date"][is_doubt].to_numpy())
    return days[np.isin(np.arange(len(days)), [places - 1, places, places + 1])].union(days[-1:])


def doubted_factor_days(plan: Plan) -> pd.Index:
    """Those whose factors did not fit, even if they were accepted. Any file may replace them."""
    findings = pd.concat([plan.earlier_findings, stored_acceptances(plan.previous)])
    misfits = findings[findings["kind"].isin([kinds.FACTORS_LEFT_OUT, kinds.FACTORS_HELD])]
    spans = misfits[["date", "end"]].dropna().to_numpy()
    return pd.DatetimeIndex([day for first, last in spans for day in pd.date_range(first, last)])


def laid_bare(judged: list[Finding], plan: Plan, old_until: pd.Timestamp) -> list[Finding]:
    """New faults on the days before `old_until`: only later days can have shown them."""
    left_out = (kinds.RETURNS_LEFT_OUT, kinds.FACTORS_LEFT_OUT)
    earlier = plan.earlier_findings
    known = set(earlier["date"][earlier["kind"].isin([*left_out, *map(IN_DOUBT_AS.get, left_out)])])
    new = (one for one in judged if one.kind in left_out and one.date not in known)
    return [one for one in new if one.date and one.date < old_until]


def faults_behind_final_rows(judged: list[Finding], plan: Plan) -> list[Finding]:
    """Say which of some faults final rows have used, and how to mend those."""
    if plan.final is None or plan.previous is None:
        return []
    first, last = plan.final
    used_from = first_day_modelled(plan.previous.yearly("models")) if judged else first
    past = {one: one.date for one in judged if one.date and used_from <= one.date <= last}
    findings = []
    if wrong := {one: day for one, day in past.items() if one.kind in _LEFT_OUT}:
        reasons = name_some((one.message.rstrip(".") for one in wrong), 2)
        findings.append(wrong_final_day(max(first, min(wrong.values())), f"inputs ({reasons})"))
    if extreme := {one: day for one, day in past.items() if one.kind == kinds.EXTREME}:
        moves = (f"{one.ticker} {one.value:+.0%} on {day:%F}" for one, day in extreme.items())
        what = f"{count(len(extreme), 'extreme return')} ({name_some(moves, 3)})"
        since = max(first, min(extreme.values()))
        findings.append(announcement(f"{what} entered the stored models", since, len(extreme)))
    return findings


@dataclass(frozen=True)
class FindingsLog:
    """A release's findings: tonight's, those that last, and the release in which each was new."""

    plan: Plan
    delivery: Delivery | None
    """None if it is held."""
    screened_from: pd.Timestamp
    """What the screens found on earlier days is in the last release."""

    @property
    def first_to_judge(self) -> pd.Timestamp:
        """A fault that lasts into the screened days is found again from its beginning."""
        earlier = self.plan.earlier_findings
        goes_on = earlier["kind"].isin(_SCREENED) & (kinds.last_days(earlier) >= self.screened_from)
        return pd.Timestamp(min([self.screened_from, *earlier["date"][goes_on].dropna()]))

    def first_open_day(self, found: list[Finding], data: Timeline) -> pd.Timestamp:
        """The first that a later file may still fill or mend, and that must not become final."""
        findings = _with_guesses_judged(pd.concat([self._kept, kinds.findings_table(found)]), data)
        days = findings["date"][findings["kind"].isin(_OPEN)]
        return min(days[days > (self.plan.after or pd.Timestamp.min)], default=pd.Timestamp.max)

    def table(
        self, found: list[Finding], data: Timeline, index: pd.DataFrame, number: int
    ) -> pd.DataFrame:
        """Tonight's findings and the earlier ones that still hold, for release `number`."""
        earlier, kept, previous = self.plan.earlier_findings, self._kept, self.plan.previous
        level, last_level = (
            kept[["date", "sector"]].merge(rows, "left")["level"].to_numpy()
            for rows in (index, previous.index if previous else index)
        )
        # Official factors may have moved the level meanwhile, so half the way back is enough.
        is_far = abs(level - kept["value"]) > np.fmax(FAR * kept["value"], abs(level - last_level))
        kept = kept[is_far | ~kept["kind"].isin(lasting(Lasts.UNTIL_MOVED_BACK))]
        table = kinds.stored_findings(found, number)
        table = table[~(table["kind"].isin(_SCREENED) & (table["end"] < self.screened_from))]
        kept, table = _with_guesses_judged(kept, data), _with_guesses_judged(table, data)

        identity = _identity(table)
        first_seen = identity.map(earlier["release"].groupby(_identity(earlier)).min())
        first_seen = first_seen.mask(table["kind"].isin(_ALWAYS_NEWS))
        table["release"] = first_seen.fillna(number).astype("int64")
        kept = kept[~is_among(_identity(kept), identity)]
        # A thin day that became final without its values stays so, whatever follows it.
        left_thin = kept["date"][kept["kind"].isin(kinds.THIN)]
        table = table[~((table["kind"] == "thin_day") & table["date"].isin(left_thin))]
        both = pd.concat([kept, table])
        # In a fixed order, so that a run with nothing new gives the same table.
        return both.sort_values(["release", "kind", "date", "ticker", "message"], ignore_index=True)

    @cached_property
    def _kept(self) -> pd.DataFrame:
        plan = self.plan
        earlier = plan.earlier_findings
        kind, day, end = earlier["kind"], earlier["date"], earlier["end"]
        is_unrestated = ~(day >= plan.restated_from) & (plan.after is not None)
        first = last = pd.Timestamp.max
        if self.delivery:
            first, last = self.delivery.first_day, self.delivery.last_day
        # A gap's finding runs on over the days whose variances lack its returns.
        needed = end.mask(kind == kinds.GAP, end - pd.offsets.BDay(plan.settings.volatility.order))
        conditions = {
            Lasts.UNTIL_SCREENED: end < self.screened_from,
            Lasts.UNTIL_DELIVERED: (end < first) | (day > last),
            Lasts.UNTIL_COVERED: (day <= first) | (needed > last),
            Lasts.UNTIL_RESTATED: is_unrestated,
        }
        holds = kind.isin(lasting(Lasts.FOR_GOOD) + lasting(Lasts.UNTIL_MOVED_BACK))
        holds |= kind.isin(kinds.THIN) & (day <= (plan.after or pd.Timestamp.min))
        for lasts, condition in conditions.items():
            holds |= kind.isin(lasting(lasts)) & condition
        if plan.replace_inputs:
            is_before = is_unrestated & (kind != "membership_changed")
            holds &= is_before | kind.isin(["removed", "renamed"])
        return earlier[holds & plan.has_record].drop(plan.accepted.index, errors="ignore")


def _with_guesses_judged(findings: pd.DataFrame, data: Timeline) -> pd.DataFrame:
    """Official factors confirm a closure by lacking its day. Any other guess is then overdue."""
    is_due = findings["kind"].isin(_GUESSES) & (findings["date"] <= data.official_until)
    findings = findings.assign(kind=findings["kind"].mask(is_due, kinds.GUESS_OVERDUE))
    return findings[~is_due | findings["date"].isin(data.dates)]


def _identity(findings: pd.DataFrame) -> pd.Series:
    """A stock's finding stays the same one while its stretch of days grows."""
    place = findings["ticker"].fillna("") + " " + findings["date"].astype("str").fillna("")
    # The message about a file begins with its name, which may well hold the day's date.
    message = findings["portfolio"].fillna("") + findings["remark"].fillna(findings["message"])
    by_place = findings["ticker"].notna() | (findings["kind"] == "sector_empty")
    return findings["kind"] + " " + place.where(by_place, message)
