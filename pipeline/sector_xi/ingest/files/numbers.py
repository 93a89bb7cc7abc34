"""Numbers as people and spreadsheets write them. Arrow parses them once they are undecorated."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Floats, Mask
from sector_xi.ingest.files.tables import Column, Table

FRENCH_MISSING = (-99.99, -999)
_MISSING = "|[$€£]? *[-\u2013\u2014.?]+|na|n/a|n[.]a[.]|nan|nat|null|none|<na>|#.*|[$][$]er:.*"
_CURRENCY = r"(?:us|[achr]|hk)?\$|[€£¥₹₩₽¢]|usd|eur|gbp|gbx|chf|jpy|cad|aud|sek|nok|dkk|kr\.?|zł"
_DECORATION = f"{_CURRENCY}|[ \t\xa0\u202f\u2009'\u2019\"%]|^="
_EXPONENT = r"(e[-+]?\d+)?"
_WITH_MARK = {
    ".": rf"[-+]?([1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}(\.\d*)?|\d+\.?\d*|\.\d+){_EXPONENT}",
    ",": rf"[-+]?([1-9]\d{{0,2}}(\.\d{{3}})+(,\d*)?|\d+,?\d*|,\d+){_EXPONENT}",
}
_NUMBER = re.compile(rf"\(?({_WITH_MARK['.']}|{_WITH_MARK[',']})\)?-?", re.IGNORECASE)
_IS_MISSING = re.compile(_MISSING, re.IGNORECASE)
_IS_DECORATION = re.compile(_DECORATION, re.IGNORECASE)
Place = Callable[[int], str]
"""Says where a position among some cells lies in the file."""


def looks_missing(text: str) -> bool:
    """Such as an empty cell, a dash, `NA` or `#N/A`."""
    return _IS_MISSING.fullmatch(text) is not None


def looks_numeric(text: str) -> bool:
    """With either decimal mark, and any currency or percent sign."""
    return _NUMBER.fullmatch(_IS_DECORATION.sub("", text).replace("\u2212", "-")) is not None


def shown_mark(numbers: Column) -> str | None:
    """The decimal mark that these numbers all fit, unless they fit both."""
    digits = pc.replace_substring_regex(numbers, r"^\D+|[^\d.,]", "")
    fitting = [mark for mark, pattern in _WITH_MARK.items() if _matches(digits, pattern).all()]
    return fitting[0] if len(fitting) == 1 else None


def parse_numbers(
    columns: list[Column], table: Table, place: Place, is_money: bool = False
) -> tuple[Floats, bool]:
    """Columns end to end, with one decimal mark for them all, and whether they have `%` signs."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    is_text = not all(any(kind(column.type) for kind in kinds) for column in columns)
    kind = pa.string() if is_text else pa.float64()
    chunks = [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks]
    cells = pa.chunked_array(chunks, kind)
    values = _plain(cells, table) if is_text else _floats(cells)
    is_percent = False
    if values is None:
        values, is_percent = _decorated(cells, table, place, is_money)
    if (infinite := np.isinf(values)).any():
        raise table.source.error("the value is infinite.", place(int(infinite.argmax())))
    return values, is_percent


def _floats(cells: Column) -> Floats:
    values: Floats = np.require(cells.cast(pa.float64()).to_numpy(), requirements="W")
    return values


def _matches(cells: Column, pattern: str) -> Mask:
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.fill_null(False))


def _without_missing(cells: Column) -> Column:
    trimmed = pc.utf8_trim_whitespace(cells)
    return pc.if_else(_matches(trimmed, _MISSING), None, trimmed)


def _plain(cells: Column, table: Table) -> Floats | None:
    """The quick way, where every cell is a number as a program would write it."""
    mark: str | None = table.source.options.decimal
    if mark is None and table.delimiter in (";", "\t"):
        if (mark := shown_mark(_without_missing(cells[:5000]).drop_null())) is None:
            return None
        table.source.understood["decimal mark"] = repr(mark)
    if mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    with suppress(pa.ArrowInvalid):
        return _floats(cells)
    with suppress(pa.ArrowInvalid):
        return _floats(_without_missing(cells))
    return None


def _decorated(cells: Column, table: Table, place: Place, is_money: bool) -> tuple[Floats, bool]:
    source = table.source

    def refuse(faulty: Mask, problem: str) -> None:
        if faulty.any():
            position = int(faulty.argmax())
            raise source.error(f"{cells[position].as_py()!r} {problem}", place(position))

    text = _without_missing(pc.utf8_lower(cells))
    present = np.asarray(text.is_valid())
    percent = _matches(text, ".*%.*")
    text = pc.replace_substring(pc.replace_substring_regex(text, _DECORATION, ""), "\u2212", "-")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*\d)-$", r"-\1\2")
    fits = {mark: _matches(text, pattern) for mark, pattern in _WITH_MARK.items()}
    refuse(present & ~fits["."] & ~fits[","], "is not a number.")

    mark = source.options.decimal
    if mark is None and (fits["."] != fits[","]).any():
        mark = "." if fits["."].sum() >= fits[","].sum() else ","
    elif mark is None and table.delimiter != ",":
        # Every mark has three digits after it: in money, or among whole numbers, maybe thousands.
        commas = _matches(text, ".*,.*")
        points = _matches(text, r".*\..*")
        if is_money or ((present & ~commas).any() and (present & ~points).any()):
            refuse(commas | points, "could be a decimal or thousands. Set read.*.decimal.")
        mark = "," if commas.any() else "."
    mark = mark or "."
    refuse(present & ~fits[mark], f"does not fit the decimal mark {mark!r}. See read.*.decimal.")
    source.understood["decimal mark"] = repr(mark)

    text = pc.replace_substring(text, "," if mark == "." else ".", "")
    values = _floats(pc.utf8_ltrim(pc.replace_substring(text, ",", "."), "+"))
    if percent.any() and source.options.unit is None:
        refuse(
            present & ~percent & ~np.isin(values, (0, *FRENCH_MISSING)),
            "has no % sign, though other cells do. Write them alike, or, if all are in percent, "
            "set read.*.unit to percent.",
        )
    return values, bool(percent.any())
