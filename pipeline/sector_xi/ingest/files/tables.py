"""A table is its first rows as text, to find the layout in, and whole columns on request."""

import csv
import datetime as dt
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from charset_normalizer import CharsetMatch, from_bytes

from sector_xi.arrays import Ints
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source

HEAD_ROWS = 100
Column = Any
"""A pyarrow chunked array."""

_BLOCK_BYTES = 2**22
_LONGEST_LINE = 2**24
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = [*(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 932, 949, 950)), "gb18030"]
_OTHER_FORMATS = "a workbook, Parquet, Feather, Stata or SAS"
_NOT_READ = f"which is not read. Give it as CSV, {_OTHER_FORMATS}."
# Text that is no table, by how it starts.
_OTHER_TEXT = {
    r"$": "the file is empty.",
    r".*\x00": "is not text, or is damaged: it has NUL characters. Save it again as CSV.",
    r"<.*schemas-microsoft-com:office:spreadsheet": f"this is Excel's XML of 2003, {_NOT_READ}",
    r"(?=<).*<tr[ >].*<tr[ >]": "this is an HTML table, whatever its name says. Open it in a "
    "spreadsheet, and save it as CSV.",
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body)": "this is a web page, not data. The "
    "download probably failed.",
    r"<\?xml|<[\w:]+ [^>]*xmlns": f"this is an XML file, {_NOT_READ}",
    r'\{\s*"|\[\s*[{[]': f"this is JSON, {_NOT_READ}",
}


@dataclass(frozen=True)
class Body:
    """Some columns of a table, by their numbers. Rows count from the first that was asked for."""

    columns: dict[int, Column]
    overlong: Sequence[int] = ()
    """The rows with more filled fields than the header has."""
    short: Sequence[int] = ()

    def texts(self, columns: Sequence[int], rows: Ints | None = None) -> pd.DataFrame:
        """These columns' cells as text, in all rows or in some."""
        found = {}
        for number in columns:
            column = self.columns[number]
            texts, codes = distinct(column if rows is None else column.take(rows))
            found[number] = pd.array(texts, dtype="str").take(codes)
        return pd.DataFrame(found, rows)


class Table(ABC):
    source: Source
    head: list[list[str]]
    delimiter = ""

    @abstractmethod
    def body(self, first_row: int, width: int, wanted: Sequence[int], keys: Sequence[int]) -> Body:
        """Columns from `first_row` down. `keys` repeat, and so may come dictionary-encoded."""

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def frame(self) -> pd.DataFrame:
        """Every cell as text, indexed by row of the file, without the empty rows."""
        filled = [number for number, row in enumerate(self.head) if any(row)]
        if not filled:
            raise self.source.no_data("the file is empty.")
        cells = pd.DataFrame(self.head, dtype="str")
        if len(filled) > 1:
            width = len(self.head[0])
            # A statement's later tables may be wider than any in its first rows.
            while (body := self.body(filled[-1], width, range(width), ())).overlong:
                width *= 2
            cells = pd.concat([cells[: filled[-1]], body.texts(range(width))], ignore_index=True)
        cells = cells.fillna("")
        return cells[(cells != "").any(axis=1)]


