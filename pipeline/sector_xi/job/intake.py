"""Take a delivery into the record, and screen the record for the numerical stages."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sector_xi.config.inputs import FRENCH_MODELS
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.findings import Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY, span
from sector_xi.ingest.delivery import Delivery, Known, load_delivery
from sector_xi.ingest.spellings import RecordedTickers
from sector_xi.job.doubts import (
    DATE_REMOVED,
    doubted_days,
    first_open_day,
    impossible_days,
)
from sector_xi.job.factor_check import FactorCheck, held_finding
from sector_xi.job.plan import Plan, method_of
from sector_xi.job.reach import reach_of_queries
from sector_xi.job.rescreening import Rescreened, rescreen
from sector_xi.market.corrections import from_manifest, to_manifest
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.dates import impossible_dates
from sector_xi.record.merging import Merged, MergeOptions, merge_delivery, start_record
from sector_xi.record.record import Record
from sector_xi.record.revisions import revised_corrections
from sector_xi.store.formats import stored_record

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Intake:
    data: ScreenedMarket
    merged: Merged
    findings: list[Finding]
    delivered_from: pd.Timestamp
    checksums: dict[str, str]
    factor_vintage: str | None
    corrections: list[dict[str, Any]]
    is_renewed: bool
    """The stored record was approximate, so its revisions are found anew."""
    recorded: dict[str, set[str]]
    """The inventory of the record before tonight."""
    impossible_days: pd.Index
    """Those that were taken out of the record."""
    rescreened_from: pd.Timestamp
    """What the screens found on earlier days is in the last release."""
    holdings: pd.DataFrame | None = None


def ingest_stage(cache: Path, plan: Plan) -> Intake:
    """Read the delivery, merge it into the record or hold it, and screen the record."""
    settings = plan.settings
    previous = plan.previous
    stored = stored_record(previous) if previous and plan.has_record else None
    impossible = impossible_days(stored, plan) if stored else pd.DatetimeIndex([])
    recorded = stored.without_days(impossible) if stored and len(impossible) else stored
    removed = [
        replace(found, kind=DATE_REMOVED) for found in impossible_dates("the record", impossible)
    ]
    allow_gaps = plan.accept or (recorded is not None and not plan.replace_inputs)
    delivery = load_delivery(settings, cache, _known(recorded, plan), allow_gaps)
    _log.info(
        "The delivery has %d tickers, from %s.",
        len(delivery.priced_tickers),
        span(pd.Index([delivery.first_day, delivery.last_day])),
    )
    is_rewritten = len(impossible) > 0
    merged = _merge(recorded, delivery, plan, is_rewritten)
    corrections = delivery.corrections
    if previous and merged.is_held:
        corrections = from_manifest(previous.manifest.corrections)
    data, screened, since = rescreen(recorded, merged, corrections, plan)
    plan.require_same_method(method_of(settings, data))
    check = _factor_check(recorded, merged, data, plan) if recorded else None
    objection = check.objection() if check else None
    if recorded and objection:
        merged, (data, screened, since) = _without_new_factors(
            recorded, delivery, plan, is_rewritten
        )
        screened.append(held_finding(objection, data.dates[-1]))
    elif check:
        screened += check.wrong_final_days()
    is_held = merged.is_held or objection
    vintage = previous.manifest.factor_vintage if previous and is_held else delivery.factor_vintage

    findings = [*plan.findings, *removed, *merged.findings, *_late_factors(data, settings)]
    findings += [] if merged.is_held else delivery.findings
    if previous and plan.final:
        before = previous.manifest.corrections
        findings += revised_corrections(before, to_manifest(corrections), plan.final)
    delivered_from = pd.Timestamp.max if merged.is_held else delivery.first_day
    data = data.provisional_from(first_open_day(findings, delivered_from, data, plan))
    _log.info(
        "The delivery is %s. The record has %d stocks, %s, and official factors up to %s.",
        "held" if merged.is_held else "merged",
        len(data.tickers),
        span(data.dates),
        f"{data.official_until:%Y-%m-%d}",
    )
    return Intake(
        data,
        merged,
        [*findings, *screened],
        delivered_from,
        delivery.checksums,
        vintage,
        to_manifest(corrections),
        recorded is not None and recorded.is_approximate,
        recorded.inventory() if recorded else {},
        impossible,
        since,
    )


def _without_new_factors(
    recorded: Record, delivery: Delivery, plan: Plan, is_rewritten: bool
) -> tuple[Merged, Rescreened]:
    """Merge and screen again, with the recorded factors or, if they ran ahead, those in use."""
    assert recorded.factors is not None
    assert plan.previous is not None
    in_use = recorded.factors.loc[: pd.Timestamp(plan.previous.manifest.factors_until)]
    for factors in (recorded.factors, in_use):
        merged = _merge(
            replace(recorded, factors=factors),
            replace(delivery, factors=factors),
            plan,
            is_rewritten,
        )
        screened = rescreen(recorded, merged, delivery.corrections, plan)
        check = _factor_check(recorded, merged, screened.data, plan)
        if check is None or not check.objection():
            break
    return merged, screened


def _factor_check(
    recorded: Record, merged: Merged, data: ScreenedMarket, plan: Plan
) -> FactorCheck | None:
    factors = merged.record.factors
    is_waived = plan.accept or plan.restate_from or merged.is_held
    if is_waived or recorded.factors is None or factors is None:
        return None
    return FactorCheck(plan, recorded.factors, factors, data)


def _late_factors(data: ScreenedMarket, settings: Settings) -> list[Finding]:
    """For the user's own file. The download from the French library checks its own age."""
    is_own_file = settings.data.factors not in FRENCH_MODELS
    if not is_own_file or data.dates[-1] - data.official_until <= LONGEST_FACTOR_DELAY:
        return []
    message = (
        f"The factors end on {data.official_until:%Y-%m-%d}, over four months before the prices. "
        "All later days stay provisional until you update the factor file."
    )
    return [Finding("factors_outdated", "warning", message)]


