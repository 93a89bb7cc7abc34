"""Delimited text, parsed by pyarrow."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from sector_xi.ingest.files.encoding import encoding_of
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Body, Table

# The comma comes last: it is also a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
_LONGEST_LINE = 2**24
_AS_TABLE = "which is not read. Give it as CSV, a workbook, Parquet, Feather, Stata or SAS."
# Text that is no table, by how it starts.
_OTHER_TEXT = {
    r"$": "the file is empty.",
    r".*\x00": "is not text, or is damaged: it has NUL characters. Save it again as CSV.",
    r"<.*schemas-microsoft-com:office:spreadsheet": f"this is Excel's XML of 2003, {_AS_TABLE}",
    r"(?=<).*<tr[ >].*<tr[ >]": "this is an HTML table, whatever its name says. Open it in a "
    "spreadsheet, and save it as CSV.",
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body)": "this is a web page, not data. The "
    "download probably failed.",
    r"<\?xml|<[\w:]+ [^>]*xmlns": f"this is an XML file, {_AS_TABLE}",
    r'\{\s*"|\[\s*[{[]': f"this is JSON, {_AS_TABLE}",
}


class TextTable(Table):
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

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        self.source.check_cells(self._count_lines(), max(1, len(wanted) - len(repetitive)))
        [(usual, _)] = Counter(filter(None, self._widths[first_row:])).most_common(1)
        # Empty fields after the last heading are common.
        spare = range(width, usual)
        coded = pa.dictionary(pa.int32(), pa.string())
        types = {c: coded if c in repetitive else pa.string() for c in (*wanted, *spare)}
        with self._parsing():
            cells, ragged = self._parse(self._lines_before[first_row], max(width, usual), types)
        columns = dict(zip(types, _with_rows(cells, ragged).columns, strict=True))
        overlong = {number for number, row in ragged.items() if "".join(row[width:]).strip()}
        for column in spare:
            is_filled = pc.not_equal(pc.utf8_trim_whitespace(columns.pop(column)), "")
            overlong.update(pc.indices_nonzero(is_filled).to_pylist())
        return Body(columns, sorted(overlong), [n for n, row in ragged.items() if len(row) < width])

    def _count_lines(self) -> int:
        with self.source.path.open("rb") as file:
            blocks = iter(lambda: file.read(2**22), b"")
            return sum(block.count(b"\n") or block.count(b"\r") for block in blocks)

    def _parse(self, skip: int, width: int, types: dict[int, Any]) -> tuple[Any, dict[int, Any]]:
        """The rows of this width, and the others' fields by their numbers."""
        ragged = {}

        def set_aside(row: Any) -> str:
            ragged[row.number - 1 - skip] = next(csv.reader([row.text], delimiter=self.delimiter))
            return "skip"

        cells = arrow_csv.read_csv(
            pa.input_stream(self.source.path, compression=None),
            arrow_csv.ReadOptions(
                # Rows have numbers only when one thread reads them.
                use_threads=False,
                block_size=max(2**22, 5000 * width),
                skip_rows=skip,
                column_names=[str(column) for column in range(width)],
                encoding=self._encoding.replace("utf-8-sig", "utf-8").replace("utf-8", "utf8"),
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                include_columns=[str(column) for column in types],
                column_types={str(column): kind for column, kind in types.items()},
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        return cells, ragged

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, csv.Error, pa.ArrowInvalid) as error:
            problem = f"is not delimited text in {self._encoding} ({error})."
            raise self.source.error(f"{problem} See {self.source.setting('encoding')}.") from None


def _sniff(lines: list[str]) -> str:
    """The first delimiter that splits most lines alike. Titles mislead `csv.Sniffer`."""
    splits = {
        mark: [len(row) for row in csv.reader(lines, delimiter=mark) if len(row) > 1]
        for mark in _DELIMITERS
        if any(mark in line for line in lines)
    }
    counts = {mark: Counter(split) for mark, split in splits.items() if split}
    # Some programs end the rows, but not the header, with a delimiter.
    agreeing = {mark: max(one[n] + one[n + 1] for n in one) for mark, one in counts.items()}
    # In a statement of many tables, a mark inside one column may recur more than any one width.
    commas = splits.get(",", [])
    for mark in list(agreeing):
        if len(splits[mark]) < len(commas) and 3 * max(splits[mark]) < np.median(commas):
            del agreeing[mark]
    return next((mark for mark in agreeing if agreeing[mark] >= 0.7 * max(agreeing.values())), ",")


def _with_rows(cells: Any, ragged: dict[int, list[str]]) -> Any:
    """With the rows of another width back in their places, padded or cut."""
    if not ragged:
        return cells
    extra = {
        name: pa.array([_field(row, int(name)) for row in ragged.values()], kind)
        for name, kind in zip(cells.column_names, cells.schema.types, strict=True)
    }
    places = np.array(list(ragged)) - np.arange(len(ragged))
    order = np.insert(np.arange(len(cells)), places, len(cells) + np.arange(len(ragged)))
    return pa.concat_tables([cells, pa.table(extra)]).take(order)


def _field(row: list[str], column: int) -> str | None:
    return row[column] or None if column < len(row) else None
