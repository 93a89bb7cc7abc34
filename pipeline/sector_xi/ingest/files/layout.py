"""Decide which columns of a dated table hold which stock's values."""

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.names import canonical_ticker

Kind = Literal["prices", "returns"]


class Series(NamedTuple):
    name: str
    date_column: int
    value_column: int
    field: str = ""
    """The vendor's name for the value, where the table has one."""


@dataclass(frozen=True)
class Layout:
    description: str
    series: list[Series]
    ticker_column: int | None = None
    """Set in a long table, whose one series holds every stock."""
    id_column: int | None = None
    adjustments: dict[str, int] = field(default_factory=dict)
    """Compustat's `ajexdi` and `trfd`."""

    @property
    def fields(self) -> set[str]:
        return {words.key(series.field) for series in self.series}

    @property
    def kind(self) -> Kind | None:
        if self.fields <= set(words.RETURN):
            return "returns"
        return "prices" if self.fields <= {*words.ADJUSTED, *words.CLOSE, *words.PRICE} else None


def find_layout(header: Header, source: Source, expect: Kind | None) -> Layout:
    return (
        _long(header, source, expect)
        or _by_field(header, source, expect)
        or wide_layout(header, source)
    )


def wide_layout(header: Header, source: Source) -> Layout:
    """A column for each name in the nearest header row."""
    names = next((row for row in header.rows if _named(row, header)), header.rows[0])
    series, skipped, date = [], [], header.date_column
    for column, name in enumerate(names):
        if column == header.date_column or _repeats_dates(names, column, header, source):
            date = column
        elif name and not re.fullmatch(r"Unnamed: \d+", name) and not header.holds_text(column):
            series.append(Series(name, date, column))
        elif not all(looks_missing(row[column]) for row in header.sample):
            skipped.append(f"{name or 'unnamed'} (column {column + 1})")
    if not series:
        raise source.error("has dates, but no named column of numbers.")
    if skipped:
        message = f"not read, being text or unnamed: {name_some(skipped)}."
        source.remark("skipped_columns", "warning", message)
    return Layout("wide, a column for each series", series)


def _repeats_dates(names: list[str], column: int, header: Header, source: Source) -> bool:
    """Where each series has its own dates, they stand before it, all headed alike."""
    name = re.sub(r"^Unnamed: \d+$|\.\d+$", "", names[column])
    if words.key(name) != words.key(names[header.date_column]):
        return False
    cells = [row[column] for row in header.sample if not looks_missing(row[column])]
    return bool(cells) and all(looks_like_date(cell, source, counts=bool(name)) for cell in cells)


def _named(row: list[str], header: Header) -> list[int]:
    return [i for i, cell in enumerate(row) if cell and i != header.date_column]


def _preferred(source: Source, expect: Kind | None) -> tuple[str, ...]:
    if source.options.value_column:
        return (words.key(source.options.value_column),)
    first = (*words.RETURN, *words.ADJUSTED) if expect == "returns" else words.ADJUSTED
    return (*first, *words.RETURN, *words.CLOSE, *words.PRICE)


def _long(header: Header, source: Source, expect: Kind | None) -> Layout | None:
    names, date = header.rows[0], header.date_column
    others = _named(names, header)
    identifier = words.find(names, words.PERMANENT_ID)
    ticker = words.chosen_column(names, source, "ticker_column")
    if ticker is None:
        ticker = words.find(names, words.TICKER)
        if ticker is None:
            text = [column for column in others[:3] if header.holds_text(column)]
            repeats = len({row[date] for row in header.sample}) < len(header.sample)
            ticker = text[0] if len(text) == 1 and (len(others) == 2 or repeats) else None
        elif words.key(names[ticker]) not in ("ticker", "symbol", *words.PERMANENT_ID):
            # TIC and ID are also tickers, heading a column of prices in a wide table.
            numbers = not header.holds_text(ticker)
            if numbers and not all(row[ticker].isdigit() for row in header.sample):
                return None
    if ticker is None or ticker == date:
        return None

    value = words.chosen_column(names, source, "value_column")
    if value is None:
        value = words.find(names, _preferred(source, expect))
    if value is None:
        rest = [c for c in others if c not in (ticker, identifier) and not header.holds_text(c)]
        if not rest:
            raise source.error("has dates and tickers, but no column of numbers.")
        if len(rest) > 1:
            raise source.error(
                f"which column holds the {expect or 'values'}: "
                f"{name_some(names[c] for c in rest)}? Set {source.setting('value_column')}."
            )
        [value] = rest
    adjustments = {
        name: column
        for name in ("ajexdi", "trfd")
        if words.key(names[value]) == "prccd" and (column := words.find(names, [name])) is not None
    }
    keep_id = identifier != ticker and source.options.ticker_column is None
    return Layout(
        f"long, tickers in {names[ticker]!r}, values in {names[value]!r}",
        [Series("", date, value, names[value])],
        ticker,
        identifier if keep_id else None,
        adjustments,
    )


