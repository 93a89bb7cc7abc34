"""A sheet of a workbook, read by calamine."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Body, Table, cell_text


class WorkbookTable(Table):
    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.source, chosen = source, source.options.sheet
        try:
            with source.path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            names = book.sheet_names
            if chosen is not None and chosen not in names:
                raise source.error(f"has no sheet {chosen!r}, only {name_some(names)}.")
            sheets = [book.get_sheet_by_name(name) for name in ([chosen] if chosen else names)]
        except CalamineError as error:
            raise source.error(f"the workbook cannot be opened ({error}).") from None
        filled = [sheet for sheet in sheets if sheet.height]
        if not filled:
            raise source.no_data("the workbook is empty.")
        sheet = max(filled, key=lambda sheet: sheet.height * sheet.width)
        if len(filled) > 1:
            others = name_some(other.name for other in filled if other is not sheet)
            source.remark(
                "other_sheets",
                "warning",
                f"read the largest sheet, {sheet.name!r}, and not {others}. "
                f"Set {source.setting('sheet')} to choose.",
            )
        source.check_cells(sheet.total_height + 1, sheet.total_width + 1)
        source.understood["format"] = f"workbook, sheet {sheet.name!r}"
        self._rows = sheet.to_python(skip_empty_area=False)
        # A date or ticker merged down its rows, as pandas saves an index, holds for them all.
        # A number does not: that would fill a price forward.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in self._rows[top + 1 : bottom + 1]:
                if left < len(row) and not isinstance(self._rows[top][left], float):
                    row[left] = self._rows[top][left]
        self.head = [list(map(cell_text, row)) for row in self._rows[:HEAD_ROWS]]

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        rows = self._rows[first_row:]
        columns = {
            column: pa.array([cell_text(row[column]) or None for row in rows], pa.string())
            for column in wanted
        }
        return Body(columns, first_row)
