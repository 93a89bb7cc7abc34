"""Read prices, returns, factors or any observations, and settle what their numbers mean."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from sector_xi.errors import name_some
from sector_xi.frequency import FEW_ROWS, TRADING_DAYS, likely_frequency
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.assemble import assemble
from sector_xi.ingest.files.cells import Cells, read_cells
from sector_xi.ingest.files.folders import read_each
from sector_xi.ingest.files.formats import data_files, open_table, single_table
from sector_xi.ingest.files.header import DatedTable, find_dated_table, require_dated_table
from sector_xi.ingest.files.layout import find_layout
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric, parse_numbers, shown_mark
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table, distinct
from sector_xi.market import units
from sector_xi.market.grid import Grid
from sector_xi.market.names import FACTOR_NAMES, key
from sector_xi.market.units import Kind

_BEYOND_PERCENT = 20
_MOST_FRENCH_PERCENT = 15
_FEWEST_PRICES = 20
# In typical daily changes.
_LARGEST_CROSSING = 15


@dataclass(frozen=True)
class Panel:
    values: Grid
    kind: Kind
    aliases: dict[str, str] = field(default_factory=dict)
    """Tickers by permanent id, for lists that use the id."""


@dataclass(frozen=True)
class FactorTable:
    values: pd.DataFrame
    vintage: str | None
    """The CRSP database named in a French file's first line."""


def read_panel(source: Source, expect: Kind | None = None) -> Panel:
    """Returns come in decimals. A table of prices that also has returns (CRSP) gives those."""
    with data_files(source) as files:
        values, parts = _read_files(files, source, expect)
    if not values.counts.any():
        raise source.error("has dates and no values.")
    named = {part.layout.kind for part in parts} - {None}
    if len(named) > 1:
        raise source.error("some files hold prices and others returns. Keep one kind.")
    negative = pd.Index([])
    if "returns" not in (expect, *named) and any((one.columns["value"] < 0).any() for one in parts):
        negative = values.tickers_where(lambda year: year < 0)
    subtracted = _through_zero(values, negative)
    # Their negative prices would make the table look like one of returns.
    is_mostly_subtracted = 2 * len(subtracted) >= len(negative) > 0
    sizes = values.refilled(map(abs, values.years())) if is_mostly_subtracted else values
    kind = _settle_kind(source, sizes, next(iter(named), None), expect)
    source.understood["values"] = kind
    if kind == "prices" and len(subtracted):
        source.remark(
            "adjusted_by_subtraction",
            "warning",
            f"the prices of {name_some(subtracted, 4)} pass through zero, so they were adjusted by "
            "subtraction of dividends. All their returns are therefore too large, as are those of "
            "the vendor's other stocks that paid any. Use prices adjusted by ratio, or returns.",
        )
    if kind == "returns":
        if len({part.is_percent for part in parts}) > 1:
            raise source.error("some files have % signs and others do not. Save them alike.")
        if _in_percent(values, parts[0].is_percent, source):
            values = values.refilled(year / 100 for year in values.years())
        if len(priced := units.prices_among(values)):
            raise source.error(f"{name_some(priced)}: these are prices, in a table of returns.")
    return Panel(values, kind, {id_: name for one in parts for id_, name in one.aliases.items()})


def read_factor_table(source: Source) -> FactorTable:
    """Decimal returns by date, under the factors' usual names."""
    with single_table(source) as file:
        parts = _read_table(file, None, {}, in_folder=False)
        values = assemble(parts, source).frame().dropna(how="all")
    if values.empty:
        raise source.error("has dates and no values.")
    if len(empty := values.columns[values.isna().all()]):
        raise source.error(f"the column {empty[0]} has no values.")
    risky = values.drop(columns="RF", errors="ignore")
    is_french = _is_french_percent(parts[0].table, risky)
    if units.apparent_kind(risky) == "prices" and not (is_french and len(risky) < FEW_ROWS):
        raise source.error("the values are never negative, so they are levels, not factor returns.")
    judged = Grid.of(risky if risky.shape[1] else values)
    if _in_percent(judged, parts[0].is_percent or is_french, source):
        values = values / 100
    days = TRADING_DAYS[likely_frequency(values.index, source.frequency)]
    if "RF" in values and values["RF"].abs().median() / days > units.HIGHEST_DAILY_RATE:
        raise source.error("RF is too high. It must be a rate per period, in the factors' unit.")
    source.understood["values"] = f"factors {', '.join(values.columns)}"
    if vintage := re.search(r"(\d{6}) CRSP", parts[0].table.titles, re.IGNORECASE):
        source.understood["vintage"] = vintage[1]
    return FactorTable(values, vintage[1] if vintage else None)


