"""Take a delivery into the record, and judge the record for the numerical stages."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import sector_xi
from sector_xi import findings as kinds
from sector_xi.config.settings import FRENCH_MODELS
from sector_xi.findings import Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY, span
from sector_xi.index.health import RECENT
from sector_xi.index.schedule import first_day_used
from sector_xi.ingest.days import left_out
from sector_xi.ingest.delivery import Delivery, Known, load_delivery
from sector_xi.job import doubts
from sector_xi.job.merging import Merged, merge_delivery
from sector_xi.job.plan import Plan, require_same_method
from sector_xi.market.corrections import from_manifest, to_manifest
from sector_xi.market.data import ScreenedMarket
from sector_xi.quality.screening import Screening
from sector_xi.record.record import Record
from sector_xi.record.revisions import revised_corrections
from sector_xi.store.record import stored_record

_log = logging.getLogger("sector_xi")
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Intake:
    data: ScreenedMarket
    merged: Merged
    findings: list[Finding]
    log: doubts.FindingsLog
    acceptances: pd.DataFrame
    method: dict[str, Any]
    """All that must stay the same throughout a history."""
    checksums: dict[str, str]
    factor_vintage: str | None
    corrections: list[dict[str, Any]]
    recorded: Record | None
    """Before this run."""
    holdings: pd.DataFrame | None = None


def ingest_stage(cache: Path, plan: Plan) -> tuple[Record | None, Delivery]:
    """The stored record, if the run continues one, and tonight's delivery."""
    record = stored_record(plan.previous) if plan.previous and plan.has_record else None
    future = record.days_out_of_time() if record else pd.DatetimeIndex([])
    record = record and record.without_days(future)
    known = Known(
        lookback=plan.lookback(None if _is_migrated(plan) else record),
        takes_closed_days=bool((plan.accepted["kind"] == kinds.NO_TRADING_DAY).any()),
    )
    if record:
        known = replace(
            known,
            frequency=record.frequency,
            factor_days=record.factor_days,
            priced=set(record.returns.tickers.tolist()),
            listed=set(record.universe.spells["ticker"].tolist()),
            days=record.returns.filled_dates,
        )
    allow_gaps = plan.accept or (record is not None and not plan.replace_inputs)
    delivery = load_delivery(plan.settings, cache, known, allow_gaps)
    days = span(pd.Index([delivery.first_day, delivery.last_day]))
    _log.info("The delivery has %d tickers, from %s.", len(delivery.priced_tickers), days)
    removed = left_out("the record", future, kinds.DATE_REMOVED)
    return record, replace(delivery, findings=[*delivery.findings, *removed])


