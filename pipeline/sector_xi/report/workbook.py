"""The report as a workbook, with real dates and numbers."""

import io
from typing import Any

import pandas as pd
import xlsxwriter

from sector_xi.frequency import span
from sector_xi.report.analysis import Analysis
from sector_xi.report.correlations import METHODS

_DATE, _TEXT = "yyyy-mm-dd", "@"
_SPREADSHEET_ZERO = pd.Timestamp("1899-12-30")

Layout = dict[str, tuple[str, str]]
"""A heading and a number format for each column."""


def render_workbook(analysis: Analysis) -> bytes:
    snapshot, content = analysis.snapshot, io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    simulated = " (simulated data)" if snapshot.settings.data.simulated else ""
    book.set_properties({"title": snapshot.options.title + simulated})
    smooth = f"{snapshot.smoothing} level"
    today: Layout = {
        "date": ("Date", _DATE),
        "sector": ("Sector", _TEXT),
        "status": ("Status", _TEXT),
        "n_stocks": ("Stocks", "0"),
        "level": ("Level", "0.00"),
        "percentile": ("Percentile", "0"),
        "level_smooth": (smooth, "0.00"),
        "week_change": ("Its change in a week", "0.0%"),
        "month_change": ("Its change in a month", "0.0%"),
        "level_robust": ("Robust level", "0.00"),
        "xi": ("xi", "0.00"),
        "top_ticker": ("Top stock", _TEXT),
        "top_share": ("Its share", "0%"),
    }
    _table_sheet(book, f"Today{simulated}", analysis.today, today)
    _correlation_sheet(book, analysis)
    status = snapshot.index.groupby("date")["status"].first().to_numpy()
    for name, wide in (("Level", snapshot.levels), (smooth, snapshot.smoothed)):
        # Columns go by number here, since a sector may be called "date".
        layout: Layout = {"date": ("Date", _DATE), "status": ("Status", _TEXT)}
        layout |= {str(i): (sector, "0.000") for i, sector in enumerate(wide.columns)}
        table = wide.set_axis(list(layout)[2:], axis=1).assign(date=wide.index, status=status)
        _table_sheet(book, name, table, layout)
    tails: Layout = {
        "sector": ("Sector", _TEXT),
        "start": ("From", _DATE),
        "end": ("To", _DATE),
        "n_stocks": ("Stocks", "0"),
        "mae": ("MAE theta 2", "0.00"),
        "bae": ("BAE theta 2", "0.00"),
        "mae_leptokurtosis": ("MAE leptokurtosis", "0.00"),
        "bae_leptokurtosis": ("BAE leptokurtosis", "0.00"),
    }
    _table_sheet(book, "Tails", snapshot.tails, tails)
    findings: Layout = {name: (name.title(), _TEXT) for name in ("action", "kind", "ticker")}
    findings |= {"date": ("From", _DATE), "end": ("To", _DATE), "message": ("Finding", _TEXT)}
    _table_sheet(book, "Findings", snapshot.findings, findings)
    book.close()
    return content.getvalue()


def _table_sheet(book: Any, name: str, table: pd.DataFrame, layout: Layout) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#eef1f4"})
    for number, (column, (label, pattern)) in enumerate(layout.items()):
        values, style = table[column], book.add_format({"num_format": pattern})
        if pattern == _DATE:
            values = (values - _SPREADSHEET_ZERO).dt.days
        # write_string, never write: that would turn "=1+1" into a formula.
        write = sheet.write_string if pattern == _TEXT else sheet.write_number
        for row, (value, known) in enumerate(zip(values.tolist(), values.notna(), strict=True), 1):
            if known:
                write(row, number, value, style)
        longest = values.dropna().str.len().max() if pattern == _TEXT and values.count() else 10
        sheet.set_column(number, number, min(100, max(longest, len(label)) + 4))
        sheet.write_string(0, number, label, heading)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), len(layout) - 1)


def _correlation_sheet(book: Any, analysis: Analysis) -> None:
    sheet, mark = book.add_worksheet("Correlations"), analysis.snapshot.options.mark_correlation
    names, bold = analysis.snapshot.sectors, book.add_format({"bold": True})
    heading = book.add_format({"bold": True, "text_wrap": True, "align": "center", "bottom": 1})
    plain = book.add_format({"num_format": "0.00", "align": "center"})
    marked = book.add_format({"num_format": "0.00", "align": "center", "bold": True, "border": 1})
    shades = {
        "type": "3_color_scale",
        "min_color": "#f0b47c",
        "mid_color": "#ffffff",
        "max_color": "#6fa8d6",
    }
    for stop, value in (("min", -1), ("mid", 0), ("max", 1)):
        shades |= {f"{stop}_type": "num", f"{stop}_value": value}  # type: ignore[dict-item]
    sheet.set_column(0, 0, 28)
    sheet.set_column(1, max(1, len(names)), 15)
    sheet.freeze_panes(0, 1)
    note = f"Correlations of the unsmoothed level. Boxed: {mark:.2f} or more."
    sheet.write_string(0, 0, note if analysis.windows else "Too few sectors or days to correlate.")
    top = 2
    for method in METHODS:
        for window in analysis.windows:
            period = span(window.dates)
            sheet.write_string(top, 0, f"{window.label}, {method.title()}: {period}", bold)
            sheet.set_row(top + 1, 32)
            for i, row in enumerate(window.matrices[method].estimate.to_numpy()):
                sheet.write_string(top + 1, i + 1, names[i], heading)
                sheet.write_string(top + 2 + i, 0, names[i], bold)
                for j, value in enumerate(row):
                    if pd.notna(value):
                        style = marked if i != j and round(value, 2) >= mark else plain
                        sheet.write_number(top + 2 + i, j + 1, value, style)
            sheet.conditional_format(top + 2, 1, top + 1 + len(names), len(names), dict(shades))
            top += len(names) + 4