def _known(record: Record | None, plan: Plan) -> Known:
    reach = reach_of_queries(plan, record)
    if record is None:
        return Known(reach=reach)
    tickers = RecordedTickers(
        set(record.returns.tickers.tolist()), set(record.universe.spells["ticker"].tolist())
    )
    dates = record.returns.dates
    final_days = dates[dates <= plan.after] if plan.after and not plan.accept else None
    return Known(record.frequency, record.factor_days, tickers, reach, final_days)


def _merge(recorded: Record | None, delivery: Delivery, plan: Plan, is_rewritten: bool) -> Merged:
    """`is_rewritten` says that the record already differs from the stored one."""
    previous = plan.previous
    settings = plan.settings
    if recorded is None or previous is None:
        return start_record(delivery)
    published = plan.published["date"]
    if delivery.frequency != recorded.frequency:
        if plan.replace_inputs and plan.after is None:
            return start_record(delivery)
        raise ConfigError(
            f"The stored history is {recorded.frequency}, and these prices are "
            f"{delivery.frequency}. Check the file, use another workspace with -w, or start again "
            f"with --restate-from {published.min():%Y-%m-%d} --replace-inputs."
        )
    options = MergeOptions(
        seen=published.max() + pd.Timedelta(days=1),
        final=plan.final,
        factor_names=previous.manifest.method["factors"],
        min_coverage=settings.quality.min_coverage,
        exchange=settings.data.calendar,
        variance_lags=settings.volatility.order,
        doubted_days=doubted_days(recorded, plan),
        accept=plan.accept,
        restating=plan.restate_from is not None,
        replace_from=_replace_from(plan),
    )
    merged = merge_delivery(recorded, delivery, options)
    if merged.is_held and options.restating:
        raise ConfigError(f"Nothing was restated. {merged.findings[0].message}")
    return replace(merged, changed_days=None) if is_rewritten else merged


def _replace_from(plan: Plan) -> pd.Timestamp | None:
    """The record before a restatement's first day is no part of the request, and stays."""
    if not plan.replace_inputs or plan.restate_from is None:
        return None
    return pd.Timestamp.min if plan.after is None else pd.Timestamp(plan.restate_from)
