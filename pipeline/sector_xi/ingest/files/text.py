"""Delimited text, parsed by pyarrow."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from sector_xi.ingest.files.encoding import survey
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Body, Table, padded

# The comma comes last: it is also a decimal mark.
_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_CHARACTERS = 2**24


class TextTable(Table):
    def __init__(self, source: Source) -> None:
        self.source = source
        self._encoding, self._lines = survey(source)
        try:
            with source.path.open(encoding=self._encoding, newline="") as file:
                lines = list(islice(iter(lambda: file.readline(_HEAD_CHARACTERS), ""), HEAD_ROWS))
        except UnicodeError:
            raise self._undecodable() from None
        start = "".join(lines[:20]).lstrip("\ufeff \t\r\n")[:20].lower()
        if not "".join(lines).strip("\ufeff \t\r\n"):
            raise source.no_data("the file is empty.")
        if "urn:schemas-microsoft-com:office:spreadsheet" in "".join(lines[:20]):
            raise source.error("this is Excel's XML of 2003. Save it as .xlsx, or as CSV.")
        if start.startswith(("<!doctype", "<html", "<?xml", "<head", "<body")):
            raise source.no_data("this is a web page, not data. The download probably failed.")
        lines[0] = lines[0].lstrip("\ufeff")
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE)
        if declared:
            lines[0] = "\n"
        self._quoted = any('"' in line for line in lines)
        try:
            self.delimiter = source.options.delimiter or (declared and declared[1]) or _sniff(lines)
            reader = csv.reader(lines, delimiter=self.delimiter)
            records = [(row, reader.line_num) for row in reader]
        except csv.Error as error:
            raise source.error(f"is not delimited text ({error}).") from None
        self._widths = [len(row) for row, _ in records]
        self._lines_before = [0, *(line for _, line in records)]
        self.head = padded([[cell.strip() for cell in row] for row, _ in records])
        source.understood["format"] = f"text, {self._encoding}, separated by {self.delimiter!r}"

    def place(self, row: int) -> str:
        known = min(row, len(self._lines_before) - 1)
        return f"line {self._lines_before[known] + row - known + 1}"

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        self.source.check_cells(self._lines, max(1, len(wanted) - len(repetitive)))
        if not any(self._widths[first_row:]):
            raise self.source.no_data("has a header and no rows.")
        usual = Counter(filter(None, self._widths[first_row:])).most_common(1)[0][0]
        # Empty fields after the last header are common, and no reason for the slow path.
        spare = list(range(width, usual))
        ragged: dict[int, str] = {}
        arguments = (first_row, max(width, usual), [*wanted, *spare])
        try:
            table = self._parse(*arguments, repetitive, None)
        except (pa.ArrowInvalid, UnicodeError):
            try:
                table = self._parse(*arguments, (), ragged)
            except UnicodeError:
                raise self._undecodable() from None
            except pa.ArrowInvalid as error:
                raise self.source.error(f"is not delimited text ({error}).") from None
        columns = dict(zip([*wanted, *spare], table.columns, strict=True))
        rows = {
            number: next(csv.reader([text], delimiter=self.delimiter), [])
            for number, text in ragged.items()
        }
        if rows:
            columns = _splice(columns, rows, table.num_rows)
        overlong = {number for number, row in rows.items() if "".join(row[width:]).strip()}
        for column in spare:
            filled = pc.not_equal(pc.utf8_trim_whitespace(columns.pop(column)), "")
            overlong.update(np.flatnonzero(filled.fill_null(False).to_numpy(False)).tolist())
        short = [number for number, row in rows.items() if len(row) < width]
        return Body(columns, first_row, sorted(overlong), short)

    def _parse(
        self,
        first_row: int,
        width: int,
        wanted: Sequence[int],
        repetitive: Collection[int],
        ragged: dict[int, str] | None,
    ) -> Any:
        skipped = self._lines_before[first_row]

        def set_aside(row: Any) -> str:
            assert ragged is not None
            ragged[row.number - 1 - skipped] = row.text
            return "skip"

        coded = pa.dictionary(pa.int32(), pa.string())
        return arrow_csv.read_csv(
            pa.input_stream(self.source.path, compression=None),
            arrow_csv.ReadOptions(
                # Rows have numbers only when one thread reads them.
                use_threads=ragged is None,
                block_size=max(2**22, 5000 * width),
                skip_rows=skipped,
                column_names=[str(column) for column in range(width)],
                encoding=self._encoding.replace("utf-8-sig", "utf-8").replace("utf-8", "utf8"),
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=self._quoted or ragged is not None,
                ignore_empty_lines=False,
                invalid_row_handler=None if ragged is None else set_aside,
            ),
            arrow_csv.ConvertOptions(
                include_columns=[str(column) for column in wanted],
                column_types={str(c): coded if c in repetitive else pa.string() for c in wanted},
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    def _undecodable(self) -> Exception:
        return self.source.error(
            f"is not {self._encoding} text. Set {self.source.setting('encoding')}."
        )


def _sniff(lines: list[str]) -> str:
    """The first delimiter that splits most lines into the same number of fields."""
    splits = {}
    for delimiter in _DELIMITERS:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=delimiter)]
        except csv.Error:
            widths = []
        splits[delimiter] = [width for width in widths if width > 1]
    agreeing = {mark: max(Counter(split).values(), default=0) for mark, split in splits.items()}
    # In a statement of many tables, a mark inside one column may recur more than any one width.
    for delimiter, split in splits.items():
        commas = splits[","]
        if split and len(split) < len(commas) and 3 * max(split) < np.median(commas):
            agreeing[delimiter] = 0
    enough = max(1, 0.7 * max(agreeing.values()))
    return next((delimiter for delimiter in _DELIMITERS if agreeing[delimiter] >= enough), ",")


def _splice(columns: dict[int, Any], rows: dict[int, list[str]], regular: int) -> dict[int, Any]:
    """Put rows of another width back in their places, padded or cut."""
    is_ragged = np.zeros(regular + len(rows), dtype=bool)
    is_ragged[list(rows)] = True
    order = np.where(is_ragged, regular + np.cumsum(is_ragged), np.cumsum(~is_ragged)) - 1
    spliced = {}
    for number, column in columns.items():
        extra = [(row[number] or None) if number < len(row) else None for row in rows.values()]
        joined = pa.chunked_array([*column.chunks, pa.array(extra, pa.string())])
        spliced[number] = joined.take(order)
    return spliced
