"""Lay plain lists out as an xlsx file."""

import datetime as dt
import io
from math import inf, isnan
from typing import Any, NamedTuple

import xlsxwriter

DATE, TEXT = "yyyy-mm-dd", "@"

_BOX_WIDTH = 1000
_BOX_CHARACTERS = 140


class Column(NamedTuple):
    heading: str
    pattern: str
    """The number format."""
    values: list[Any]
    """None for an empty cell; dates are serial numbers."""


class TableSheet(NamedTuple):
    name: str
    columns: list[Column]
    remark: str = ""
    """Shown in a box below the table. It takes no cell, so programs read the table alone."""


class MatrixSheet(NamedTuple):
    name: str
    note: str
    labels: list[str]
    matrices: dict[str, list[list[float]]]
    """By title."""
    mark: float
    """In the first matrix, entries from here up are boxed."""


Sheet = TableSheet | MatrixSheet


def to_xlsx(title: str, created: dt.datetime, sheets: list[Sheet]) -> bytes:
    """The same arguments give the same bytes."""
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties(
        {"title": title, "created": created.astimezone(dt.UTC).replace(tzinfo=None)}
    )
    for sheet in sheets:
        if isinstance(sheet, TableSheet):
            _write_table(book, sheet)
        else:
            _write_matrices(book, sheet)
    book.close()
    return content.getvalue()


def _write_table(book: Any, table: TableSheet) -> None:
    sheet = book.add_worksheet(table.name)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#eef1f4"})
    for number, (label, pattern, values) in enumerate(table.columns):
        style = book.add_format({"num_format": pattern})
        # write_string, never write: that would turn "=1+1" into a formula.
        write = sheet.write_string if pattern == TEXT else sheet.write_number
        for row, value in enumerate(values, 1):
            if value is not None:
                write(row, number, value, style)
        longest = max(map(len, filter(None, values)), default=10) if pattern == TEXT else 10
        sheet.set_column(number, number, min(100, max(longest, len(label)) + 4))
        sheet.write_string(0, number, label, heading)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table.columns[0].values), len(table.columns) - 1)
    if table.remark:
        lines = sum(1 + len(line) // _BOX_CHARACTERS for line in table.remark.splitlines())
        look = {"width": _BOX_WIDTH, "height": 20 * lines + 20, "fill": {"color": "#f3f6f8"}}
        sheet.insert_textbox(len(table.columns[0].values) + 2, 1, table.remark, look)


def _write_matrices(book: Any, content: MatrixSheet) -> None:
    sheet, names = book.add_worksheet(content.name), content.labels
    bold = book.add_format({"bold": True})
    heading = book.add_format({"bold": True, "text_wrap": True, "align": "center", "bottom": 1})
    plain = book.add_format({"num_format": "0.00", "align": "center"})
    marked = book.add_format({"num_format": "0.00", "align": "center", "bold": True, "border": 1})
    shades: dict[str, Any] = {"type": "3_color_scale"}
    for stop, at, color in (("min", -1, "#f0b47c"), ("mid", 0, "#ffffff"), ("max", 1, "#6fa8d6")):
        shades |= {f"{stop}_type": "num", f"{stop}_value": at, f"{stop}_color": color}
    sheet.set_column(0, 0, 28)
    sheet.set_column(1, max(1, len(names)), 15)
    sheet.freeze_panes(0, 1)
    sheet.write_string(0, 0, content.note)
    top, mark = 2, content.mark
    for title, matrix in content.matrices.items():
        sheet.write_string(top, 0, title, bold)
        sheet.set_row(top + 1, 32)
        for i, row in enumerate(matrix):
            sheet.write_string(top + 1, i + 1, names[i], heading)
            sheet.write_string(top + 2 + i, 0, names[i], bold)
            for j, value in enumerate(row):
                if not isnan(value):
                    style = marked if i != j and round(value, 2) >= mark else plain
                    sheet.write_number(top + 2 + i, j + 1, value, style)
        sheet.conditional_format(top + 2, 1, top + 1 + len(names), len(names), dict(shades))
        top, mark = top + len(names) + 4, inf
