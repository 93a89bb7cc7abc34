"""The S&P 500's members and sectors, with each change dated from when it was seen."""

from pathlib import Path

import pandas as pd

from sector_xi import atomic
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest import calendar
from sector_xi.ingest.files.lists import read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live.cached_file import refresh
from sector_xi.ingest.names import GICS_SECTORS

_LEAST_KEPT = 0.95


def update_constituents(cache: Path, settings: Settings, findings: list[Finding]) -> Path:
    """Bring the history up to date and return it, as an ordinary dated sectors file."""
    latest, history = (cache / "constituents" / name for name in ("latest.csv", "history.csv"))

    def check(reply: Path) -> None:
        listed = read_sector_spells(Source(reply, "sectors", label="the reply"))
        if odd := sorted(set(listed["sector"]) - set(GICS_SECTORS.values())):
            raise InputError(f"its sector column holds {name_some(odd, 3)}, not GICS sectors")
        if latest.exists() and len(listed) < _LEAST_KEPT * len(_read(latest)):
            raise InputError(f"it lists only {len(listed)} stocks")

    refresh(
        latest,
        settings.download.constituents_url,
        check,
        settings.download,
        findings,
        name="the S&P 500 constituents list",
        alternative="give --sectors a file",
    )
    spells = _read(latest)
    if history.exists():
        finished = calendar.last_finished_session(settings.data.calendar)
        spells = _record_changes(_read(history), spells, finished)
    atomic.write_bytes(history, spells.to_csv(index=False).encode())
    message = "Days before the first download use that day's members, so they omit the stocks "
    findings.append(Finding("survivorship", "note", f"{message}that left: survivorship bias."))
    for spell in spells.dropna(subset="start").to_dict("records"):
        text = f"{spell['ticker']} is in {spell['sector']} from {spell['start']:%Y-%m-%d}."
        findings.append(Finding("constituents", "note", text, spell["ticker"], spell["start"]))
    for spell in spells.dropna(subset="end").to_dict("records"):
        text = f"{spell['ticker']} left {spell['sector']} after {spell['end']:%Y-%m-%d}."
        findings.append(Finding("constituents", "note", text, spell["ticker"], spell["end"]))
    return history


def _read(path: Path) -> pd.DataFrame:
    return read_sector_spells(Source(path, "sectors"))


def _record_changes(
    history: pd.DataFrame, listed: pd.DataFrame, finished: pd.Timestamp
) -> pd.DataFrame:
    """Changes hold from the first day that has not finished, so no published day is touched."""

    def pairs(table: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(table[["ticker", "sector"]])

    is_open = history["end"].isna()
    joined = listed[~pairs(listed).isin(pairs(history[is_open]))]
    history.loc[is_open & ~pairs(history).isin(pairs(listed)), "end"] = finished
    history = history[~(history["end"] < history["start"])]
    return pd.concat([history, joined.assign(start=finished + pd.Timedelta(days=1))])
