"""The S&P 500's members and sectors, with each change dated from when it was seen.

No download could bring that history back, so it is kept twice: in `members.json` with a checksum,
and in `history.csv` as an ordinary sectors file. Each mends the other.
"""

import csv
import datetime as dt
import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.lists import read_column, read_companies, read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live import cache_files
from sector_xi.ingest.live.cache_files import DamagedFileError, read_or_set_aside
from sector_xi.market import calendar
from sector_xi.market.names import GICS_SECTORS, canonical_ticker

FOLDER, JSON_FILE, CSV_FILE = "constituents", "members.json", "history.csv"
_LAST_REPLY = "latest.csv"
# The list has dropped an old ticker days before it showed the new one.
_LONGEST_GAP = dt.timedelta(days=30)
_LEAST_KEPT = 0.95
# The index is rebalanced every quarter, and rarely without a change.
_LONGEST_STANDSTILL = pd.Timedelta(days=150)
# Padded with zeros, or written as a float where the column has a blank.
_CIK = re.compile(r"0*([1-9][0-9]*)(?:\.0)?")
_SHARE_CLASS = re.compile(r"\b(?:Class|Series) ([A-Z])\b")
# The list has carried symbols such as `RVTY (Previously PKI)`.
_REMARK = re.compile(r"\s*[(\[].*")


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


@dataclass(frozen=True)
class MemberHistory:
    spells: list[Member]
    changed: str
    """The last trading day on whose evening the members or their sectors were seen to change."""

    @property
    def members(self) -> list[Member]:
        return [spell for spell in self.spells if not spell.end]

    def with_companies(self, listed: list[Member]) -> "MemberHistory":
        """Note the CIK and share class that a list gives for the present members."""
        known = {one.ticker: one for one in listed if one.cik}
        spells = [
            spell._replace(cik=one.cik, share_class=one.share_class)
            if not spell.end and (one := known.get(spell.ticker))
            else spell
            for spell in self.spells
        ]
        return replace(self, spells=spells)

    def updated_with(self, listed: list[Member], finished: dt.date) -> "MemberHistory":
        """Changes hold from the first day that has not finished, so no published day is touched."""
        before, after = ({one[:2] for one in spells} for spells in (self.members, listed))
        if before == after:
            return self.with_companies(listed)
        last, first = str(finished), str(finished + dt.timedelta(days=1))
        ended = [
            one if one.end or one[:2] in after else one._replace(end=last) for one in self.spells
        ]
        kept = [one for one in ended if not one.end or one.start <= one.end]
        joined = [one._replace(start=first) for one in listed if one[:2] not in before]
        former = _former_names(kept, joined, str(finished - _LONGEST_GAP))
        joined = [one._replace(renamed_from=former.get(one.ticker, "")) for one in joined]
        return MemberHistory(kept + joined, last).with_companies(listed)

    def as_sectors_file(self) -> bytes:
        text = io.StringIO()
        rows = [Member._fields, *self.spells]
        csv.writer(text, lineterminator="\n").writerows(row[:4] for row in rows)
        return text.getvalue().encode()


def update_constituents(cache: Path, settings: Settings, findings: list[Finding]) -> Path:
    """Bring the history up to date and return it, as an ordinary dated sectors file."""
    folder = cache / FOLDER
    finished = calendar.last_finished_session(settings.data.calendar)
    history = _load(folder, findings)
    listed = cache_files.refresh(
        folder / _LAST_REPLY,
        settings.download.constituents_url,
        partial(_read_list, least=_LEAST_KEPT * len(history.members) if history else 0),
        settings.download,
        findings,
        name="the S&P 500 constituents list",
        is_cached=history is not None,
        alternative="give --sectors a file",
    )
    history = history or MemberHistory(listed or [], "")
    if listed:
        history = history.updated_with(listed, finished.date())
    history = replace(history, changed=history.changed or str(finished.date()))
    cache_files.write_json(folder / JSON_FILE, vars(history))
    cache_files.write_if_changed(folder / CSV_FILE, history.as_sectors_file())
    findings += _describe(history, finished)
    return folder / CSV_FILE


def live_companies(cache: Path) -> pd.DataFrame | None:
    """The names and industries in the cached list; None if that is gone, as they are not vital."""
    with suppress(InputError, OSError):
        return read_companies(Source(cache / FOLDER / _LAST_REPLY, "sectors"))
    return None


