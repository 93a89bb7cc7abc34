"""A release's findings: tonight's, those that last, and the release in which each was new."""

import pandas as pd

from sector_xi.findings import Finding, findings_table
from sector_xi.job.history import History
from sector_xi.record.merging import ACCEPTED, GAP
from sector_xi.record.revisions import MOVED, REVISED

# Noticed once, when the record changed, and true from then on.
_EVENTS = (REVISED, MOVED, ACCEPTED, "renamed")
# Noticed in the delivered prices, so a shorter delivery cannot notice them again.
_OF_DELIVERED_DAYS = ("non_positive_price", "closed_day", "frozen_day", "missing_day")
# These keep their first day while their message grows.
_GROWING = ("sector_empty",)


def findings_of_release(
    found: list[Finding], history: History, delivered_from: pd.Timestamp, number: int
) -> pd.DataFrame:
    table = findings_table(found).assign(release=number)
    if history.previous is None:
        return table
    earlier = history.previous.table("findings")
    lasting = earlier[_still_holds(earlier, history, delivered_from)]
    first_seen = earlier["release"].groupby(_identity(earlier)).min()
    identity = _identity(table)
    # The same revision can come twice, with a reversal in between.
    is_news = table["kind"] == REVISED
    table["release"] = identity.map(first_seen).mask(is_news).fillna(number).astype("int64")
    lasting = lasting[~_identity(lasting).isin(identity)]
    both = pd.concat([lasting, table])
    # In a fixed order, so that a run with nothing new gives the same table.
    return both.sort_values(["release", "kind", "date", "ticker", "message"], ignore_index=True)


def new_findings(findings: pd.DataFrame, release: int) -> pd.DataFrame:
    return findings[findings["release"] == release]


def _still_holds(
    earlier: pd.DataFrame, history: History, delivered_from: pd.Timestamp
) -> pd.Series:
    kind = earlier["kind"]
    if not history.has_record:
        return pd.Series(False, earlier.index)
    lasts = kind.isin(_EVENTS) | (kind.isin(_OF_DELIVERED_DAYS) & (earlier["end"] < delivered_from))
    lasts |= (kind == GAP) & (earlier["date"] <= delivered_from)
    if history.replace_inputs:
        lasts &= kind.isin([REVISED, "renamed"])
    # A restatement takes in the revisions from its first day on; a migration finds them anew.
    is_settled = history.after is None or history.is_migrating
    restated = pd.Timestamp(history.restate_from or pd.Timestamp.max)
    return lasts & ~((kind == REVISED) & ((earlier["date"] >= restated) | is_settled))


def _identity(findings: pd.DataFrame) -> pd.Series:
    """A stock's finding stays the same one while its stretch of days grows."""
    place = findings["ticker"].fillna("") + " " + findings["date"].astype("str").fillna("")
    # A remark on a file begins with its name, which may well hold the day's date.
    message = findings["message"].str.replace(r"^[^:]+\.\w+: ", "", regex=True)
    by_place = findings["ticker"].notna() | findings["kind"].isin(_GROWING)
    return findings["kind"] + " " + place.where(by_place, message)
