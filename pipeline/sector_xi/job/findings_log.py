"""A release's findings: tonight's, those that last, and the release in which each was new."""

from dataclasses import dataclass

import pandas as pd

from sector_xi.findings import (
    GUESS_OVERDUE,
    GUESSED,
    REVISED,
    THIN,
    Finding,
    Lasts,
    findings_table,
    last_days,
    lasting,
    stored_findings,
)
from sector_xi.job.plan import Plan
from sector_xi.market.data import Timeline
from sector_xi.tables import is_among

FAR = 0.25
"""A level that moves by more has changed its meaning."""
_SCREENED = lasting(Lasts.UNTIL_SCREENED)
# The same revision can come twice, with a reversal in between.
_ALWAYS_NEWS = (REVISED, "removed", "levels_moved")


@dataclass(frozen=True)
class FindingsLog:
    plan: Plan
    delivered_from: pd.Timestamp
    screened_from: pd.Timestamp
    """What the screens found on earlier days is in the last release."""

    @property
    def first_to_judge(self) -> pd.Timestamp:
        """A fault that lasts into the screened days is found again from its beginning."""
        earlier = self.plan.earlier_findings
        is_lasting = earlier["kind"].isin(_SCREENED) & (last_days(earlier) >= self.screened_from)
        return pd.Timestamp(min([self.screened_from, *earlier["date"][is_lasting].dropna()]))

    def holes(self, found: list[Finding], data: Timeline) -> pd.DataFrame:
        """Tonight's findings, and the earlier holes and guesses that this run leaves open."""
        earlier = self.plan.earlier_findings
        is_open = earlier["kind"].isin(lasting(Lasts.UNTIL_COVERED)) & self._still_holds()
        return _with_guesses_judged(pd.concat([earlier[is_open], findings_table(found)]), data)

    def table(
        self, found: list[Finding], data: Timeline, index: pd.DataFrame, number: int
    ) -> pd.DataFrame:
        """Tonight's findings and the earlier ones that still hold, for release `number`."""
        earlier = self.plan.earlier_findings
        level = earlier[["date", "sector"]].merge(index, "left")["level"].to_numpy()
        has_moved_back = earlier["kind"].isin(lasting(Lasts.UNTIL_MOVED_BACK))
        has_moved_back &= ~((level / earlier["value"] - 1).abs() > FAR)
        kept = earlier[self._still_holds() & ~has_moved_back]
        table = stored_findings(found, number)
        table = table[~(table["kind"].isin(_SCREENED) & (table["end"] < self.screened_from))]
        kept, table = _with_guesses_judged(kept, data), _with_guesses_judged(table, data)

        identity = _identity(table)
        first_seen = identity.map(earlier["release"].groupby(_identity(earlier)).min())
        first_seen = first_seen.mask(table["kind"].isin(_ALWAYS_NEWS))
        table["release"] = first_seen.fillna(number).astype("int64")
        kept = kept[~is_among(_identity(kept), identity)]
        # A thin day that became final without its values stays so, whatever follows it.
        left_thin = kept["date"][kept["kind"].isin(THIN)]
        table = table[~((table["kind"] == "thin_day") & table["date"].isin(left_thin))]
        both = pd.concat([kept, table])
        # In a fixed order, so that a run with nothing new gives the same table.
        return both.sort_values(["release", "kind", "date", "ticker", "message"], ignore_index=True)

    def _still_holds(self) -> pd.Series:
        plan = self.plan
        earlier = plan.earlier_findings
        kind, day, end = earlier["kind"], earlier["date"], earlier["end"]
        restated_from = pd.Timestamp(plan.restate_from or pd.Timestamp.max)
        is_unrestated = ~(day >= restated_from) & (plan.after is not None)
        conditions = {
            Lasts.FOR_GOOD: kind.notna(),
            Lasts.UNTIL_SCREENED: end < self.screened_from,
            Lasts.UNTIL_DELIVERED: end < self.delivered_from,
            Lasts.UNTIL_COVERED: day <= self.delivered_from,
            Lasts.UNTIL_RESTATED: is_unrestated,
            Lasts.UNTIL_MOVED_BACK: is_unrestated,
        }
        holds = kind.isin(THIN) & (day <= (plan.after or pd.Timestamp.min))
        for lasts, condition in conditions.items():
            holds |= kind.isin(lasting(lasts)) & condition
        if plan.replace_inputs:
            holds &= kind.isin([REVISED, "removed", "renamed"]) | (end < self.screened_from)
        return holds & plan.has_record & ~earlier.index.isin(plan.accepted.index)


def _with_guesses_judged(findings: pd.DataFrame, data: Timeline) -> pd.DataFrame:
    """Official factors confirm a closure by lacking its day. Any other guess is then overdue."""
    is_due = findings["kind"].isin([GUESSED, GUESS_OVERDUE]) & (
        findings["date"] <= data.official_until
    )
    findings = findings.assign(kind=findings["kind"].mask(is_due, GUESS_OVERDUE))
    return findings[~is_due | findings["date"].isin(data.dates)]


def _identity(findings: pd.DataFrame) -> pd.Series:
    """A stock's finding stays the same one while its stretch of days grows."""
    place = findings["ticker"].fillna("") + " " + findings["date"].astype("str").fillna("")
    # The message about a file begins with its name, which may well hold the day's date.
    message = findings["portfolio"].fillna("") + findings["remark"].fillna(findings["message"])
    by_place = findings["ticker"].notna() | (findings["kind"] == "sector_empty")
    return findings["kind"] + " " + place.where(by_place, message)
