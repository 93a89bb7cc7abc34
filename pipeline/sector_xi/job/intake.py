"""Take a delivery into the record, and judge the record for the numerical stages."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sector_xi.config.inputs import FRENCH_MODELS
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.findings import FACTORS_HELD, IMPOSSIBLE_DATE, Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY, span
from sector_xi.ingest.delivery import Delivery, Known, load_delivery
from sector_xi.ingest.spellings import RecordedTickers
from sector_xi.job import doubts
from sector_xi.job.findings_log import FindingsLog
from sector_xi.job.lookback import first_to_screen, lookback_of_queries
from sector_xi.job.plan import Plan, method_of
from sector_xi.market.corrections import from_manifest, to_manifest
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.dates import impossible_dates
from sector_xi.quality.acceptances import is_accepted
from sector_xi.quality.screening import Screening
from sector_xi.record.merging import Merged, MergeOptions, merge_delivery, start_record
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
    log: FindingsLog
    acceptances: pd.DataFrame
    exchange: str
    checksums: dict[str, str]
    factor_vintage: str | None
    corrections: list[dict[str, Any]]
    recorded: Record | None
    """As it was stored."""
    holdings: pd.DataFrame | None = None


def ingest_stage(cache: Path, plan: Plan) -> Intake:
    """Read the delivery, merge it into the record or hold it, and judge the record."""
    previous = plan.previous
    stored = stored_record(previous) if previous and plan.has_record else None
    future = stored.days_out_of_time() if stored else pd.DatetimeIndex([])
    recorded = stored.without_days(future) if stored and len(future) else stored
    allow_gaps = plan.accept or (recorded is not None and not plan.replace_inputs)
    delivery = load_delivery(plan.settings, cache, _known(recorded, plan), allow_gaps)
    _log.info(
        "The delivery has %d tickers, from %s.",
        len(delivery.priced_tickers),
        span(pd.Index([delivery.first_day, delivery.last_day])),
    )
    plan = plan.with_calendar(delivery.exchange)
    merged = _merge(recorded, delivery, plan)
    if len(future) or plan.is_upgrade:
        merged = replace(merged, changed_days=None)
    corrected = previous.manifest.corrections if previous else []
    corrections = from_manifest(corrected) if merged.is_held else delivery.corrections
    acceptances = doubts.acceptances(plan, recorded, None if merged.is_held else delivery)

    screening = Screening.of(merged.record, plan.settings, corrections, acceptances)
    log = FindingsLog(
        plan,
        pd.Timestamp.max if merged.is_held else delivery.first_day,
        first_to_screen(screening, recorded, merged, corrections, plan),
    )
    recent = screening.dates[-doubts.RECENT_ROWS :][0]
    open_from = plan.open_from or min(recent, screening.official_until + _DAY)
    data, judged = screening.run(log.first_to_judge if plan.after else None, open_from)
    plan.require_same_method(method_of(plan.settings, data))

    noticed = [*merged.findings, *([] if merged.is_held else delivery.findings)]
    findings = [
        *plan.findings,
        *(replace(one, kind="date_removed") for one in impossible_dates("the record", future)),
        *(one for one in noticed if not is_accepted(one, acceptances)),
        *revised_corrections(corrected, to_manifest(corrections), plan.final),
        *doubts.acceptance_notes(plan),
        *doubts.faults_behind_final_rows(judged, plan),
        *(doubts.as_shown(one, data, open_from, plan) for one in judged),
    ]
    are_factors_held = merged.is_held or any(one.kind == FACTORS_HELD for one in findings)
    vintage = previous.manifest.factor_vintage if previous and are_factors_held else None
    findings += [] if are_factors_held else _late_factors(data, plan.settings)
    if plan.settings.index.mode == "point-in-time":
        data = data.provisional_from(doubts.first_open_day(log.holes(findings, data), plan))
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
        findings,
        log,
        acceptances,
        delivery.exchange,
        delivery.checksums,
        vintage or delivery.factor_vintage,
        to_manifest(corrections),
        recorded,
    )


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
    known = Known(
        lookback=lookback_of_queries(plan, record),
        takes_closed_days=bool((plan.accepted["kind"] == IMPOSSIBLE_DATE).any()),
    )
    if record is None:
        return known
    priced, listed = record.returns.tickers, record.universe.spells["ticker"]
    return replace(
        known,
        frequency=record.frequency,
        factor_days=record.factor_days,
        tickers=RecordedTickers(set(priced.tolist()), set(listed.tolist())),
        days=record.returns.filled_dates,
    )


def _merge(recorded: Record | None, delivery: Delivery, plan: Plan) -> Merged:
    previous = plan.previous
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
    is_restating = plan.restate_from is not None
    options = MergeOptions(
        plan.settings,
        seen=published.max() + _DAY,
        final=plan.final,
        open_from=plan.open_from or published.min(),
        factor_names=previous.manifest.method["factors"],
        factors_until=pd.Timestamp(previous.manifest.factors_until),
        doubted_days=doubts.doubted_days(recorded, plan),
        doubted_factor_days=doubts.doubted_factor_days(plan),
        accepted=plan.accepted,
        is_restating=is_restating,
        is_upgrade=plan.is_upgrade,
        replace_from=plan.replace_from,
    )
    merged = merge_delivery(recorded, delivery, options)
    if merged.is_held and is_restating:
        raise ConfigError(
            f"Nothing was restated. {merged.findings[0].message} To accept it, first run "
            "without --restate-from."
        )
    return merged