def renames_by_cik(cache: Path) -> pd.DataFrame:
    """`old`, `new` and `date`, the first day under the new name, of all renames seen so far.

    Call it after `update_constituents`.
    """
    history = read_history(cache / FOLDER / JSON_FILE)
    spells = history.spells if history else []
    rows = [(one.renamed_from, one.ticker, one.start) for one in spells if one.renamed_from]
    types = {"old": "str", "new": "str", "date": "datetime64[ns]"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def read_history(path: Path) -> MemberHistory | None:
    """The history in the JSON file; None where there is no such file."""
    content = cache_files.read_json(path)
    if content is None:
        return None
    return MemberHistory([Member(*row) for row in content["spells"]], content["changed"])


def read_copy(path: Path) -> MemberHistory | None:
    """The history in the CSV file. It must equal the JSON file's, if that is sound."""
    if not path.exists():
        return None
    try:
        history = read_history(path.with_name(JSON_FILE))
    except DamagedFileError:
        history = None
    with suppress(InputError, OSError):
        content = path.read_bytes()
        if history and content == history.as_sectors_file():
            return history
        if not history and content.endswith(b"\n"):
            return _rebuild(path)
    raise DamagedFileError(path)


def _load(folder: Path, findings: list[Finding]) -> MemberHistory | None:
    consequence = f"The members are taken from {CSV_FILE}."
    if history := read_or_set_aside(read_history, folder / JSON_FILE, findings, consequence):
        consequence = "It is written again."
    else:
        consequence = "The list starts again from today; the store keeps the earlier members."
    return read_or_set_aside(read_copy, folder / CSV_FILE, findings, consequence) or history


def _rebuild(path: Path) -> MemberHistory:
    """Without the JSON file, as in a cache of the first release, the last reply has the CIKs."""
    table = _read_gics_sectors(Source(path, "sectors"))
    days = {name: table[name].dt.strftime("%Y-%m-%d").fillna("") for name in ("start", "end")}
    rows = table.assign(**days)[["ticker", "sector", "start", "end"]].to_numpy()
    history = MemberHistory([Member(*row) for row in rows], rows[:, 2:].max())
    with suppress(InputError, OSError):
        history = history.with_companies(_read_list(path.with_name(_LAST_REPLY), least=0))
    return history


def _read_gics_sectors(source: Source) -> pd.DataFrame:
    table = read_sector_spells(source)
    if odd := sorted(set(table["sector"]) - set(GICS_SECTORS.values())):
        raise InputError(f"its sector column holds {name_some(odd, 3)}, not GICS sectors")
    return table


def _read_list(path: Path, least: float) -> list[Member]:
    source = Source(path, "sectors", label="the reply")
    table = _read_gics_sectors(source)
    if len(table) < least:
        raise InputError(f"it lists only {len(table)} stocks")
    ciks, names = read_column(source, "cik"), read_column(source, "security", "company", "name")
    listed = {}
    for symbol, sector in zip(table["ticker"], table["sector"], strict=True):
        cik, name = ciks.get(symbol, ""), names.get(symbol, "")
        number, share_class = _CIK.fullmatch(cik), _SHARE_CLASS.search(name)
        ticker = canonical_ticker(_REMARK.sub("", symbol))
        listed[ticker] = Member(
            ticker,
            sector,
            cik=number[1] if number else "",
            share_class=share_class[1] if share_class else "",
        )
    return list(listed.values())


def _former_names(spells: list[Member], joined: list[Member], earliest: str) -> dict[str, str]:
    """Pair each new ticker with the one of its company that has just left, if only one fits."""
    listed = {one.ticker for one in (*spells, *joined) if not one.end}
    taken = {(one.renamed_from, one.start) for one in spells if one.renamed_from}
    latest = {one.ticker: one for one in spells}
    gone = [
        old
        for old in latest.values()
        if old.cik
        and old.end >= earliest
        and old.ticker not in listed
        and not any(name == old.ticker and day > old.end for name, day in taken)
    ]

    def is_same_share(old: Member, new: Member) -> bool:
        classes = {old.share_class, new.share_class} - {""}
        own = latest.get(new.ticker)
        listed_together = own is not None and own.end >= old.start
        return old.cik == new.cik and len(classes) < 2 and not listed_together

    pairs = [(old.ticker, new.ticker) for old in gone for new in joined if is_same_share(old, new)]
    names = [name for pair in pairs for name in pair]
    return {new: old for old, new in pairs if names.count(old) == names.count(new) == 1}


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
