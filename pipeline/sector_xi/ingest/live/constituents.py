"""The S&P 500's members and sectors, with each change dated from when it was seen.

No download could bring that history back, so it is kept twice: in `members.json` with a checksum,
and in `history.csv` as an ordinary sectors file. Each mends the other.
"""

import datetime as dt
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.lists import read_column, read_companies, read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live import cache_files
from sector_xi.ingest.live.cache_files import UNREADABLE, read_or_set_aside
from sector_xi.market import calendar
from sector_xi.market.names import GICS_SECTORS, canonical_ticker
from sector_xi.market.renames import RENAME_TYPES

_JSON_FILE, _CSV_FILE, _LAST_REPLY = "members.json", "history.csv", "latest.csv"
# The list has dropped an old ticker days before it showed the new one.
_LONGEST_RENAME = dt.timedelta(days=30)
_LEAST_SHARE_KEPT = 0.95
# The index is rebalanced every quarter, and rarely without a change.
_LONGEST_STANDSTILL = dt.timedelta(days=150)
# Padded with zeros, or written as a float where the column has a blank.
_CIK = r"^0*([1-9][0-9]*)(?:\.0)?$"
_SHARE_CLASS = r"\b(?:Class|Series) ([A-Z])\b"
# The list has carried symbols such as `RVTY (Previously PKI)`.
_REMARK = r"\s*[(\[].*"


class Member(NamedTuple):
    """A stock's time in one sector. Dates are ISO text; empty text is unknown or open."""

    ticker: str
    sector: str
    start: str = ""
    end: str = ""
    cik: str = ""
    """The company's number at the SEC, which its share classes have in common."""
    share_class: str = ""
    renamed_from: str = ""


History = tuple[list[Member], str]
"""All spells, and the last trading day on whose evening the list was seen to change."""


def update_constituents(
    cache: Path, settings: Settings, findings: list[Finding]
) -> tuple[Path, pd.DataFrame | None, pd.DataFrame]:
    """The history as a dated sectors file, the companies' names, and the renames seen so far."""
    folder = cache / "constituents"
    today = calendar.last_finished_session(settings.data.calendar).date()
    spells, changed = _load(folder, findings) or ([], "")
    members = [one for one in spells if not one.end]
    listed = cache_files.refresh(
        folder / _LAST_REPLY,
        settings.download.constituents_url,
        lambda reply: _read_list(reply, least=_LEAST_SHARE_KEPT * len(members)),
        members or None,
        settings.download,
        findings,
        name="the S&P 500 constituents list",
        alternative="give --sectors a file",
    )
    is_same = _places(members) == _places(listed)
    if not is_same:
        spells = _with_changes(spells, listed, today) if spells else listed
    changed = changed if changed and is_same else str(today)
    spells = _with_companies(spells, listed)
    cache_files.write_json(folder / _JSON_FILE, {"spells": spells, "changed": changed})
    cache_files.write_if_changed(folder / _CSV_FILE, _as_csv(spells))
    findings += _describe(spells, changed, today)

    companies = None
    with suppress(*UNREADABLE):  # The index needs no names.
        companies = read_companies(Source(folder / _LAST_REPLY, "sectors"))
    evidence = "the CIK in the live list"
    rows = [
        (one.renamed_from, one.ticker, one.start, evidence) for one in spells if one.renamed_from
    ]
    renames = pd.DataFrame(rows, columns=list(RENAME_TYPES)).astype(RENAME_TYPES)
    return folder / _CSV_FILE, companies, renames


def read_copy(path: Path) -> History:
    """The history in the CSV file. It must equal the JSON file's, if that is sound."""
    content = path.read_bytes()
    history = None
    with suppress(*UNREADABLE):
        history = _read_history(path.with_name(_JSON_FILE))
    if history and content == _as_csv(history[0]):
        return history
    if history or not content.endswith(b"\n"):
        raise ValueError("changed or cut off")
    rows = _read_gics_sectors(Source(path, "sectors")).astype("str").fillna("").to_numpy()
    spells = [Member(*row) for row in rows]
    with suppress(*UNREADABLE):
        spells = _with_companies(spells, _read_list(path.with_name(_LAST_REPLY), least=0))
    return spells, rows[:, 2:].max()


def _read_history(path: Path) -> History:
    content = cache_files.read_json(path)
    return [Member(*row) for row in content["spells"]], content["changed"]


def _load(folder: Path, findings: list[Finding]) -> History | None:
    consequence = f"The members are taken from {_CSV_FILE}."
    if history := read_or_set_aside(_read_history, folder / _JSON_FILE, findings, consequence):
        consequence = "It is written again."
    else:
        consequence = "The list starts again from today; the store keeps the earlier members."
    return read_or_set_aside(read_copy, folder / _CSV_FILE, findings, consequence) or history


