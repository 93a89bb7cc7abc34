"""The report as a workbook, with real dates and numbers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import pandas as pd

from sector_xi.frequency import span
from sector_xi.ingest.files.dates import SPREADSHEET_ZERO
from sector_xi.report.analysis import Analysis
from sector_xi.report.correlations import METHODS
from sector_xi.report.sheets import DATE, TEXT, Column, MatrixSheet, Sheet, TableSheet, to_xlsx
from sector_xi.report.snapshot import Snapshot

Layout = dict[str, tuple[str, str]]
"""A heading and a number format for each column."""


def render_workbook(analysis: Analysis) -> bytes:
    snapshot = analysis.snapshot
    return to_xlsx(snapshot.options.title + _caveat(snapshot), list(_sheets(analysis)))


def start_workbook(analysis: Analysis) -> AbstractContextManager[Callable[[], bytes]]:
    return nullcontext(partial(render_workbook, analysis))


def _caveat(snapshot: Snapshot) -> str:
    return " (simulated data)" if snapshot.settings.data.simulated else ""


def _sheets(analysis: Analysis) -> Iterator[Sheet]:
    snapshot = analysis.snapshot
    smooth = f"{snapshot.smoothing} level"
    today: Layout = {
        "date": ("Date", DATE),
        "sector": ("Sector", TEXT),
        "status": ("Status", TEXT),
        "n_stocks": ("Stocks", "0"),
        "level": ("Level", "0.00"),
        "percentile": ("Percentile", "0"),
        "level_smooth": (smooth, "0.00"),
        "week_change": ("Its change in a week", "0.0%"),
        "month_change": ("Its change in a month", "0.0%"),
        "level_robust": ("Robust level", "0.00"),
        "xi": ("xi", "0.00"),
        "top_ticker": ("Top stock", TEXT),
        "top_share": ("Its share", "0%"),
    }
    yield _table(f"Today{_caveat(snapshot)}", analysis.today, today)
    yield _correlations(analysis)
    status = snapshot.index.groupby("date")["status"].first().to_numpy()
    for name, wide in (("Level", snapshot.levels), (smooth, snapshot.smoothed)):
        # Columns go by number here, since a sector may be called "date".
        layout: Layout = {"date": ("Date", DATE), "status": ("Status", TEXT)}
        layout |= {str(i): (sector, "0.000") for i, sector in enumerate(wide.columns)}
        table = wide.set_axis(list(layout)[2:], axis=1).assign(date=wide.index, status=status)
        yield _table(name, table, layout)
    tails: Layout = {
        "sector": ("Sector", TEXT),
        "start": ("From", DATE),
        "end": ("To", DATE),
        "n_stocks": ("Stocks", "0"),
        "mae": ("MAE theta 2", "0.00"),
        "bae": ("BAE theta 2", "0.00"),
        "mae_leptokurtosis": ("MAE leptokurtosis", "0.00"),
        "bae_leptokurtosis": ("BAE leptokurtosis", "0.00"),
    }
    yield _table("Tails", snapshot.tails, tails)
    findings: Layout = {name: (name.title(), TEXT) for name in ("action", "kind", "ticker")}
    findings |= {"date": ("From", DATE), "end": ("To", DATE), "message": ("Finding", TEXT)}
    yield _table("Findings", snapshot.findings, findings)


def _table(name: str, table: pd.DataFrame, layout: Layout) -> TableSheet:
    columns = []
    for column, (label, pattern) in layout.items():
        values = table[column]
        if pattern == DATE:
            values = (values - pd.Timestamp(SPREADSHEET_ZERO)).dt.days
        cells = values.astype(object).where(values.notna(), None)
        columns.append(Column(label, pattern, cells.tolist()))
    return TableSheet(name, columns)


def _correlations(analysis: Analysis) -> MatrixSheet:
    mark = analysis.snapshot.options.mark_correlation
    matrices = {
        f"{window.label}, {method.title()}: {span(window.levels.index)}": (
            window.correlations[method].to_numpy().tolist()
        )
        for method in METHODS
        for window in analysis.windows
    }
    note = f"Correlations of the unsmoothed level. Boxed: {mark:.2f} or more."
    note = note if matrices else "Too few sectors or days to correlate."
    return MatrixSheet("Correlations", note, analysis.snapshot.sectors, matrices, mark)
