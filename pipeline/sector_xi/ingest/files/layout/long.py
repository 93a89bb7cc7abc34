"""A row for each stock and day, with a column of tickers."""

import re

import numpy as np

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
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table, distinct
from sector_xi.market.units import Kind

# A table with more columns than this, and no known heading for its tickers, is wide.
_WIDEST = 100
_NEVER_A_STOCK = {*words.PERMANENT_ID, *words.headings("ticker")} - {"tic", "ric"}
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")


def long_layout(table: Table, header: Header, expect: Kind | None) -> Layout | None:
    source, names = table.source, _headings(header, table.source)
    ticker = words.chosen_column(names, source, "ticker_column")
    if ticker is None:
        ticker = _ticker_column(table, header, names)
    if ticker is None or ticker == header.date_column:
        return None

    identifier = words.find(names, words.PERMANENT_ID)
    unprefixed = _without_shared_prefix(names)
    preferred = preferred_fields(source, expect)
    value = words.chosen_column(names, source, "value_column", preferred)
    if value is None:
        value = words.find(unprefixed, preferred)
    if value is None:
        rest = _numeric_columns(header, names, (ticker, identifier))
        if not rest:
            raise source.no_data("has dates and tickers, but no column of numbers.")
        if len(rest) > 1:
            problem = f"which column holds the {expect or 'values'} of each {names[ticker]!r}?"
            raise in_doubt(source, problem, [names[column] for column in rest], "value_column")
        [value] = rest
    field = names[value] if words.key(names[value]) in words.FIELDS else unprefixed[value]
    keep_id = identifier != ticker and source.options.ticker_column is None
    return Layout(
        f"long, tickers in {names[ticker]!r}, values in {names[value]!r}",
        names,
        [Series("", header.date_column, value, field)],
        ticker,
        identifier if keep_id else None,
        adjusting_columns(names, field),
    )


def long_factor_layout(table: Table, header: Header) -> Layout | None:
    """A row for each factor and day, as Jensen, Kelly and Pedersen publish theirs."""
    source, names = table.source, _headings(header, table.source)
    name = words.chosen_column(names, source, "ticker_column", words.FACTOR_NAME)
    is_chosen = source.options.ticker_column is not None
    if name is None or not (is_chosen or header.holds_text(name)):
        name = _repeating_key(table, header, names)
    if name is None:
        return None
    value = words.chosen_column(names, source, "value_column", (*words.RETURN, "value"))
    rest = _numeric_columns(header, names, (name,))
    if value is None and len(rest) != 1:
        # Beside a column such as a country, the numbers may be several factors.
        is_named = words.key(names[name]) in words.FACTOR_NAME
        if not is_chosen and not (is_named and _repeating_key(table, header, names) == name):
            return None
        problem = f"which column holds the return of each {names[name]!r}?"
        raise in_doubt(source, problem, [names[column] for column in rest], "value_column")
    value = rest[0] if value is None else value
    description = f"long, factors named in {names[name]!r}, values in {names[value]!r}"
    return Layout(description, names, [Series("", header.date_column, value)], name)


def _headings(header: Header, source: Source) -> list[str]:
    """Of headings given in two languages, those that the user names, or the better known."""
    date = header.date_column
    rows = [header.rows[0], *(r for r in header.rows[1:3] if words.key(r[date]) in words.DATE)]
    options = source.options
    chosen = {name.casefold() for name in (options.ticker_column, options.value_column) if name}
    chosen |= {name.casefold() for name in options.wanted_rows()}
    return max(
        rows,
        key=lambda row: (
            sum(cell.casefold() in chosen for cell in row),
            sum(words.key(cell) in words.KNOWN for cell in row),
        ),
    )


def _ticker_column(table: Table, header: Header, names: list[str]) -> int | None:
    ticker = words.find(names, words.TICKER)
    if ticker is not None:
        # TIC and ID are also tickers, heading a column of prices in a wide table.
        is_certain = words.key(names[ticker]) in _NEVER_A_STOCK
        return ticker if is_certain or _holds_codes(header, ticker) else None
    others = named_columns(names, header)
    text = [c for c in others if header.holds_text(c) and words.key(names[c]) not in words.FIELDS]
    if len(others) == 2 and len(text) == 1:
        return text[0]
    key = _repeating_key(table, header, names)
    repeats = len({row[header.date_column] for row in header.sample}) < len(header.sample)
    leading = [column for column in text if column in others[:3]]
    return leading[0] if key is None and repeats and len(leading) == 1 else key


def _holds_codes(header: Header, column: int) -> bool:
    return header.holds_text(column) or all(
        _WHOLE_NUMBER.fullmatch(cell) or not (looks_numeric(cell) or looks_missing(cell))
        for cell in (row[column] for row in header.sample)
    )


def _repeating_key(table: Table, header: Header, names: list[str]) -> int | None:
    """Where dates repeat, the column whose few values tell each day's rows apart.

    The first rows cannot show that: in a file sorted by stock, they are all one stock's.
    """
    filtered = {name.casefold() for name in table.source.options.wanted_rows()}
    candidates = [
        column
        for column in named_columns(names[:_WIDEST], header)
        if words.key(names[column]) not in words.FIELDS
        and names[column].casefold() not in filtered
        and _holds_codes(header, column)
    ]
    if not candidates or header.width > _WIDEST:
        return None
    wanted = sorted([header.date_column, *candidates])
    body = table.body(header.first_row, header.width, wanted, wanted)
    days, day_codes = distinct(body.columns[header.date_column])
    is_filled = np.array(list(map(bool, days)))[day_codes]
    rows = int(is_filled.sum())
    if rows < 1.5 * len(days):
        return None
    ranks = {}
    for column in candidates:
        texts, codes = distinct(body.columns[column])
        pairs = len(np.unique((day_codes.astype(np.int64) * len(texts) + codes)[is_filled]))
        # A volume also differs between rows, but does not come back day after day.
        recurs = 2 * len(texts) <= rows or (len(days) == 1 and header.holds_text(column))
        if recurs and pairs >= 0.9 * rows:
            ranks[column] = (any(" " in text for text in texts), len(texts))
    return min(ranks, key=ranks.__getitem__, default=None)


def _numeric_columns(header: Header, names: list[str], taken: tuple[int | None, ...]) -> list[int]:
    others = named_columns(names, header)
    return [column for column in others if column not in taken and not header.holds_text(column)]


def _without_shared_prefix(names: list[str]) -> list[str]:
    """`eod_close` is a close among `eod_open` and `eod_date`; a lone `log_return` is no return."""
    parts = [re.fullmatch(r"([^\W_]+)[._](.+)", name) for name in names]
    prefixes = [part[1] for part in parts if part]
    shared = {
        p for p in prefixes if prefixes.count(p) >= 3 and words.key(p) not in words.QUALIFIERS
    }
    return [p[2] if p and p[1] in shared else n for n, p in zip(names, parts, strict=True)]