def judge_stage(plan: Plan, recorded: Record | None, delivery: Delivery) -> Intake:
    """Merge the delivery into the record or hold it, and judge the record."""
    previous, settings = plan.previous, plan.settings
    removed = [one for one in delivery.findings if one.kind == kinds.DATE_REMOVED]
    is_migrated = _is_migrated(plan)
    merged = merge_delivery(recorded, delivery, plan, is_partial=is_migrated)
    if removed or is_migrated:
        merged = replace(merged, changed_days=None)
    corrected = previous.manifest.corrections if previous else []
    corrections = from_manifest(corrected) if merged.is_held else delivery.corrections
    listed = to_manifest(corrections)
    taken = None if merged.is_held else delivery
    is_later = recorded and taken and taken.last_day > recorded.returns.dates[-1]
    later_file = delivery.returns if is_later else None
    acceptances = doubts.acceptances(plan, later_file, merged.new_renames)

    screening = Screening.of(merged.record, settings, corrections, acceptances)
    screened_from = pd.Timestamp.min
    if recorded and listed == corrected and _was_screened_alike(plan):
        screened_from = _first_to_screen(screening, recorded, merged, plan)
    log = doubts.FindingsLog(plan, taken, screened_from)
    open_from = min(screening.dates[-doubts.OPEN_ROWS :][0], screening.official_until + _DAY)
    open_from = plan.open_from if recorded else open_from
    data, judged = screening.run(log.first_to_judge if plan.after else None, open_from)
    factors = ["pca"] if data.use_components else list(data.factors.columns)
    method = settings.method_fingerprint() | {"factors": factors, "frequency": data.frequency}
    if plan.continued:
        require_same_method(plan.continued, method)

    noticed = [*merged.findings, *(removed if merged.is_held else delivery.findings)]
    unknown = [one for one in judged if one.date and one.date >= screened_from]
    if not is_migrated:
        unknown = doubts.laid_bare(unknown, plan, merged.unchanged_until)
    findings = [
        *plan.findings,
        *(one for one in noticed if not kinds.is_accepted(one, acceptances)),
        *revised_corrections(corrected, listed, plan.final),
        *doubts.acceptance_notes(plan),
        *doubts.faults_behind_final_rows(unknown, plan),
        *(doubts.as_shown(one, data, open_from, plan) for one in judged),
    ]
    vintage = delivery.factor_vintage
    is_late = data.dates[-1] - data.official_until > LONGEST_FACTOR_DELAY
    if any(one.kind in (kinds.HELD, kinds.FACTORS_HELD) for one in findings):
        vintage = (previous.manifest.factor_vintage if previous else None) or vintage
    # The download from the French library checks its own age.
    elif is_late and settings.data.factors not in FRENCH_MODELS:
        message = (
            f"The factors end on {data.official_until:%Y-%m-%d}, over four months before the "
            "prices. All later days stay provisional until you update the factor file."
        )
        findings.append(Finding("factors_outdated", "warning", message))
    if plan.is_point_in_time:
        data = data.provisional_from(log.first_open_day(findings, data))
    _log.info(
        "The delivery is %s. The record has %d stocks, %s, and official factors up to %s.",
        "held" if merged.is_held else "merged",
        len(data.tickers),
        span(data.dates),
        f"{data.official_until:%Y-%m-%d}",
    )
    sums = delivery.checksums
    return Intake(data, merged, findings, log, acceptances, method, sums, vintage, listed, recorded)


def _is_migrated(plan: Plan) -> bool:
    """An older store's record is read, written and judged whole, once."""
    return plan.previous is not None and plan.previous.is_migrated


def _was_screened_alike(plan: Plan) -> bool:
    if plan.continued is None or plan.restate_from:
        return False
    stored = plan.continued.manifest
    same_calendar = stored.settings["data"]["calendar"] == plan.settings.data.calendar
    return same_calendar and stored.package_version == sector_xi.__version__


def _first_to_screen(
    screening: Screening, recorded: Record, merged: Merged, plan: Plan
) -> pd.Timestamp:
    """The first day that a model uses, or whose findings may have changed."""
    if plan.after is None or merged.changed_days is None:
        return pd.Timestamp.min
    before, after = recorded.universe, merged.record.universe
    # A stock that gets a sector is screened from its first return on.
    relisted = pd.Index(before.spells["ticker"]).symmetric_difference(after.spells["ticker"])
    first_returns = merged.record.returns.lives["first"].reindex(relisted).dropna()
    changed_from = min([before.first_difference(after), *first_returns, *merged.changed_days])
    dates, official_until = screening.dates, screening.official_until
    served = plan.after
    if plan.provisional_error(official_until, merged.record.proxies is not None) is None:
        # It is measured again, on the months before the last factors that fit.
        served = min(served, official_until) - RECENT
    used = first_day_used(dates, official_until, served, plan.settings, recorded.frequency)
    # A changed return can complete a run that began so many days before it.
    runs = plan.settings.quality.stale_days + plan.settings.quality.duplicate_days
    first = min(used, dates[max(0, int(dates.searchsorted(changed_from)) - runs)])
    return pd.Timestamp.min if first == dates[0] else first
