"""A release's findings: tonight's, those that last, and the release in which each was new."""

import pandas as pd

from sector_xi.findings import Finding, stored_findings
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.record.merging import ACCEPTED, GAP
from sector_xi.record.revisions import MOVED, REVISED

# Noticed once, when the record changed, and true from then on.
_EVENTS = (REVISED, MOVED, ACCEPTED, "renamed")
# Noticed in the delivered prices, so a shorter delivery cannot notice them again.
_OF_DELIVERED_DAYS = ("non_positive_price", "closed_day", "frozen_day", "missing_day")
# These keep their first day while their message grows.
_GROWING = ("sector_empty",)


def findings_of_release(
    found: list[Finding], plan: Plan, intake: Intake, number: int
) -> pd.DataFrame:
    """Tonight's findings and the earlier ones that still hold, as the table of release `number`."""
    table = stored_findings(found, number)
    if plan.previous is None:
        return table
    earlier = plan.previous.table("findings")
    lasting = earlier[_still_holds(earlier, plan, intake)]
    first_seen = earlier["release"].groupby(_identity(earlier)).min()
    identity = _identity(table)
    # The same revision can come twice, with a reversal in between.
    is_news = table["kind"] == REVISED
    table["release"] = identity.map(first_seen).mask(is_news).fillna(number).astype("int64")
    lasting = lasting[~_identity(lasting).isin(identity)]
    both = pd.concat([lasting, table])
    # In a fixed order, so that a run with nothing new gives the same table.
    return both.sort_values(["release", "kind", "date", "ticker", "message"], ignore_index=True)


def _still_holds(earlier: pd.DataFrame, plan: Plan, intake: Intake) -> pd.Series:
    kind = earlier["kind"]
    delivered_from = intake.delivered_from
    if not plan.has_record:
        return pd.Series(False, earlier.index)
    lasts = kind.isin(_EVENTS) | (kind.isin(_OF_DELIVERED_DAYS) & (earlier["end"] < delivered_from))
    lasts |= (kind == GAP) & (earlier["date"] <= delivered_from)
    if plan.replace_inputs:
        lasts &= kind.isin([REVISED, "renamed"])
    # A restatement takes in the revisions from its first day on; a migration finds them anew.
    is_settled = plan.after is None or intake.is_renewed
    restated = pd.Timestamp(plan.restate_from or pd.Timestamp.max)
    return lasts & ~((kind == REVISED) & ((earlier["date"] >= restated) | is_settled))


def _identity(findings: pd.DataFrame) -> pd.Series:
    """A stock's finding stays the same one while its stretch of days grows."""
    place = findings["ticker"].fillna("") + " " + findings["date"].astype("str").fillna("")
    # The message about a file begins with its name, which may well hold the day's date.
    message = findings["portfolio"].fillna("") + findings["remark"].fillna(findings["message"])
    by_place = findings["ticker"].notna() | findings["kind"].isin(_GROWING)
    return findings["kind"] + " " + place.where(by_place, message)
