"""The S&P 500's members and sectors, with each change dated from when it was seen."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.lists import read_column, read_companies, read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live import member_history
from sector_xi.ingest.live.member_history import FOLDER, MemberHistory, Spell
from sector_xi.ingest.live.whole_file import refresh
from sector_xi.market import calendar
from sector_xi.market.names import GICS_SECTORS, canonical_ticker

_LEAST_KEPT = 0.95
# The index is rebalanced every quarter, and rarely without a change.
_LONGEST_STANDSTILL = pd.Timedelta(days=150)
# Padded with zeros, or written as a float where the column has a blank.
_CIK = re.compile(r"0*([1-9][0-9]*)(?:\.0)?")
_SHARE_CLASS = re.compile(r"\b(?:Class|Series) ([A-Z])\b")
# The list has carried symbols such as `RVTY (Previously PKI)`.
_REMARK = re.compile(r"\s*[(\[].*")


def update_constituents(cache: Path, settings: Settings, findings: list[Finding]) -> Path:
    """Bring the history up to date and return it, as an ordinary dated sectors file."""
    folder = cache / FOLDER
    latest = folder / "latest.csv"
    finished = calendar.last_finished_session(settings.data.calendar)
    history = member_history.load(folder, finished, findings)
    if history and not any(spell.cik for spell in history.spells):
        # An older cache has the CIKs only in its copy of the last reply.
        with suppress(InputError, OSError):
            history = history.with_companies(_read_list(latest, least=0))
    listed = refresh(
        latest,
        settings.download.constituents_url,
        partial(_read_list, least=_LEAST_KEPT * len(history.members) if history else 0),
        settings.download,
        findings,
        name="the S&P 500 constituents list",
        is_cached=history is not None,
        alternative="give --sectors a file",
    )
    if history is None:
        history = MemberHistory(listed or [], f"{finished:%Y-%m-%d}")
    elif listed:
        history = history.updated_with(listed, finished.date())
    history.save(folder)
    findings += _describe(history, finished)
    return folder / member_history.SECTORS_FILE


def live_companies(cache: Path) -> pd.DataFrame | None:
    """The names and industries in the cached list; None if that is gone, as they are not vital."""
    with suppress(InputError, OSError):
        return read_companies(Source(cache / FOLDER / "latest.csv", "sectors"))
    return None


def renames_by_cik(cache: Path) -> pd.DataFrame:
    """`old`, `new` and `date`, the first day under the new name, of all renames seen so far.

    Call it after `update_constituents`.
    """
    history = member_history.read_sealed(cache / FOLDER)
    spells = history.spells if history else []
    rows = [(one.renamed_from, one.ticker, one.start) for one in spells if one.renamed_from]
    types = {"old": "str", "new": "str", "date": "datetime64[ns]"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _read_list(path: Path, least: float) -> list[Spell]:
    source = Source(path, "sectors", label="the reply")
    table = read_sector_spells(source)
    if odd := sorted(set(table["sector"]) - set(GICS_SECTORS.values())):
        raise InputError(f"its sector column holds {name_some(odd, 3)}, not GICS sectors")
    if len(table) < least:
        raise InputError(f"it lists only {len(table)} stocks")
    ciks, names = read_column(source, "cik"), read_column(source, "security", "company", "name")
    listed = {}
    for symbol, sector in zip(table["ticker"], table["sector"], strict=True):
        cik, name = ciks.get(symbol, ""), names.get(symbol, "")
        number, share_class = _CIK.fullmatch(cik), _SHARE_CLASS.search(name)
        ticker = canonical_ticker(_REMARK.sub("", symbol))
        listed[ticker] = Spell(
            ticker,
            sector,
            cik=number[1] if number else "",
            share_class=share_class[1] if share_class else "",
        )
    return list(listed.values())


def _describe(history: MemberHistory, finished: pd.Timestamp) -> list[Finding]:
    message = "Days before the first download use that day's members, so they omit the stocks "
    findings = [Finding("survivorship", "note", f"{message}that left: survivorship bias.")]
    for ticker, sector, start, end, *_ in history.spells:
        for day, text in ((start, f"is in {sector} from"), (end, f"left {sector} after")):
            if day:
                message = f"{ticker} {text} {day}."
                findings.append(Finding("constituents", "note", message, ticker, pd.Timestamp(day)))
    if finished - pd.Timestamp(history.changed) > _LONGEST_STANDSTILL:
        message = (
            f"The S&P 500 constituents list has not changed since {history.changed}, though the "
            "index changes nearly every quarter. It may be out of date: check "
            "download.constituents_url, or give --sectors a file."
        )
        findings.append(Finding("stale_source", "warning", message))
    return findings
