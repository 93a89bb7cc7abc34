"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Floats, Mask
from sector_xi.ingest.files.tables import Column, Table

_MISSING = "|[-\u2013\u2014.?]+|na|n/a|n[.]a[.]|nan|nat|null|none|<na>|#.*|[$][$]er:.*"
_CURRENCY = r"(?:us|[achr]|hk)?\$|[€£¥₹₩₽¢]|usd|eur|gbp|gbx|chf|jpy|cad|aud|sek|nok|dkk|kr\.?|zł"
_DECORATION = f"{_CURRENCY}|[ \t\xa0\u202f\u2009'\u2019\"%]|^="
_EXPONENT = r"(e[-+]?\d+)?"
_WITH_POINT = rf"[-+]?([1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}(\.\d*)?|\d+\.?\d*|\.\d+){_EXPONENT}"
_WITH_COMMA = rf"[-+]?([1-9]\d{{0,2}}(\.\d{{3}})+(,\d*)?|\d+,?\d*|,\d+){_EXPONENT}"
_MAGNITUDES = {"k": 1e3, "m": 1e6, "b": 1e9, "bn": 1e9, "t": 1e12}
_CRSP_LETTERS = pa.array([space + letter for letter in "ABCDEPST" for space in ("", " ")])

_is_missing = re.compile(_MISSING, re.IGNORECASE).fullmatch
_is_number = re.compile(rf"\(?({_WITH_POINT}|{_WITH_COMMA})\)?-?", re.IGNORECASE).fullmatch
_undecorate = re.compile(_DECORATION, re.IGNORECASE).sub


class Numbers(NamedTuple):
    values: Floats
    percent_signs: bool
    """Whether the cells said `%`; the values are as written."""


def looks_missing(text: str) -> bool:
    return _is_missing(text) is not None


def looks_numeric(text: str) -> bool:
    return _is_number(_undecorate("", text).replace("\u2212", "-")) is not None


def parse_numbers(
    columns: list[Column],
    table: Table,
    place: Callable[[int], str],
    *,
    letters_missing: bool = False,
    magnitudes: bool = False,
) -> Numbers:
    """Columns end to end, with one decimal mark for them all; `place` names a position."""
    if not any(map(_holds_text, columns)):
        chunks = [chunk for column in columns for chunk in getattr(column, "chunks", [column])]
        numbers = Numbers(np.concatenate([np.empty(0), *map(_floats, chunks)]), False)
    else:
        parts = [column.cast(pa.string()) for column in columns]
        chunks = [chunk for part in parts for chunk in getattr(part, "chunks", [part])]
        text = pa.chunked_array(chunks, pa.string())
        if letters_missing:
            text = pc.if_else(pc.is_in(text, _CRSP_LETTERS), None, text)
        numbers = _plain(text, table) or _decorated(text, table, place, magnitudes)
    infinite = np.isinf(numbers.values)
    if infinite.any():
        raise table.source.error("the value is infinite.", place(int(infinite.argmax())))
    return numbers


def _holds_text(column: Column) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return not any(kind(column.type) for kind in kinds)


def _floats(column: Column) -> Floats:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _matches(text: Column, pattern: str) -> Mask:
    found = pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.fill_null(False).to_numpy(zero_copy_only=False))


def _plain(text: Column, table: Table) -> Numbers | None:
    """The quick way, where every cell is a number as a program would write it."""
    mark = table.source.options.decimal
    if mark == ",":
        return None
    if mark is None and table.delimiter in (";", "\t"):
        first = text.drop_null().slice(0, 1000)
        if _matches(first, _WITH_COMMA).all():
            return None
    for attempt in range(2):
        if attempt:
            text = pc.utf8_trim_whitespace(text)
            text = pc.if_else(_matches(text, _MISSING), None, text)
        try:
            return Numbers(_floats(text), False)
        except pa.ArrowInvalid:
            continue
    return None


def _decorated(cells: Column, table: Table, place: Callable[[int], str], scaled: bool) -> Numbers:
    def refuse(faulty: Mask, problem: str) -> None:
        if faulty.any():
            position = int(faulty.argmax())
            raise table.source.error(f"{cells[position].as_py()!r} {problem}", place(position))

    text = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    text = pc.if_else(_matches(text, _MISSING), None, text)
    present, percent = np.asarray(text.is_valid()), _matches(text, ".*%.*")
    text = pc.replace_substring(pc.replace_substring_regex(text, _DECORATION, ""), "\u2212", "-")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*\d)-$", r"-\1\2")
    factor = np.ones(len(text))
    if scaled:
        for suffix, magnitude in _MAGNITUDES.items():
            factor[_matches(text, rf".*\d{suffix}")] = magnitude
        text = pc.replace_substring_regex(text, rf"(\d)({'|'.join(_MAGNITUDES)})$", r"\1")

    fits = {".": _matches(text, _WITH_POINT), ",": _matches(text, _WITH_COMMA)}
    refuse(present & ~fits["."] & ~fits[","], "is not a number.")
    setting = table.source.setting("decimal")
    mark = table.source.options.decimal
    if mark is None and (fits["."] != fits[","]).any():
        mark = "." if fits["."].sum() >= fits[","].sum() else ","
    elif mark is None:
        # Every mark has three digits after it. Among whole numbers it may mean thousands.
        commas, points = _matches(text, ".*,.*"), _matches(text, r".*\..*")
        if table.delimiter == "," or not (commas | points).any():
            mark = "."
        else:
            if (present & ~commas).any() and (present & ~points).any():
                refuse(commas | points, f"could be a decimal or thousands. Set {setting}.")
            mark = "," if commas.any() else "."
    refuse(present & ~fits[mark], f"does not fit the decimal mark {mark!r}. See {setting}.")
    table.source.understood["decimal mark"] = repr(mark)

    text = pc.replace_substring(text, "," if mark == "." else ".", "")
    values = _floats(pc.utf8_ltrim(pc.replace_substring(text, ",", "."), "+")) * factor
    if percent.any() and table.source.options.unit is None:
        problem = (
            "has no % sign, though other cells do. Write them alike, or, if all are in percent, "
            f"set {table.source.setting('unit')} to percent."
        )
        refuse(present & ~percent & (values != 0) & ~np.isin(values, (-99.99, -999)), problem)
    return Numbers(values, bool(percent.any()))