def read_observations(source: Source) -> pd.DataFrame:
    """Any table of numbers, dated or not, as rows by variables, with the values as written."""
    with data_files(source) as files:
        if len(files) == 1 and find_dated_table(file := open_table(files[0])) is None:
            return _read_undated(file)
        return _read_files(files, source, None)[0].frame().dropna(how="all")


def _read_files(files: list[Source], whole: Source, kind: Kind | None) -> tuple[Grid, list[Cells]]:
    read = partial(_read_table, expect=kind, known_days={}, in_folder=len(files) > 1)
    parts = read_each(files, read, whole)
    # Arrow keeps the memory of the columns that it has read, unless it is asked.
    pa.default_memory_pool().release_unused()
    return assemble(parts, whole), parts


def _read_table(
    file: Table, expect: Kind | None, known_days: dict[str, int], in_folder: bool
) -> list[Cells]:
    source = file.source
    table = require_dated_table(file)
    layout = find_layout(table, expect)
    if in_folder and [key(one.name) for one in layout.series] == ["value"]:
        name = words.ticker_from_file_name(source.name)
        layout = replace(layout, series=[layout.series[0]._replace(name=name)])
    source.understood["layout"] = layout.description
    # Beside a change of 0,49%, a price of 1.234 is in the thousands.
    cells = [cell for row in table.sample for cell in row if "%" in cell and looks_numeric(cell)]
    is_open = source.options.decimal is None and not layout.is_wide and len(layout.series) == 1
    if is_open and cells and shown_mark(pa.array(cells)) == ",":
        file.source = source.with_options(decimal=",")
    return read_cells(table, layout, known_days)


def _settle_kind(source: Source, values: Grid, named: Kind | None, expect: Kind | None) -> Kind:
    """What the headings say, or else the user, or else the numbers, unless those contradict it."""
    apparent = units.apparent_kind(values)
    kind = named or expect or apparent or "prices"
    if named == "returns" and len(values) < FEW_ROWS:
        return kind
    if kind == "prices" and apparent == "returns":
        problem = "many values are negative, so these are returns."
        raise source.error(f"{problem} Give the file as --returns (data.returns).")
    if (kind, apparent) == ("returns", "prices") or (expect, kind) == ("returns", "prices"):
        problem = "these values are prices, not returns."
        raise source.error(f"{problem} Give the file as --prices (data.prices).")
    # `1 + r` passes for a price near 1, but does not remember yesterday.
    first = values.frame(None, values.tickers[:20])
    is_near_one = kind == "prices" and len(first) >= 30 and abs(first.median().median() - 1) < 0.02
    if is_near_one and (first.diff().var() > 1.5 * first.var()).mean() > 0.5:
        raise source.error("these look like gross returns. Subtract 1, and give them as --returns.")
    return kind


def _through_zero(prices: Grid, negative: pd.Index) -> pd.Index:
    """Of those with a `negative` price, the stocks that wander below zero.

    Prices do so once dividends are subtracted. Returns, codes for a missing price and signs that
    mark a quote all jump across zero instead.
    """
    found = []
    for name, own in (column for band in prices.bands(negative) for column in band.items()):
        path = own.dropna().to_numpy()
        steps = np.abs(np.diff(path))
        if len(path) < _FEWEST_PRICES or len(set(path[path < 0])) < 2 or (path < 0).all():
            continue
        is_smooth = steps.mean() < 0.6 * np.abs(path - path.mean()).mean()
        largest_crossing = steps[np.diff(path < 0)].max()
        if is_smooth and largest_crossing <= _LARGEST_CROSSING * np.median(steps[steps > 0]):
            found.append(name)
    return pd.Index(found)


def _in_percent(values: Grid, has_signs: bool, source: Source) -> bool:
    """Whether returns are in percent: by the settings, their signs, or else their size."""
    unit = source.options.unit or ("percent" if has_signs else _unit_by_size(values, source))
    source.understood["unit"] = unit
    return unit == "percent"