def _by_field(header: Header, source: Source, expect: Kind | None) -> Layout | None:
    """Columns named Open, Close and so on: one stock, or several under a row of tickers."""
    preferred = _preferred(source, expect)
    for level in range(min(3, len(header.rows))):
        row = _spread(header, level)
        columns = [c for c in _named(row, header) if words.key(row[c]) not in words.DATE]
        split = {column: _split_field(row[column], preferred) for column in columns}
        known = [column for column in columns if words.key(split[column][1]) in words.FIELDS]
        usable = [column for column in columns if words.key(split[column][1]) in preferred]
        if usable and (2 * len(known) >= len(columns) or source.options.value_column):
            break
    else:
        words.chosen_column(header.rows[0], source, "value_column")
        return None

    repeated = len({words.key(row[column]) for column in usable}) < len(usable)
    above = _ticker_row(header, header.rows[level], repeated)
    fallback = words.ticker_from_file_name(source.name)
    dates = [i for i, cell in enumerate(row) if words.key(cell) in ("date", "dates")]
    candidates = []
    for column in usable:
        name, label = split[column]
        name = name or next((cell for cell in reversed(above[: column + 1]) if cell), fallback)
        date = max((i for i in dates if i < column), default=header.date_column)
        candidates.append(Series(canonical_ticker(name), date, column, label))
    best: dict[str, int] = {}
    for series in candidates:
        rank = preferred.index(words.key(series.field))
        best[series.name] = min(rank, best.get(series.name, rank))
    chosen = [s for s in candidates if words.key(s.field) == preferred[best[s.name]]]
    labels = name_some(map(repr, dict.fromkeys(series.field for series in chosen)))
    return Layout(f"columns by field, values in {labels}", chosen)


def _spread(header: Header, level: int) -> list[str]:
    """A header row in which a label written once, as in a merged cell, covers the names below."""
    row = list(header.rows[level])
    for column in range(header.date_column + 2, len(row)):
        if not row[column] and any(below[column] for below in header.rows[:level]):
            row[column] = row[column - 1]
    return row


def _split_field(cell: str, preferred: tuple[str, ...]) -> tuple[str, str]:
    """quantmod's `AAPL.Adjusted` names the stock and the field."""
    if words.key(cell) not in words.FIELDS and words.key(cell) not in preferred:
        for split in re.finditer(r"[._ ]", cell):
            name, label = cell[: split.start()], cell[split.end() :]
            if words.key(label) in words.FIELDS:
                return name, label
    return "", cell


def _ticker_row(header: Header, fields: list[str], repeated: bool) -> list[str]:
    """The header row that names the stocks, if there is one. `repeated` says that fields recur."""
    for row in header.rows[:3]:
        cells = [cell for cell in row if cell and words.key(cell) not in words.DATE]
        if row is fields or not cells or all(words.key(cell) in words.FIELDS for cell in cells):
            continue
        labelled = words.key(row[0]) in ("ticker", "symbols") or cells[0].lower().endswith("equity")
        if labelled or (repeated and len(cells) > 1):
            return row
    return []
