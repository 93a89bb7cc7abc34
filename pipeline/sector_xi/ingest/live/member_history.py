"""The live list's members so far, which no download could bring back.

`members.json` holds them with a checksum. `history.csv` repeats the spells as an ordinary sectors
file, and is the fallback where the JSON file is damaged or, in an older cache, absent.
"""

import csv
import datetime as dt
import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.ingest.files.lists import read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.live import side_file
from sector_xi.market.names import GICS_SECTORS

FOLDER, SEALED_FILE, SECTORS_FILE = "constituents", "members.json", "history.csv"
# The list has dropped an old ticker days before it showed the new one.
_LONGEST_GAP = dt.timedelta(days=30)


class Spell(NamedTuple):
    """Dates are ISO text; empty text is unknown or open."""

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
    spells: list[Spell]
    changed: str
    """The last trading day on whose evening the members or their sectors were seen to change."""

    @property
    def members(self) -> list[Spell]:
        return [spell for spell in self.spells if not spell.end]

    def with_companies(self, listed: list[Spell]) -> "MemberHistory":
        """Note the CIK and share class that a list gives for the present members."""
        known = {one.ticker: one for one in listed if one.cik}
        spells = [
            spell._replace(cik=one.cik, share_class=one.share_class)
            if not spell.end and (one := known.get(spell.ticker))
            else spell
            for spell in self.spells
        ]
        return replace(self, spells=spells)

    def updated_with(self, listed: list[Spell], finished: dt.date) -> "MemberHistory":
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
        rows = [Spell._fields, *self.spells]
        csv.writer(text, lineterminator="\n").writerows(row[:4] for row in rows)
        return text.getvalue().encode()

    def save(self, folder: Path) -> None:
        side_file.write(folder / SEALED_FILE, vars(self))
        side_file.write_if_changed(folder / SECTORS_FILE, self.as_sectors_file())


def read_sealed(folder: Path) -> MemberHistory | None:
    content = side_file.read(folder / SEALED_FILE)
    if content is None:
        return None
    return MemberHistory([Spell(*row) for row in content["spells"]], content["changed"])


def read_sectors_file(path: Path) -> list[Spell] | None:
    if not path.exists():
        return None
    try:
        table = read_sector_spells(Source(path, "sectors"))
        is_whole = path.read_bytes().endswith(b"\n")
    except (InputError, OSError):
        raise side_file.DamagedFileError(path) from None
    if not (is_whole and table["sector"].isin(GICS_SECTORS.values()).all()):
        raise side_file.DamagedFileError(path)
    days = {name: table[name].dt.strftime("%Y-%m-%d").fillna("") for name in ("start", "end")}
    return [Spell(*row) for row in table.assign(**days).to_numpy()]


def load(folder: Path, finished: pd.Timestamp, findings: list[Finding]) -> MemberHistory | None:
    sectors_file = folder / SECTORS_FILE
    try:
        if history := read_sealed(folder):
            if sectors_file.exists() and sectors_file.read_bytes() != history.as_sectors_file():
                findings.append(side_file.set_aside(sectors_file, "It is written again."))
            return history
    except side_file.DamagedFileError:
        consequence = f"The members are taken from {SECTORS_FILE}."
        findings.append(side_file.set_aside(folder / SEALED_FILE, consequence))
    try:
        spells = read_sectors_file(sectors_file)
    except side_file.DamagedFileError:
        consequence = "The list starts again from today; the store keeps the earlier members."
        findings.append(side_file.set_aside(sectors_file, consequence))
        return None
    if spells is None:
        return None
    changed = max(max(spell.start, spell.end) for spell in spells)
    return MemberHistory(spells, changed or f"{finished:%Y-%m-%d}")


def _former_names(spells: list[Spell], joined: list[Spell], earliest: str) -> dict[str, str]:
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

    def is_same_share(old: Spell, new: Spell) -> bool:
        classes = {old.share_class, new.share_class} - {""}
        own = latest.get(new.ticker)
        listed_together = own is not None and own.end >= old.start
        return old.cik == new.cik and len(classes) < 2 and not listed_together

    pairs = [(old.ticker, new.ticker) for old in gone for new in joined if is_same_share(old, new)]
    names = [name for pair in pairs for name in pair]
    return {new: old for old, new in pairs if names.count(old) == names.count(new) == 1}