def _unit_by_size(values: Grid, source: Source) -> str:
    move = units.typical_daily_move(values, source.frequency)
    sample = units.nonzero_sample(values)
    impossible = float(np.mean(sample < -1)) if len(sample) else 0.0
    if move <= units.SURELY_DECIMAL and impossible < 0.01:
        return "decimal"
    typical = f"a typical value is {np.median(np.abs(sample)):.3g}"
    if move > _BEYOND_PERCENT:
        advice = "If these are basis points, divide them by 100."
        raise source.error(f"{typical}, too large even for percent. {advice}")
    # In a crash the typical stock loses 12% in a day, but none over 100%.
    may_be_crash = len(values) < FEW_ROWS and len(values.tickers) >= 10 and move < units.WILDEST_DAY
    is_large = move > units.SURELY_PERCENT and not may_be_crash
    if is_large or (move > units.SURELY_DECIMAL and impossible > 0):
        return "percent"
    raise source.error(
        f"{typical} and the lowest {sample.min():.3g}, which could be percent or decimals. "
        "Set read.*.unit to percent or decimal.",
        f"columns {values.tickers[0]} to {values.tickers[-1]}",
    )


def _is_french_percent(table: DatedTable, risky: pd.DataFrame) -> bool:
    """The French library's names with its two decimals. A few calm days would pass for decimals."""
    is_compact = table.sample[0][table.date_column].isdigit()
    is_library = "database" in table.titles or (is_compact and not table.header[0][0])
    cells = risky.stack().dropna().to_numpy(dtype=float)
    if not (is_library and len(cells) and set(risky) <= {*FACTOR_NAMES.values()}):
        return False
    has_two_decimals = np.allclose(cells, cells.round(2), rtol=0, atol=1e-9)
    return bool(has_two_decimals and np.median(np.abs(cells)) < _MOST_FRENCH_PERCENT)


def _read_undated(file: Table) -> pd.DataFrame:
    """The columns of numbers, without titles, notes, labels or the numbers of rows and columns."""
    source = file.source
    head = file.head
    counts = [sum(map(looks_numeric, row)) for row in head]
    if not any(counts):
        raise source.error("holds no numbers.")
    first = next(row for row, count in enumerate(counts) if count > max(counts) / 2)
    while first and 0 < counts[first - 1] == sum(not looks_missing(one) for one in head[first - 1]):
        first -= 1
    first += _is_counting([cell for cell in head[first] if cell], at_least=2)
    above = [row for row in head[:first] if any(row) and not words.is_units_row(row)]
    is_named = bool(above) and sum(map(bool, above[-1])) >= max(counts) - 1
    names = above[-1] if is_named else [str(column + 1) for column in range(len(head[0]))]

    columns = []
    skipped = []
    for column, name in enumerate(names):
        cells = [row[column] for row in head[first:] if not looks_missing(row[column])]
        numbers = [cell for cell in cells if looks_numeric(cell)]
        if name and not _is_counting(numbers, at_least=5) and (numbers or (is_named and not cells)):
            columns.append(column)
        elif cells:
            skipped.append(name or f"column {column + 1}")
    if not columns:
        raise source.error("holds no named column of numbers.")
    if skipped:
        source.remark("skipped_columns", "warning", f"taken as labels: {name_some(skipped)}.")

    body = file.body(first, len(names), columns, ())
    has_number = np.zeros(len(body.columns[columns[0]]), dtype=bool)
    for texts, codes in (distinct(body.columns[i]) for i in columns if not has_number.all()):
        has_number |= np.array(list(map(looks_numeric, texts)))[codes]
    if overlong := [row for row in body.overlong if has_number[row]]:
        raise source.error("more fields than the header.", file.place(first + overlong[0]))
    if not has_number.all():
        source.remark("skipped_rows", "note", f"{sum(~has_number)} rows hold no number.")
    rows = np.flatnonzero(has_number)

    def place(position: int) -> str:
        column, row = divmod(position, len(rows))
        return f"{file.place(first + rows[row])}, column {names[columns[column]]}"

    values, _ = parse_numbers([body.columns[i].take(rows) for i in columns], file, place)
    return pd.DataFrame(values.reshape(len(columns), -1).T, columns=[names[i] for i in columns])


def _is_counting(cells: list[str], at_least: int) -> bool:
    numbers = [str(number) for number in range(len(cells) + 1)]
    return len(cells) >= at_least and cells in (numbers[:-1], numbers[1:])