def _as_csv(spells: list[Member]) -> bytes:
    table = pd.DataFrame(spells)[["ticker", "sector", "start", "end"]]
    return table.to_csv(index=False, lineterminator="\n").encode()


def _read_gics_sectors(source: Source) -> pd.DataFrame:
    table = read_sector_spells(source)
    if odd := sorted(set(table["sector"]) - set(GICS_SECTORS.values())):
        raise InputError(f"its sector column holds {name_some(odd, 3)}, not GICS sectors")
    return table


def _read_list(path: Path, least: float) -> list[Member]:
    source = Source(path, "sectors", label="the reply")
    table = _read_gics_sectors(source)[["ticker", "sector"]]
    if len(table) < least:
        raise InputError(f"it lists only {len(table)} stocks")
    names = table["ticker"].map(read_column(source, "security", "company", "name"))
    table["cik"] = table["ticker"].map(read_column(source, "cik")).str.extract(_CIK)[0]
    table["share_class"] = names.str.extract(_SHARE_CLASS)[0]
    table["ticker"] = table["ticker"].str.replace(_REMARK, "", regex=True).map(canonical_ticker)
    table = table.fillna("").drop_duplicates("ticker", keep="last")
    return list(map(Member._make, table.reindex(columns=Member._fields, fill_value="").to_numpy()))


def _places(members: list[Member]) -> set[tuple[str, str]]:
    return {(one.ticker, one.sector) for one in members}


def _with_companies(spells: list[Member], listed: list[Member]) -> list[Member]:
    """With the CIK and the share class that a list gives for the present members."""
    known = {
        one.ticker: {"cik": one.cik, "share_class": one.share_class} for one in listed if one.cik
    }
    return [one if one.end else one._replace(**known.get(one.ticker, {})) for one in spells]


def _with_changes(spells: list[Member], listed: list[Member], today: dt.date) -> list[Member]:
    """Changes hold from the first day that has not finished, so no published day is touched."""
    before = _places([one for one in spells if not one.end])
    after = _places(listed)
    ended = [one if one.end or one[:2] in after else one._replace(end=str(today)) for one in spells]
    kept = [one for one in ended if not one.end or one.start <= one.end]
    start = str(today + dt.timedelta(days=1))
    joined = [one._replace(start=start) for one in listed if one[:2] not in before]
    former = _former_names(kept, joined, str(today - _LONGEST_RENAME))
    return kept + [one._replace(renamed_from=former.get(one.ticker, "")) for one in joined]


def _former_names(spells: list[Member], joined: list[Member], earliest: str) -> dict[str, str]:
    """Pair each new ticker with the one of its company that has just left, if only one fits."""
    listed = {one.ticker for one in (*spells, *joined) if not one.end}
    latest = {one.ticker: one for one in spells}

    def is_free(old: Member) -> bool:
        is_taken = any(one.renamed_from == old.ticker and one.start > old.end for one in spells)
        return old.ticker not in listed and not is_taken

    def is_same_share(old: Member, new: Member) -> bool:
        classes = {old.share_class, new.share_class} - {""}
        were_listed_together = new.ticker in latest and latest[new.ticker].end >= old.start
        return old.cik == new.cik and len(classes) < 2 and not were_listed_together

    gone = [old for old in latest.values() if old.cik and old.end >= earliest and is_free(old)]
    pairs = [(old.ticker, new.ticker) for old in gone for new in joined if is_same_share(old, new)]
    names = [name for pair in pairs for name in pair]
    return {new: old for old, new in pairs if names.count(old) == names.count(new) == 1}


def _describe(spells: list[Member], changed: str, today: dt.date) -> list[Finding]:
    message = "Days before the first download use that day's members, so they omit the stocks "
    findings = [Finding("survivorship", "note", f"{message}that left: survivorship bias.")]
    for ticker, sector, start, end, *_ in spells:
        for day, text in ((start, f"is in {sector} from"), (end, f"left {sector} after")):
            if day:
                message = f"{ticker} {text} {day}."
                findings.append(Finding("constituents", "note", message, ticker, pd.Timestamp(day)))
    if changed < str(today - _LONGEST_STANDSTILL):
        message = (
            f"The S&P 500 constituents list has not changed since {changed}, though the "
            "index changes nearly every quarter. It may be out of date: check "
            "download.constituents_url, or give --sectors a file."
        )
        findings.append(Finding("stale_source", "warning", message))
    return findings
