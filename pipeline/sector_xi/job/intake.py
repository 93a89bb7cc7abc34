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
from sector_xi.ingest.alignment import onto_trading_days
from sector_xi.ingest.inputs import Delivery, Known, load_delivery
from sector_xi.ingest.market_data import MarketData, prepare
from sector_xi.ingest.quality.corrections import Correction, from_manifest, to_manifest
from sector_xi.ingest.spellings import RecordedTickers
from sector_xi.job.history import History, method_of
from sector_xi.job.stored_record import stored_record
from sector_xi.record.merging import Merged, Terms, merge_delivery, start_record
from sector_xi.record.record import Record
from sector_xi.record.revisions import revised_corrections

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Inputs:
    data: MarketData
    merged: Merged
    findings: list[Finding]
    delivered_from: pd.Timestamp
    checksums: dict[str, str]
    factor_vintage: str | None
    corrections: list[dict[str, Any]]


def ingest_stage(cache: Path, history: History) -> Inputs:
    settings, previous = history.settings, history.previous
    recorded = stored_record(previous) if previous and history.has_record else None
    allow_gaps = history.accept or (recorded is not None and not history.replace_inputs)
    delivery = load_delivery(settings, cache, _known(recorded), allow_gaps)
    _log.info(
        "The delivery has %d tickers, from %s.",
        len(delivery.priced_tickers),
        span(pd.Index([delivery.first_day, delivery.last_day])),
    )
    merged = _merge(recorded, delivery, history)
    record = merged.record.with_every_trading_day(settings.data.calendar)
    merged = replace(merged, record=record)

    corrections, vintage = delivery.corrections, delivery.factor_vintage
    findings = [*history.findings, *merged.findings]
    if previous and merged.is_held:
        corrections = from_manifest(previous.manifest.corrections)
        vintage = previous.manifest.factor_vintage
    else:
        findings += delivery.findings
    if previous and history.final:
        before = previous.manifest.corrections
        findings += revised_corrections(before, to_manifest(corrections), history.final)

    factors = record.factors
    if factors is not None:
        factors = onto_trading_days(factors, record.returns.index)
    data, screened = prepare(
        record.returns,
        record.universe,
        "pca" if settings.data.factors == "pca" else factors,
        settings,
        proxies=record.proxies,
        corrections=_under_current_names(corrections, merged),
    )
    findings += _late_factors(data, settings)
    history.require_same_method(method_of(settings, data))
    _log.info(
        "The delivery is %s. The record has %d stocks, %s, and official factors up to %s.",
        "held" if merged.is_held else "merged",
        len(data.tickers),
        span(data.dates),
        f"{data.official_until:%Y-%m-%d}",
    )
    return Inputs(
        data,
        merged,
        [*findings, *screened],
        pd.Timestamp.max if merged.is_held else delivery.first_day,
        delivery.checksums,
        vintage,
        to_manifest(corrections),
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


def _known(record: Record | None) -> Known:
    if record is None:
        return Known()
    tickers = RecordedTickers(set(record.returns.columns), set(record.universe.spells["ticker"]))
    return Known(record.frequency, record.factor_days, tickers)


def _merge(recorded: Record | None, delivery: Delivery, history: History) -> Merged:
    previous, settings = history.previous, history.settings
    if recorded is None or previous is None:
        return start_record(delivery)
    published = previous.index["date"]
    if delivery.frequency != recorded.frequency:
        if history.replace_inputs and history.after is None:
            return start_record(delivery)
        raise ConfigError(
            f"The stored history is {recorded.frequency}, and these prices are "
            f"{delivery.frequency}. Check the file, use another workspace with -w, or start again "
            f"with --restate-from {published.min():%Y-%m-%d} --replace-inputs."
        )
    terms = Terms(
        seen=published.max() + pd.Timedelta(days=1),
        final=history.final,
        factor_names=previous.manifest.method["factors"],
        min_coverage=settings.quality.min_coverage,
        exchange=settings.data.calendar,
        variance_lags=settings.volatility.order,
        accept=history.accept,
        restating=history.restate_from is not None,
        replace_inputs=history.replace_inputs,
        migrating=history.is_migrating,
    )
    merged = merge_delivery(recorded, delivery, terms)
    if merged.is_held and terms.restating:
        raise ConfigError(f"Nothing was restated. {merged.findings[0].message}")
    if merged.is_held:
        applied = recorded.renames[~recorded.renames["old"].isin(recorded.returns.columns)]
        return replace(merged, current_names=dict(zip(applied["old"], applied["new"], strict=True)))
    return merged


def _under_current_names(corrections: list[Correction], merged: Merged) -> list[Correction]:
    names = merged.current_names
    return [one._replace(ticker=names.get(one.ticker, one.ticker)) for one in corrections]
