"""A row for each stock and day, with a column of tickers."""

import re

import numpy as np

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import Layout, Ranks, Series
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table, distinct
from sector_xi.market.names import key

# A table with more columns than this, and no known heading for its tickers, is wide.
_WIDEST = 100
_NEVER_A_STOCK = words.ranks("ticker", "permanent_id").keys() - {"tic", "ric"}
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")


def long_layout(table: Table, header: Header, preferred: Ranks) -> Layout | None:
    """A permanent id, where there is one, keeps a stock together when its ticker changes."""
    source = table.source
    names = _headings(header, source)
    ticker = words.chosen_column(names, source, "ticker_column")
    ticker = _ticker_column(table, header, names) if ticker is None else ticker
    if ticker is None or ticker == header.date_column:
        return None
    identifier = words.find(names, "permanent_id")
    fields = _without_shared_prefix(names)
    known = [i for i, field in enumerate(fields) if key(field) in preferred]
    value = words.chosen_column(names, source, "value_column")
    if value is None and known:
        value = min(known, key=lambda column: preferred[key(fields[column])])
    if value is None:
        value = _only_numbers(header, names, source, ticker, identifier)
    is_apart = identifier != ticker and source.options.ticker_column is None
    return Layout(
        f"long, tickers in {names[ticker]!r}, values in {names[value]!r}",
        names,
        [Series("", header.date_column, value, fields[value])],
        ticker,
        identifier if is_apart else None,
    )


def long_factor_layout(table: Table, header: Header) -> Layout | None:
    """A row for each factor and day, as Jensen, Kelly and Pedersen publish theirs."""
    source = table.source
    names = _headings(header, source)
    name = words.chosen_column(names, source, "ticker_column", "factor_name")
    is_chosen = source.options.ticker_column is not None
    if name is None or not (is_chosen or header.holds_text(name)):
        name = _repeating_key(table, header, names)
    if name is None:
        return None
    value = words.chosen_column(names, source, "value_column", "returns", "factor_return")
    if value is None and len(_numeric_columns(header, names, name)) != 1 and not is_chosen:
        # Beside a column such as a country, the numbers may be several factors.
        is_named = words.means(names[name], "factor_name")
        if not is_named or _repeating_key(table, header, names) != name:
            return None
    value = _only_numbers(header, names, source, name) if value is None else value
    description = f"long, factors named in {names[name]!r}, values in {names[value]!r}"
    return Layout(description, names, [Series("", header.date_column, value)], name)


def _headings(header: Header, source: Source) -> list[str]:
    """Of headings given in two languages, those that the user names, or the better known."""
    others = [row for row in header.rows[1:3] if words.means(row[header.date_column], "dates")]
    return max(
        [header.rows[0], *others],
        key=lambda row: (
            len(source.named_columns.intersection(map(str.casefold, row))),
            len(words.columns(row, "fields", "list_headings")),
        ),
    )


def _ticker_column(table: Table, header: Header, names: list[str]) -> int | None:
    if (ticker := words.find(names, "identifiers")) is not None:
        # TIC and ID are also tickers, heading a column of prices in a wide table.
        is_certain = key(names[ticker]) in _NEVER_A_STOCK
        return ticker if is_certain or _holds_codes(header, ticker) else None
    others = header.named(names)
    text = [i for i in others if header.holds_text(i) and key(names[i]) not in words.FIELDS]
    if len(others) == 2 and len(text) == 1:
        return text[0]
    recurring = _repeating_key(table, header, names)
    repeats = len({row[header.date_column] for row in header.sample}) < len(header.sample)
    leading = [column for column in text if column in others[:3]]
    return leading[0] if recurring is None and repeats and len(leading) == 1 else recurring


def _holds_codes(header: Header, column: int) -> bool:
    return header.holds_text(column) or all(
        _WHOLE_NUMBER.fullmatch(cell) or not (looks_numeric(cell) or looks_missing(cell))
        for cell in (row[column] for row in header.sample)
    )


def _repeating_key(table: Table, header: Header, names: list[str]) -> int | None:
    """Where dates repeat, the column whose few values tell each day's rows apart.

    The first rows cannot show that: in a file sorted by stock, they are all one stock's.
    """
    candidates = [
        column
        for column in header.named(names[:_WIDEST])
        if key(names[column]) not in words.FIELDS
        and names[column].casefold() not in table.source.named_columns
        and _holds_codes(header, column)
    ]
    if not candidates or header.width > _WIDEST:
        return None
    wanted = sorted([header.date_column, *candidates])
    body = table.body(header.first_row, header.width, wanted, wanted)
    days, day_codes = distinct(body.columns[header.date_column])
    is_filled = np.array(list(map(bool, days)))[day_codes]
    rows = int(is_filled.sum())
    ranks = {}
    for column in candidates if rows >= 1.5 * len(days) else ():
        texts, codes = distinct(body.columns[column])
        pairs = len(np.unique((day_codes.astype(np.int64) * len(texts) + codes)[is_filled]))
        # A volume also differs between rows, but does not come back day after day.
        recurs = 2 * len(texts) <= rows or (len(days) == 1 and header.holds_text(column))
        if recurs and pairs >= 0.9 * rows:
            ranks[column] = (any(" " in text for text in texts), len(texts))
    return min(ranks, key=ranks.__getitem__, default=None)


def _numeric_columns(header: Header, names: list[str], *taken: int | None) -> list[int]:
    return [i for i in header.named(names) if i not in taken and not header.holds_text(i)]


def _only_numbers(
    header: Header, names: list[str], source: Source, ticker: int, identifier: int | None = None
) -> int:
    rest = _numeric_columns(header, names, ticker, identifier)
    if not rest:
        raise source.no_data("has dates and tickers, but no column of numbers.")
    if len(rest) > 1:
        problem = f"which column holds the values of each {names[ticker]!r}?"
        raise source.in_doubt(problem, [names[column] for column in rest], "value_column")
    return rest[0]


def _without_shared_prefix(names: list[str]) -> list[str]:
    """`eod_close` is a close among `eod_open` and `eod_date`; a lone `log_return` is no return."""
    parts = [re.fullmatch(r"([^\W_]+)[._](.+)", name) for name in names]
    prefixes = [part[1] for part in parts if part and not words.means(part[1], "qualifier")]
    return [
        part[2]
        if part and prefixes.count(part[1]) >= 3 and not words.means(name, "fields")
        else name
        for name, part in zip(names, parts, strict=True)
    ]