class TextTable(Table):
    """Delimited text. `csv` parses the head, and Arrow the body."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._encoding = encoding_of(source)
        with self._parsing(), source.path.open(encoding=self._encoding, newline="") as file:
            lines = list(islice(iter(lambda: file.readline(_LONGEST_LINE), ""), HEAD_ROWS))
            start = "".join(lines).lstrip("\ufeff \t\r\n")[: 2**16]
            for pattern, problem in _OTHER_TEXT.items():
                if re.match(pattern, start, re.IGNORECASE | re.DOTALL):
                    raise source.no_data(problem)
            lines[0] = lines[0].lstrip("\ufeff")
            declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE)
            lines[0] = "\n" if declared else lines[0]
            self.delimiter = source.options.delimiter or (declared and declared[1]) or _sniff(lines)
            reader = csv.reader(lines, delimiter=self.delimiter)
            records = [(row, reader.line_num) for row in reader]
        self._widths = [len(row) for row, _ in records]
        self._lines_before = [0, *(line for _, line in records)]
        width = max(self._widths)
        source.check_cells(1, width)
        self.head = [[*map(str.strip, row), *[""] * (width - len(row))] for row, _ in records]
        source.understood["format"] = f"text, {self._encoding}, separated by {self.delimiter!r}"

    def place(self, row: int) -> str:
        known = min(row, len(self._lines_before) - 1)
        return f"line {self._lines_before[known] + row - known + 1}"

    def body(self, first_row: int, width: int, wanted: Sequence[int], keys: Sequence[int]) -> Body:
        with self.source.path.open("rb") as file:
            blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
            lines = sum(block.count(b"\n") or block.count(b"\r") for block in blocks)
        self.source.check_cells(lines, max(1, len(wanted) - len(keys)))
        [(usual, _)] = Counter(filter(None, self._widths[first_row:])).most_common(1)
        # Empty fields after the last heading are common.
        spare = range(width, usual)
        coded = pa.dictionary(pa.int32(), pa.string())
        types = {str(i): coded if i in keys else pa.string() for i in (*wanted, *spare)}
        with self._parsing():
            cells, ragged = self._parse(self._lines_before[first_row], max(width, usual), types)
        overlong = {number for number, row in ragged.items() if "".join(row[width:]).strip()}
        for column in spare:
            is_filled = pc.not_equal(pc.utf8_trim_whitespace(cells[str(column)]), "")
            overlong.update(pc.indices_nonzero(is_filled).to_pylist())
        short = [number for number, row in ragged.items() if len(row) < width]
        return Body({i: cells[str(i)] for i in wanted}, sorted(overlong), short)

    def _parse(self, skip: int, width: int, types: dict[str, Any]) -> tuple[Any, dict[int, Any]]:
        """All rows, padded or cut to this width, and by number the fields of those that were."""
        names = [str(column) for column in range(width)]
        ragged = {}

        def set_aside(row: Any) -> str:
            ragged[row.number - 1 - skip] = next(csv.reader([row.text], delimiter=self.delimiter))
            return "skip"

        cells = arrow_csv.read_csv(
            pa.input_stream(self.source.path, compression=None),
            arrow_csv.ReadOptions(
                # Rows have numbers only when one thread reads them.
                use_threads=False,
                block_size=max(_BLOCK_BYTES, 5000 * width),
                skip_rows=skip,
                column_names=names,
                encoding=self._encoding.removesuffix("-sig"),
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                include_columns=list(types),
                column_types=types,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        if ragged:
            rows = [{str(i): text for i, text in enumerate(row) if text} for row in ragged.values()]
            steps = np.arange(len(ragged))
            order = np.insert(np.arange(len(cells)), list(ragged) - steps, len(cells) + steps)
            cells = pa.concat_tables([cells, pa.Table.from_pylist(rows, cells.schema)]).take(order)
        return cells, ragged

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, csv.Error, pa.ArrowInvalid) as error:
            problem = f"is not delimited text in {self._encoding} ({error}). See read.*.encoding."
            raise self.source.error(problem) from None


def encoding_of(source: Source) -> str:
    """The encoding that is set, or else the likeliest of those that charset_normalizer finds."""
    if source.options.encoding:
        return source.options.encoding
    with source.path.open("rb") as file:
        sample = file.read(_BLOCK_BYTES)
        # The sample must not end inside a character.
        sample = sample.rstrip(bytes(range(128, 256))) if file.read(1) else sample
    matches = from_bytes(sample, cp_isolation=_UNICODE + _CODE_PAGES, threshold=0.5)
    if not matches:
        raise source.no_data(f"is not text, {_OTHER_FORMATS}. If it is text, set read.*.encoding.")
    if any(match.encoding == "utf_8" for match in matches) and b"\0" not in sample:
        return "utf-8"
    if matches[0].encoding in _UNICODE:
        return matches[0].encoding.replace("_", "-")

    def fit(match: CharsetMatch) -> tuple[int, bool]:
        """A few words fit many code pages. Only one makes them headings; else the usual holds."""
        cells = [cell for cell in re.split(r"[,;\t|\r\n]", str(match)[:2000]) if not cell.isascii()]
        headings = sum(words.is_known(cell) or words.is_known(cell, "fields") for cell in cells)
        # Accents and currency signs stand alone, and other scripts' letters in rows.
        has_rows = re.search(rb"[\x80-\xff]{4}", sample)
        return headings, "cp1252" in match.could_be_from_charset and not has_rows

    best = max(matches, key=fit)
    headings, is_western = fit(best)
    name = "cp1252" if is_western else best.encoding
    if headings < 2:
        as_utf_8 = sample.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f]", as_utf_8)) > 2 * as_utf_8.count("\ufffd"):
            problem = "is UTF-8 with a damaged character. Mend it, or set read.*.encoding."
            raise source.error(problem)
        message = f"not UTF-8, so read as {name}. If names look wrong, set read.*.encoding."
        source.remark("encoding", "warning", message)
    return name


def _sniff(lines: list[str]) -> str:
    """The first delimiter that splits most lines alike, the comma last.

    `csv.Sniffer` and CleverCSV both take a decimal comma for it, under a title or beside a date.
    """
    text = "".join(lines)
    marks = [mark for mark in "\t;|" if mark in text]
    # Below a header of commas alone, other marks are part of a remark or guard a code's zeros.
    headings = [] if any(mark in lines[0] for mark in marks) else lines[0].split(",")
    if not marks or sum(map(words.is_known, headings)) > 1:
        return ","
    widths = {
        mark: [len(row) for row in csv.reader(lines, delimiter=mark) if len(row) > 1]
        for mark in (*marks, ",")
    }
    commas = widths[","]
    agreeing = {}
    for mark, own in widths.items():
        # In a statement of many tables, a mark inside one column may recur more than any width.
        if own and (len(own) >= len(commas) or 3 * max(own) >= np.median(commas)):
            # Some programs end the rows, but not the header, with a delimiter.
            agreeing[mark] = max(own.count(width) + own.count(width + 1) for width in set(own))
    return next((mark for mark in agreeing if agreeing[mark] >= 0.7 * max(agreeing.values())), ",")


def cell_text(value: object) -> str:
    """A cell of any type, as a text file would have it."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, dt.date):
        return value.isoformat()
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def distinct(column: Column) -> tuple[list[str], Ints]:
    """A column's distinct texts in order of appearance, and each row's position among them."""
    coded = pc.dictionary_encode(column).unify_dictionaries().combine_chunks()
    if pa.types.is_string(coded.dictionary.type):
        texts = pc.utf8_trim_whitespace(coded.dictionary).to_numpy(zero_copy_only=False).tolist()
    else:
        texts = list(map(cell_text, coded.dictionary.to_pylist()))
    if coded.null_count:
        return [*texts, ""], coded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    return texts, coded.indices.to_numpy()


def where(cells: pd.DataFrame, test: Callable[[str], object]) -> pd.DataFrame:
    """Which cells pass a test. Each distinct text is tested once."""
    codes, texts = pd.factorize(cells.to_numpy().ravel())
    passes = np.array([bool(test(text)) for text in texts], dtype=bool)
    return pd.DataFrame(passes[codes].reshape(cells.shape), cells.index, cells.columns)
