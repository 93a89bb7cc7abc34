"""Columns named Open, Close and so on: one stock, or several that the header names."""

import re
from collections import Counter

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import (
    Layout,
    Series,
    adjusting_columns,
    in_doubt,
    named_columns,
    preferred_fields,
)
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table
from sector_xi.market.names import canonical_ticker
from sector_xi.market.units import Kind

Split = dict[int, tuple[str, str]]
"""The stock, which is empty where the heading names none, and the field of each column."""

_TUPLE = re.compile(r"\('([^']*)', '([^']*)'\)")
_SEPARATOR = re.compile(r"[._ |]")
# OPEN, HIGH and LOW are all tickers, so they prove nothing among many unknown headings.
_COLUMNS_PER_KNOWN = 8


def by_field_layout(table: Table, header: Header, expect: Kind | None) -> Layout | None:
    source = table.source
    preferred = preferred_fields(source, expect)
    found = _field_row(header, source, preferred)
    if found is None:
        return None
    level, usable = found
    row = _spread(header, level)
    stocks = max(
        Counter(words.key(field) for name, field in usable.values() if not name).values(), default=1
    )
    above = _ticker_row(header, header.rows[level], stocks)
    fallback = words.ticker_from_file_name(source.name)
    dates = [i for i, cell in enumerate(row) if words.key(cell) in ("date", "dates", "timestamp")]
    if len({words.key(row[column]) for column in dates}) > 1:
        dates = [column for column in dates if words.key(row[column]) != "timestamp"]
    candidates = []
    for column, (name, label) in usable.items():
        name = name or next((cell for cell in reversed(above[: column + 1]) if cell), fallback)
        date = max((i for i in dates if i < column), default=header.date_column)
        candidates.append(Series(canonical_ticker(name), date, column, label))
    best: dict[str, int] = {}
    for series in candidates:
        rank = preferred.index(words.key(series.field))
        best[series.name] = min(rank, best.get(series.name, rank))
    chosen = [s for s in candidates if words.key(s.field) == preferred[best[s.name]]]
    labels = name_some(map(repr, dict.fromkeys(series.field for series in chosen)))
    adjustments = adjusting_columns(row, chosen[0].field) if len(chosen) == 1 else {}
    return Layout(f"columns by field, values in {labels}", row, chosen, adjustments=adjustments)


def _field_row(
    header: Header, source: Source, preferred: tuple[str, ...]
) -> tuple[int, Split] | None:
    """Which header row names the fields, and its columns that may hold the values."""
    without_values: list[str] = []
    for level in range(min(3, len(header.rows))):
        row = _spread(header, level)
        cells = {
            c: row[c] for c in named_columns(row, header) if words.key(row[c]) not in words.DATE
        }
        split = _split_headings(cells, preferred, source)
        fields = [field for _, field in split.values() if words.key(field) in words.FIELDS]
        usable = {c: parts for c, parts in split.items() if words.key(parts[1]) in preferred}
        is_fields = 2 * len(fields) >= len(cells) or _is_one_stock(list(cells.values()))
        if usable and (is_fields or source.options.value_column):
            return level, usable
        if is_fields and len(fields) >= 3 and source.role != "observations":
            without_values = without_values or [field for _, field in split.values()]
    words.chosen_column(header.rows[0], source, "value_column")
    if without_values:
        problem = "no column is known as a closing price or a return."
        raise in_doubt(source, problem, without_values, "value_column")
    return None


def _is_one_stock(cells: list[str]) -> bool:
    keys = [words.key(cell) for cell in cells]
    known = sum(key in words.FIELDS for key in keys)
    return sum(key in words.BAR for key in keys) >= 3 and len(keys) <= _COLUMNS_PER_KNOWN * known


def _split_headings(cells: dict[int, str], preferred: tuple[str, ...], source: Source) -> Split:
    """`AAPL.Adjusted` and `Close_AAPL` name a stock and a field; `pre_close` names only a field."""
    fields = words.FIELDS | set(preferred)
    whole = {column: ("", cell) for column, cell in cells.items()}
    has_own_values = any(words.key(cell) in preferred for cell in cells.values())
    if has_own_values and _is_one_stock(list(cells.values())):
        return whole

    def reading(field_first: bool) -> Split:
        split = {c: _split(cell, fields, field_first) or whole[c] for c, cell in cells.items()}
        plain = {c: whole[c] for c, cell in cells.items() if words.key(cell) in fields}
        if has_own_values:
            # Beside a plain `Close`, `SPY Close` is another stock, and `VWAP Close` is not.
            plain |= {
                c: whole[c]
                for c, (name, _) in split.items()
                if not name.isupper() or words.key(name) in fields
            }
        named = sum(bool(name) for column, (name, _) in split.items() if column not in plain)
        # Among other stocks' columns, `PRE.Close` is the close of PRE.
        return split if named > 1 and not has_own_values else split | plain

    def known(split: Split) -> list[str]:
        return [words.key(field) for _, field in split.values() if words.key(field) in fields]

    def fit(split: Split) -> tuple[int, int]:
        return len(known(split)), sum(field in preferred for field in known(split))

    last, first = reading(field_first=False), reading(field_first=True)
    # In a table of any variables, `return_1` and `return_2` are two of them, under those names.
    is_plausible = source.role != "observations" or len(set(known(first))) > 2
    return first if is_plausible and fit(first) > fit(last) else last


def _split(cell: str, fields: frozenset[str], field_first: bool) -> tuple[str, str] | None:
    """The stock and the longest field that a heading can be cut into."""
    if pair := _TUPLE.fullmatch(cell):
        cuts = [(pair[1], pair[2])]
    else:
        cuts = [(cell[: at.start()], cell[at.end() :]) for at in _SEPARATOR.finditer(cell)]
    if field_first:
        cuts = [(after, before) for before, after in reversed(cuts)]
    return next(
        ((name.strip("_ |"), field) for name, field in cuts if name and words.key(field) in fields),
        None,
    )


def _spread(header: Header, level: int) -> list[str]:
    """A header row in which a label written once, as in a merged cell, covers the names below."""
    row = list(header.rows[level])
    for column in range(header.date_column + 2, len(row)):
        if not row[column] and any(below[column] for below in header.rows[:level]):
            row[column] = row[column - 1]
    return row


def _ticker_row(header: Header, fields: list[str], stocks: int) -> list[str]:
    """The header row that names the stocks, if any. `stocks` is how often a field recurs."""
    if header.ticker_row:
        return header.ticker_row
    unlabelled = []
    for row in header.rows[:6]:
        cells = [cell for cell in row if cell and words.key(cell) not in words.DATE]
        is_fields = all(words.key(cell) in words.FIELDS for cell in cells)
        if row is fields or is_fields or words.key(row[0]) in words.ATTRIBUTE_ROW:
            continue
        if words.key(row[0]) in ("ticker", "symbols") or cells[0].lower().endswith("equity"):
            return row
        if stocks > 1 and len(set(cells)) > max(1, 0.75 * stocks):
            unlabelled.append(row)
    coded = [row for row in unlabelled if words.key(row[0]) in words.CODE]
    return next(iter(coded or unlabelled), [])
