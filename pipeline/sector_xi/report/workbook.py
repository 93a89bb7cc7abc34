"""The report as a workbook, with real dates and numbers. `workbook.toml` lists its columns."""

import datetime as dt
import io
import tomllib
from itertools import product
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from sector_xi.correlations.estimates import METHODS
from sector_xi.frequency import span
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import notices
from sector_xi.report.summary import summarise

_DATE, _TEXT = "yyyy-mm-dd", "@"
_DAY_ZERO = pd.Timestamp("1899-12-30")
_MEASURES = {"level": "Level", "level_typical": "Typical level"}
_BOX_WIDTH, _BOX_CHARACTERS = 1000, 140


def render_workbook(analysis: Analysis) -> bytes:
    """The same release gives the same bytes."""
    snapshot, content = analysis.snapshot, io.BytesIO()
    layouts = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    smoothed = f"{snapshot.smoothing} level"
    caveat = " (simulated data)" if snapshot.settings.data.simulated else ""
    lead = [*(notice.text for notice in notices(snapshot)), *summarise(analysis).sentences]
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    created = snapshot.release.manifest.created.astimezone(dt.UTC).replace(tzinfo=None)
    book.set_properties({"title": snapshot.options.title + caveat, "created": created})

    def add(name: str, table: pd.DataFrame, suffix: str = "") -> Any:
        columns = [
            (heading.format(smoothed=smoothed), pattern, table[column])
            for column, (heading, pattern) in layouts[name].items()
        ]
        return _add_table(book, name + suffix, columns)

    # The summary is in a box, which takes no cell, so that programs read the table alone.
    lines = sum(1 + len(line) // _BOX_CHARACTERS for line in lead)
    box = {"width": _BOX_WIDTH, "height": 20 * lines + 20, "fill": {"color": "#f3f6f8"}}
    today = add("Today", analysis.today, caveat)
    today.insert_textbox(len(analysis.today) + 2, 1, "\n".join(lead), box)
    _add_correlations(book, analysis)
    days = snapshot.index.drop_duplicates("date")
    for name, wide in (("Level", snapshot.levels), (smoothed, snapshot.smoothed)):
        keys = [("Date", _DATE, days["date"]), ("Status", _TEXT, days["status"])]
        _add_table(book, name, keys + [(str(one), "0.000", wide[one]) for one in wide])
    add("Tails", analysis.tail_tables["tails"])
    add("Findings", snapshot.findings)
    for name, table in _optional_tables(analysis, lead).items():
        if table is not None and len(table):
            add(name, table)
    book.close()
    return content.getvalue()


def _optional_tables(analysis: Analysis, lead: list[str]) -> dict[str, pd.DataFrame | None]:
    view, themes, risk = analysis.correlations, analysis.themes, analysis.portfolios.risk
    periods = (analysis.leaders, analysis.lasting_leaders)
    episodes = analysis.snapshot.stress.episodes
    return {
        "Portfolios": analysis.portfolios.today,
        "Outlook": analysis.outlook.forecasts,
        "Stock risk": analysis.outlook.stock_risk,
        "Direct links": view.links if view.periods else None,
        "Changed pairs": view.changed_pairs if view.periods else None,
        "Extreme days": analysis.extreme_days,
        "Summary": pd.DataFrame({"sentence": lead}),
        "Lasting stress": episodes.sort_values("start", ascending=False, kind="stable"),
        "Themes": themes.table,
        "Theme stocks": themes.stocks,
        "Theme exposures": pd.concat([themes.sectors, themes.portfolios]),
        "Leading stocks": pd.concat(rows.sort_values("sector", kind="stable") for rows in periods),
        "Industries": analysis.industries,
        "Portfolio risk": pd.DataFrame(risk.today.values()),
        "Risk parts": risk.leading_parts if risk.today else None,
        "Worst days": risk.tables["portfolio_worst_days"],
    }


def _add_table(book: Any, name: str, columns: list[tuple[str, str, pd.Series]]) -> Any:
    """Each column has a heading, a number format and its values."""
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#eef1f4"})
    for number, (heading, pattern, values) in enumerate(columns):
        if pattern == _DATE:
            values = (values - _DAY_ZERO).dt.days
        elif pd.api.types.is_bool_dtype(values):
            values = values.map({True: "yes", False: "no"})
        # A spreadsheet has no infinity, such as the degrees of freedom of light tails.
        is_known = values.notna() if pattern == _TEXT else np.isfinite(values.astype(float))
        cells = values[is_known].tolist()
        style = book.add_format({"num_format": pattern})
        # write_string, never write: that would turn "=1+1" into a formula.
        write = sheet.write_string if pattern == _TEXT else sheet.write_number
        for row, cell in zip(np.flatnonzero(is_known).tolist(), cells, strict=True):
            write(row + 1, number, cell, style)
        longest = max(map(len, filter(None, cells)), default=10) if pattern == _TEXT else 10
        sheet.set_column(number, number, min(100, max(longest, len(heading)) + 4))
        sheet.write_string(0, number, heading, bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(values), len(columns) - 1)
    return sheet


def _add_correlations(book: Any, analysis: Analysis) -> None:
    """Every matrix, one below the other. The first is the paper's, with its high entries boxed."""
    sheet, names = book.add_worksheet("Correlations"), analysis.snapshot.sectors
    periods = analysis.correlations.periods.values()
    mark = analysis.snapshot.options.mark_correlation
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
    note = (
        f"First the paper's table, boxed from {mark:.2f}. To judge the links, use Spearman's of "
        "the typical level, further down, which a false return hardly moves."
    )
    sheet.write_string(0, 0, note if periods else "Too few sectors or days to correlate.")
    top = 2
    for measure, method, period in product(_MEASURES, METHODS, periods):
        title = f"{_MEASURES[measure]}. {period.label}, {method.title()}: {span(period.dates)}"
        sheet.write_string(top, 0, title, bold)
        sheet.set_row(top + 1, 32)
        for i, row in enumerate(period.tables[measure, method].estimate.tolist()):
            sheet.write_string(top + 1, i + 1, names[i], heading)
            sheet.write_string(top + 2 + i, 0, names[i], bold)
            for j, value in enumerate(row):
                if not isnan(value):
                    style = marked if i != j and round(value, 2) >= mark else plain
                    sheet.write_number(top + 2 + i, j + 1, value, style)
        sheet.conditional_format(top + 2, 1, top + 1 + len(names), len(names), dict(shades))
        top, mark = top + len(names) + 4, inf
