"""Take a delivery into the record, and screen the record for the numerical stages."""

import logging
from dataclasses import dataclass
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
from sector_xi.job.plan import Plan, method_of
from sector_xi.job.reach import reach_of_queries
from sector_xi.market.corrections import from_manifest, to_manifest
from sector_xi.market.data import MarketData
from sector_xi.quality.screening import screen_record
from sector_xi.record.merging import Merged, MergeOptions, merge_delivery, start_record
from sector_xi.record.record import Record
from sector_xi.record.revisions import revised_corrections
from sector_xi.store.formats import stored_record

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Intake:
    data: MarketData
    merged: Merged
    findings: list[Finding]
    delivered_from: pd.Timestamp
    checksums: dict[str, str]
    factor_vintage: str | None
    corrections: list[dict[str, Any]]
    is_renewed: bool
    """The stored record was approximate, so its revisions are found anew."""
    holdings: pd.DataFrame | None = None


def ingest_stage(cache: Path, plan: Plan) -> Intake:
    """Read the delivery, merge it into the record or hold it, and screen the record."""
    settings = plan.settings
    previous = plan.previous
    recorded = stored_record(previous) if previous and plan.has_record else None
    allow_gaps = plan.accept or (recorded is not None and not plan.replace_inputs)
    delivery = load_delivery(settings, cache, _known(recorded, plan), allow_gaps)
    _log.info(
        "The delivery has %d tickers, from %s.",
        len(delivery.priced_tickers),
        span(pd.Index([delivery.first_day, delivery.last_day])),
    )
    merged = _merge(recorded, delivery, plan)
    corrections = delivery.corrections
    vintage = delivery.factor_vintage
    findings = [*plan.findings, *merged.findings]
    if previous and merged.is_held:
        corrections = from_manifest(previous.manifest.corrections)
        vintage = previous.manifest.factor_vintage
    else:
        findings += delivery.findings
    if previous and plan.final:
        before = previous.manifest.corrections
        findings += revised_corrections(before, to_manifest(corrections), plan.final)

    data, screened = screen_record(merged.record, settings, corrections)
    findings += _late_factors(data, settings)
    plan.require_same_method(method_of(settings, data))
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
        pd.Timestamp.max if merged.is_held else delivery.first_day,
        delivery.checksums,
        vintage,
        to_manifest(corrections),
        recorded is not None and recorded.is_approximate,
    )


def _late_factors(data: MarketData, settings: Settings) -> list[Finding]:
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
    tickers = RecordedTickers(set(record.returns.columns), set(record.universe.spells["ticker"]))
    return Known(record.frequency, record.factor_days, tickers, reach)


def _merge(recorded: Record | None, delivery: Delivery, plan: Plan) -> Merged:
    previous = plan.previous
    settings = plan.settings
    if recorded is None or previous is None:
        return start_record(delivery)
    published = previous.index["date"]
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
        accept=plan.accept,
        restating=plan.restate_from is not None,
        replace_inputs=plan.replace_inputs,
    )
    merged = merge_delivery(recorded, delivery, options)
    if merged.is_held and options.restating:
        raise ConfigError(f"Nothing was restated. {merged.findings[0].message}")
    return merged
