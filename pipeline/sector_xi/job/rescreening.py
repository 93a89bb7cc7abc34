"""How far back a daily run screens the record. The findings of earlier days stay as they are."""

from typing import NamedTuple

import pandas as pd

import sector_xi
from sector_xi.findings import Finding, last_days
from sector_xi.index.health import DOMINANT
from sector_xi.index.provisional_error import RECENT
from sector_xi.index.schedule import first_day_used
from sector_xi.job.factor_check import MATERIAL_REVISION
from sector_xi.job.plan import Plan
from sector_xi.market.corrections import Correction, to_manifest
from sector_xi.market.data import ScreenedMarket
from sector_xi.quality.screening import SCREENED_KINDS, Screening
from sector_xi.record.merging import Merged
from sector_xi.record.outline import OUTLINE
from sector_xi.record.record import Record

_KINDS = {*SCREENED_KINDS, DOMINANT}
_ALL_DAYS = pd.Timestamp.min


class Rescreened(NamedTuple):
    data: ScreenedMarket
    findings: list[Finding]
    since: pd.Timestamp
    """Tonight's findings count from this day on."""


def rescreen(
    recorded: Record | None, merged: Merged, corrections: list[Correction], plan: Plan
) -> Rescreened:
    """Screen the days that a model uses, and those whose findings may have changed."""
    screening = Screening.of(merged.record, plan.settings, corrections)
    dates = screening.dates
    changed_from = _first_change(recorded, merged, corrections, plan)
    since = _first_needed(screening, changed_from, merged.record, plan)
    if since == dates[0]:
        return Rescreened(*screening.run(), _ALL_DAYS)
    # A fault that lasts into those days is found again from its beginning.
    earlier = plan.earlier_findings
    is_lasting = earlier["kind"].isin(_KINDS) & (last_days(earlier) >= since)
    return Rescreened(*screening.run(min([since, *earlier["date"][is_lasting].dropna()])), since)


def is_current(finding: Finding, since: pd.Timestamp) -> bool:
    """Whether one of tonight's findings counts."""
    return finding.kind not in _KINDS or (finding.end or since) >= since


def is_kept(earlier: pd.DataFrame, since: pd.Timestamp) -> pd.Series:
    """Which of the last release's findings tonight's do not replace."""
    return earlier["kind"].isin(_KINDS) & (earlier["end"] < since)


def _first_needed(
    screening: Screening, changed_from: pd.Timestamp, record: Record, plan: Plan
) -> pd.Timestamp:
    dates = screening.dates
    official_until = screening.official_until
    if plan.after is None or changed_from <= dates[0]:
        return dates[0]
    served = plan.after
    if plan.provisional_error(official_until, record.proxies is not None) is None:
        served = min(served, official_until - RECENT)
    used = first_day_used(dates, official_until, served, plan.settings, record.frequency)
    # A changed return can complete a run that began so many days before it.
    reach = plan.settings.quality.stale_days + plan.settings.quality.duplicate_days
    return min(used, dates[max(0, int(dates.searchsorted(changed_from)) - reach)])


def _first_change(
    recorded: Record | None, merged: Merged, corrections: list[Correction], plan: Plan
) -> pd.Timestamp:
    if recorded is None or not _was_screened_alike(plan):
        return _ALL_DAYS
    return min(
        _first_changed_return(merged),
        _first_changed_member(recorded, merged.record),
        _first_changed_factor(recorded, merged.record),
        _first_changed_correction(plan, corrections),
    )


def _was_screened_alike(plan: Plan) -> bool:
    release = plan.continued
    # A repair that substitutes any table leaves the outline out.
    if release is None or plan.restate_from or not set(OUTLINE) <= release.names:
        return False
    stored = release.manifest
    is_same_calendar = stored.settings["data"]["calendar"] == plan.settings.data.calendar
    return is_same_calendar and stored.package_version == sector_xi.__version__


def _first_changed_return(merged: Merged) -> pd.Timestamp:
    days = merged.changed_days
    return _ALL_DAYS if days is None else min(days, default=pd.Timestamp.max)


def _first_changed_member(before: Record, after: Record) -> pd.Timestamp:
    """A stock that gets a sector is screened from its first return on."""
    old, new = (pd.Index(record.universe.spells["ticker"].unique()) for record in (before, after))
    first_returns = after.returns.lives["first"].reindex(old.symmetric_difference(new)).dropna()
    return pd.Timestamp(min([before.universe.first_difference(after.universe), *first_returns]))


def _first_changed_factor(before: Record, after: Record) -> pd.Timestamp:
    """The factors' days are the trading days, and a large revision is judged on the returns."""
    if before.factors is None or after.factors is None:
        return pd.Timestamp.max if before.factors is after.factors else _ALL_DAYS
    old, new = before.factors.align(after.factors.loc[before.factors.index[0] :])
    # The check judges weekly and monthly sums, so less than its limit counts here.
    is_revised = (new - old).abs() > MATERIAL_REVISION / 5 * old.std()
    is_changed = (is_revised | (old.isna() != new.isna())).any(axis=1)
    if after.factors.index[0] < before.factors.index[0] > before.returns.dates[0]:
        return _ALL_DAYS
    return pd.Timestamp(min(old.index[is_changed], default=pd.Timestamp.max))


def _first_changed_correction(plan: Plan, corrections: list[Correction]) -> pd.Timestamp:
    assert plan.previous is not None
    lists = (plan.previous.manifest.corrections, to_manifest(corrections))
    old, new = ({tuple(sorted(entry.items())) for entry in entries} for entries in lists)
    days = [pd.Timestamp(dict(entry)["date"]) for entry in old ^ new]
    return min(days, default=pd.Timestamp.max)
