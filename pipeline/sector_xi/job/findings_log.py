"""A release's findings: tonight's, those that last, and the release in which each was new."""

import pandas as pd

from sector_xi.findings import (
    FINAL_DAY_WRONG,
    OVERWRITTEN,
    UNCONFIRMED,
    Finding,
    stored_findings,
)
from sector_xi.job.audit import FAR, LEVELS_MOVED, REMOVED
from sector_xi.job.doubts import DATE_REMOVED, open_holes, with_mends_settled
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.job.rescreening import is_current, is_kept
from sector_xi.record.link import MENDED
from sector_xi.record.merging import ACCEPTED
from sector_xi.record.revisions import MOVED, REVISED
from sector_xi.tables import is_among

# Noticed once, when the record changed, and true from then on.
_EVENTS = (REVISED, MOVED, ACCEPTED, MENDED, DATE_REMOVED, REMOVED, LEVELS_MOVED, "renamed")
# Noticed in the delivered prices, so a shorter delivery cannot notice them again.
_OF_DELIVERED_DAYS = ("non_positive_price", "closed_day", "frozen_day", "missing_day")
_THIN = ("low_coverage", "sector_withheld")
# These keep their first day while their message grows.
_GROWING = ("sector_empty",)


def findings_of_release(
    found: list[Finding], plan: Plan, intake: Intake, index: pd.DataFrame, number: int
) -> pd.DataFrame:
    """Tonight's findings and the earlier ones that still hold, as the table of release `number`."""
    since = intake.rescreened_from
    table = stored_findings([one for one in found if is_current(one, since)], number)
    earlier = with_mends_settled(plan.earlier_findings, intake.delivered_from)
    lasting = earlier[
        _still_holds(earlier, plan, intake) | _is_unresolved(earlier, plan, intake, index)
    ]
    first_seen = earlier["release"].groupby(_identity(earlier)).min()
    identity = _identity(table)
    # The same revision can come twice, with a reversal in between.
    is_news = table["kind"].isin([REVISED, REMOVED, LEVELS_MOVED])
    is_news |= (table["kind"] == MENDED) & _is_changed(table["date"], intake)
    table["release"] = identity.map(first_seen).mask(is_news).fillna(number).astype("int64")
    lasting = lasting[~is_among(_identity(lasting), identity)]
    # A thin day that became final without its values stays so, whatever follows it.
    left_thin = lasting["date"][lasting["kind"].isin(_THIN)]
    table = table[~((table["kind"] == "thin_day") & table["date"].isin(left_thin))]
    both = pd.concat([lasting, table])
    # In a fixed order, so that a run with nothing new gives the same table.
    return both.sort_values(["release", "kind", "date", "ticker", "message"], ignore_index=True)


def _still_holds(earlier: pd.DataFrame, plan: Plan, intake: Intake) -> pd.Series:
    kind = earlier["kind"]
    delivered_from = intake.delivered_from
    if not plan.has_record:
        return pd.Series(False, earlier.index)
    lasts = kind.isin(_EVENTS) | (kind.isin(_OF_DELIVERED_DAYS) & (earlier["end"] < delivered_from))
    lasts |= kind.isin(_THIN) & (earlier["date"] <= (plan.after or pd.Timestamp.min))
    lasts |= is_kept(earlier, intake.rescreened_from)
    if plan.replace_inputs:
        lasts &= kind.isin([REVISED, REMOVED, "renamed"])
    # A restatement takes in the revisions from its first day on; a migration finds them anew.
    is_settled = plan.after is None or intake.is_renewed
    restated = pd.Timestamp(plan.restate_from or pd.Timestamp.max)
    return lasts & ~((kind == REVISED) & ((earlier["date"] >= restated) | is_settled))


def _is_unresolved(
    earlier: pd.DataFrame, plan: Plan, intake: Intake, index: pd.DataFrame
) -> pd.Series:
    """The doubts that this run neither settles nor accepts."""
    kind = earlier["kind"]
    day = earlier["date"]
    if plan.accept or not plan.has_record:
        return pd.Series(False, earlier.index)
    is_unconfirmed = (day == intake.data.dates[-1]) & ~_is_changed(day, intake)
    level = earlier[["date", "sector"]].merge(index, "left")["level"].to_numpy()
    is_still_off = (level / earlier["value"] - 1).abs() > FAR
    stands = (kind == FINAL_DAY_WRONG) | ((kind == OVERWRITTEN) & is_still_off)
    stands &= ~(day >= pd.Timestamp(plan.restate_from or pd.Timestamp.max))
    stands |= (kind == UNCONFIRMED) & is_unconfirmed
    return pd.Series(stands | open_holes(plan, intake.delivered_from))


def _is_changed(days: pd.Series, intake: Intake) -> pd.Series:
    """Where the delivery is known to have changed that day's returns."""
    changed = intake.merged.changed_days
    return days.isin([] if changed is None else changed)


def _identity(findings: pd.DataFrame) -> pd.Series:
    """A stock's finding stays the same one while its stretch of days grows."""
    place = findings["ticker"].fillna("") + " " + findings["date"].astype("str").fillna("")
    # The message about a file begins with its name, which may well hold the day's date.
    message = findings["portfolio"].fillna("") + findings["remark"].fillna(findings["message"])
    by_place = findings["ticker"].notna() | findings["kind"].isin(_GROWING)
    return findings["kind"] + " " + place.where(by_place, message)
