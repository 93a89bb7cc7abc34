"""Read prices or returns, in any layout, into a grid of dates by tickers."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import FEW_ROWS
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.adjustments import adjust, warn_of_unadjusted
from sector_xi.ingest.files.assemble import joined, pivot
from sector_xi.ingest.files.cells import Cells, read_cells
from sector_xi.ingest.files.containers import data_files
from sector_xi.ingest.files.folders import read_each
from sector_xi.ingest.files.formats import open_table
from sector_xi.ingest.files.header import require_header
from sector_xi.ingest.files.layout import find_layout
from sector_xi.ingest.files.source import Source
from sector_xi.market.grid import Grid
from sector_xi.market.names import key
from sector_xi.market.units import (
    SURELY_DECIMAL,
    SURELY_PERCENT,
    WILDEST_DAY,
    Kind,
    apparent_kind,
    nonzero_sample,
    prices_among,
    typical_daily_move,
)

_COMMA_PERCENT = re.compile(r"[-+]?(\d+,\d\d ?%|%-?\d+,\d\d)")
_BEYOND_PERCENT = 20
_FEWEST_PRICES = 20
# In typical daily changes.
_LARGEST_CROSSING = 15


@dataclass(frozen=True)
class Panel:
    values: Grid
    kind: Kind
    aliases: dict[str, str] = field(default_factory=dict)
    """Tickers by permanent id, for lists that use the id."""


def read_panel(source: Source, expect: Kind | None = None) -> Panel:
    """Returns come in decimals. A table of prices that also has returns (CRSP) gives those."""
    values, parts = read_grid(source, expect)
    if values.lives.empty:
        raise source.error("has dates and no values.")
    named = {part.origin.layout.kind for part in parts} - {None}
    says_returns = "returns" in (expect, *named)
    negative = pd.Index([]) if says_returns else values.tickers_where(lambda year: year < 0)
    subtracted = _through_zero(values, negative)
    # Their negative prices would make the table look like one of returns.
    is_mostly_subtracted = 2 * len(subtracted) >= len(negative) > 0
    sizes = values.refilled(map(abs, values.years())) if is_mostly_subtracted else values
    kind = _settle_kind(source, sizes, named, expect)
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
        if in_percent(values, parts[0].is_percent, source):
            values = values.refilled(year / 100 for year in values.years())
        if len(priced := prices_among(values)):
            raise source.error(f"{name_some(priced)}: these are prices, in a table of returns.")
    return Panel(values, kind, {id_: name for one in parts for id_, name in one.aliases.items()})


def read_grid(source: Source, expect: Kind | None) -> tuple[Grid, list[Cells]]:
    """Dates by names from a file or folder, adjusted where it says how, and the cells behind it."""
    with data_files(source) as files:
        parts = read_each(files, lambda file: _read_table(file, expect, len(files) > 1), source)
        # Arrow keeps the memory of the columns that it has read, unless it is asked.
        pa.default_memory_pool().release_unused()
        cells = joined(parts, source)
    applied = adjust(cells, source)
    if source.role != "observations":
        warn_of_unadjusted(parts, applied, source)
    return pivot(cells, source), parts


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


def _looks_like_gross_returns(values: Grid) -> bool:
    """`1 + r` passes for a price near 1, but does not remember yesterday."""
    first = values.frame(None, values.tickers[:20])
    if len(first) < 30 or not abs(first.median().median() - 1) < 0.02:
        return False
    return bool((first.diff().var() > 1.5 * first.var()).mean() > 0.5)


def in_percent(values: Grid, percent_signs: bool, source: Source) -> bool:
    """Whether returns are in percent: by the settings, their signs, or else their size."""
    unit = source.options.unit or ("percent" if percent_signs else None)
    if unit is None:
        move, sample = typical_daily_move(values, source.frequency), nonzero_sample(values)
        impossible = float(np.mean(sample < -1)) if len(sample) else 0.0
        if move > _BEYOND_PERCENT:
            raise source.error(
                f"a typical value is {np.median(np.abs(sample)):.3g}, too large even for percent. "
                "If these are basis points, divide them by 100."
            )
        # In a crash the typical stock loses 12% in a day, but none over 100%.
        is_short = len(values) < FEW_ROWS and len(values.tickers) >= 10
        could_be_crash = is_short and move < WILDEST_DAY and impossible == 0
        if move > SURELY_DECIMAL and (
            impossible > 0 or (move > SURELY_PERCENT and not could_be_crash)
        ):
            unit = "percent"
        elif move <= SURELY_DECIMAL and impossible < 0.01:
            unit = "decimal"
        else:
            raise source.error(
                f"a typical value is {np.median(np.abs(sample)):.3g} and the lowest "
                f"{sample.min():.3g}, which could be percent or decimals. "
                f"Set {source.setting('unit')} to percent or decimal.",
                f"columns {values.tickers[0]} to {values.tickers[-1]}",
            )
    source.understood["unit"] = unit
    return unit == "percent"


def _read_table(file: Source, expect: Kind | None, in_folder: bool) -> list[Cells]:
    table = open_table(file)
    header = require_header(table)
    layout = find_layout(table, header, expect)
    if in_folder and [key(one.name) for one in layout.series] == ["value"]:
        name = words.ticker_from_file_name(file.name)
        layout = replace(layout, series=[layout.series[0]._replace(name=name)])
    file.understood["layout"] = layout.description
    # Beside a change of 0,49%, a price of 1.234 is in the thousands.
    cells = (cell for row in header.sample for cell in row)
    is_one_column = not layout.is_wide and len(layout.series) == 1
    if file.options.decimal is None and is_one_column and any(map(_COMMA_PERCENT.fullmatch, cells)):
        table.source = file.with_options(decimal=",")
    return read_cells(table, header, layout)


def _settle_kind(
    source: Source, values: Grid, named: set[Kind | None], expect: Kind | None
) -> Kind:
    if len(named) > 1:
        raise source.error("some files hold prices and others returns. Keep one kind.")
    apparent = apparent_kind(values)
    kind = next(iter(named), None) or expect or apparent or "prices"
    if named == {"returns"} and len(values) < FEW_ROWS:
        return kind
    if kind == "prices" and apparent == "returns":
        raise _mistaken(source, "many values are negative, so these are returns", "returns")
    if (kind == "returns" and apparent == "prices") or (expect, kind) == ("returns", "prices"):
        raise _mistaken(source, "these values are prices, not returns", "prices")
    if kind == "prices" and _looks_like_gross_returns(values):
        raise source.error("these look like gross returns. Subtract 1, and give them as --returns.")
    return kind


def _mistaken(source: Source, problem: str, actual: Kind) -> InputError:
    return source.error(f"{problem}. Give the file as --{actual} (data.{actual}).")
