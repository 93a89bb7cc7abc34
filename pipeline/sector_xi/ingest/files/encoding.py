"""A text file's encoding, by charset_normalizer."""

import re

from charset_normalizer import CharsetMatch, from_bytes

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = [*(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 932, 949, 950)), "gb18030"]
_SAMPLE_BYTES = 2**22
_NOT_ASCII = bytes(range(128, 256))


def encoding_of(source: Source) -> str:
    """The encoding that is set, or else the one that fits the file."""
    if source.options.encoding:
        return source.options.encoding
    setting = source.setting("encoding")
    with source.path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
        # The sample must not end inside a character.
        sample = sample.rstrip(_NOT_ASCII) if file.read(1) else sample
    matches = from_bytes(sample, cp_isolation=_UNICODE + _CODE_PAGES, threshold=0.5)
    if not matches:
        formats = "a workbook, Parquet, Feather, Stata or SAS"
        raise source.no_data(f"is not text, {formats}. If it is text, set {setting}.")
    if any(match.encoding == "utf_8" for match in matches) and b"\0" not in sample:
        return "utf-8"
    if matches[0].encoding in _UNICODE:
        return matches[0].encoding.replace("_", "-")
    # A line or two fit many code pages. Only one makes them headings; else the commonest is taken.
    best = max(matches, key=lambda match: (_headings(match), _is_western(match)))
    name = "cp1252" if _is_western(best) else best.encoding
    if _headings(best) > 1:
        return name
    as_utf_8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf_8)) > 2 * as_utf_8.count("\ufffd"):
        raise source.error(f"is UTF-8 with a damaged character. Mend it, or set {setting}.")
    message = f"not UTF-8, so read as {name}. If names look wrong, set {setting}."
    source.remark("encoding", "warning", message)
    return name


def _is_western(match: CharsetMatch) -> bool:
    """Accents and currency signs stand alone, and other scripts' letters in rows."""
    return "cp1252" in match.could_be_from_charset and not re.search(rb"[\x80-\xff]{4}", match.raw)


def _headings(match: CharsetMatch) -> int:
    cells = [cell for cell in re.split(r"[,;\t|\r\n]", str(match)[:2000]) if not cell.isascii()]
    return sum(words.is_known(cell) or words.is_known(cell, "fields") for cell in cells)
