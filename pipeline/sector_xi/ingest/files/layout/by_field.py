"""Columns named Open, Close and so on: one stock, or several that the header names."""

import re
from collections import Counter

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import Layout, Ranks, Series
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table
from sector_xi.market.names import canonical_ticker, key

Split = dict[int, tuple[str, str]]
"""The stock, which is empty where the heading names none, and the field of each column."""

_TUPLE = re.compile(r"\('([^']*)', '([^']*)'\)")
_SEPARATOR = re.compile(r"[._ |]")
_TICKER = re.compile(r"[A-Z]{1,5}([.-][A-Z]+)?|\d+(\.[A-Z]+)?")
_OTHER_STOCK = re.compile(r"(\d+\.)?[A-Z][A-Z._ -]*")
# OPEN, HIGH and LOW are all tickers, so they prove nothing among many unknown headings.
_COLUMNS_PER_KNOWN = 8
_MOST_INDICATORS = 30
# Datastream's DPL# sets the decimals, #S and #T stop the padding, and ~U$ converts the currency.
_REQUEST = re.compile(
    r"(?:DPL#\(+)?(?P<code>[@\w:.&-]+)(?:~[^(]+)?"
    r"(?:\((?P<datatype>[A-Z]\w*)(?:#[ST])?\))?(?:~[^,)]+)?(?:\)?,\d+\))?"
)
_MARKET_PREFIX = re.compile(r"^@|^[A-Z]{1,2}:")


def by_field_layout(table: Table, header: Header, preferred: Ranks) -> Layout | None:
    """The stock is named in its heading, in a row above, or by the file."""
    source = table.source
    if (found := _field_row(header, source, preferred)) is None:
        return None
    level, usable = found
    row = _spread(header, level)
    unnamed = Counter(key(field) for name, field in usable.values() if not name)
    above = header.ticker_row or _ticker_row(header, level, max(unnamed.values(), default=1))
    fallback = words.ticker_from_file_name(source.name)
    dates = [i for i, cell in enumerate(row) if key(cell) in ("date", "dates")]
    dates = dates or [i for i, cell in enumerate(row) if key(cell) == "timestamp"]
    candidates = []
    for column, (name, field) in usable.items():
        name = name or next(filter(None, reversed(above[: column + 1])), fallback)
        date = max((i for i in dates if i < column), default=header.date_column)
        candidates.append(Series(canonical_ticker(name), date, column, field))
    chosen = _best_of_each(candidates, preferred)
    fields = name_some(dict.fromkeys(repr(series.field) for series in chosen))
    return Layout(f"columns by field, values in {fields}", row, chosen)


def datastream_layout(table: Table, header: Header, preferred: Ranks) -> Layout | None:
    """A `Code` row of requests such as `D:SAP(RI)` names stock and field."""
    source = table.source
    rows = [header.ticker_row] if header.ticker_row else header.rows[:6]
    if (row := next((row for row in rows if _is_requests(row, header)), None)) is None:
        return None
    # Without a datatype, Datastream gives the price.
    requested = [
        Series(request["code"], header.date_column, i, f"Datastream {request['datatype'] or 'P'}")
        for i in header.named(row)
        if (request := _REQUEST.fullmatch(row[i])) and not header.holds_text(i)
    ]
    ranks = preferred | {f"datastream{name}": rank for name, rank in preferred.items()}
    chosen = _best_of_each([one for one in requested if key(one.field) in ranks], ranks)
    if not chosen:
        problem = "no column is a return index (RI) or a price (P)."
        raise source.in_doubt(problem, (one.field.split()[1] for one in requested), "value_column")
    short = {one.name: _MARKET_PREFIX.sub("", one.name) for one in chosen}
    read = {header.date_column, *(one.value_column for one in requested if one.name in short)}
    named = {column for above in header.rows[:3] for column in header.named(above)}
    if unread := [f"column {column + 1}" for column in sorted(named - read)]:
        message = f"not read, being a failed request or no price: {name_some(unread)}."
        source.remark("skipped_columns", "warning", message)
    # `D:SAP` is SAP, unless another market has a SAP too.
    counts = Counter(short.values())
    names = {
        code: canonical_ticker(one if counts[one] == 1 else code) for code, one in short.items()
    }
    aliases = {
        canonical_ticker(text): names[one.name]
        for one in chosen
        for text in (one.name, row[one.value_column])
    }
    used = name_some(dict.fromkeys(one.field.split()[1] for one in chosen))
    series = [one._replace(name=names[one.name]) for one in chosen]
    return Layout(f"Datastream, values in {used}", row, series, aliases=aliases)


def _is_requests(row: list[str], header: Header) -> bool:
    """A wide table's `IBM(USD)` has the same shape, so a known datatype or the label must show."""
    cells = [row[column] for column in header.named(row)]
    if not any("(" in cell or _MARKET_PREFIX.match(cell) for cell in cells):
        return False
    requests = list(filter(None, map(_REQUEST.fullmatch, cells)))
    is_labelled = row[header.date_column] == "Code" and len(header.rows) > 1
    is_known = any(words.means(f"Datastream {one['datatype']}", "fields") for one in requests)
    return 2 * len(requests) > len(cells) and (is_labelled or is_known)


def _best_of_each(candidates: list[Series], preferred: Ranks) -> list[Series]:
    best: dict[str, str] = {}
    for series in sorted(candidates, key=lambda series: preferred[key(series.field)]):
        best.setdefault(series.name, key(series.field))
    return [series for series in candidates if key(series.field) == best[series.name]]


def _field_row(header: Header, source: Source, preferred: Ranks) -> tuple[int, Split] | None:
    """Which header row names the fields, and its columns that may hold the values."""
    is_of_stocks = source.role != "observations"
    without_values: list[str] = []
    for level in range(min(3, len(header.rows))):
        row = _spread(header, level)
        cells = {i: row[i] for i in header.named(row) if not words.means(row[i], "dates")}
        split = _split_headings(cells, preferred, source)
        known = sum(key(field) in words.FIELDS for _, field in split.values())
        usable = {i: parts for i, parts in split.items() if key(parts[1]) in preferred}
        is_fields = 2 * known >= len(cells) or _has_bars(cells)
        is_fields |= is_of_stocks and level == 0 and _has_own_close(cells)
        if usable and (is_fields or source.options.value_column):
            return level, usable
        if is_fields and known >= 3 and is_of_stocks:
            without_values = without_values or [field for _, field in split.values()]
    words.chosen_column(header.rows[0], source, "value_column")
    if without_values:
        problem = "no column is known as a closing price or a return."
        raise source.in_doubt(problem, without_values, "value_column")
    return None


def _has_bars(cells: dict[int, str]) -> bool:
    bars = sum(words.means(cell, "bar") for cell in cells.values())
    known = sum(key(cell) in words.FIELDS for cell in cells.values())
    return bars >= 3 and len(cells) <= _COLUMNS_PER_KNOWN * known


def _has_own_close(cells: dict[int, str]) -> bool:
    """A close beside its indicators. LAST and PRC may be stocks, as may any among many tickers."""
    closes = [cell for cell in cells.values() if words.means(cell, "prices")]
    tickers = sum(bool(_TICKER.fullmatch(cell.upper())) for cell in cells.values())
    is_among_tickers = tickers > max(_MOST_INDICATORS, 0.8 * len(cells))
    return not is_among_tickers and any(len(cell) > 4 or not cell.isascii() for cell in closes)


def _split_headings(cells: dict[int, str], preferred: Ranks, source: Source) -> Split:
    """`AAPL.Adjusted` and `Close_AAPL` name a stock and a field; `pre_close` names only a field."""
    fields = words.FIELDS | set(preferred)
    whole = {column: ("", cell) for column, cell in cells.items()}
    has_own_values = any(key(cell) in preferred for cell in cells.values())
    if has_own_values and _has_bars(cells):
        return whole

    def reading(field_first: bool) -> Split:
        split = {i: _split(cell, fields, field_first) or whole[i] for i, cell in cells.items()}
        plain = {column for column, cell in cells.items() if key(cell) in fields}
        if has_own_values:
            # Beside a plain `Close`, `SPY Close` is another stock, and `Close_MA5` is not.
            plain |= {i for i, (name, _) in split.items() if not _OTHER_STOCK.fullmatch(name)}
            plain |= {i for i, (name, _) in split.items() if key(name) in fields}
        elif sum(bool(split[column][0]) for column in split.keys() - plain) > 1:
            # Among other stocks' columns, `PRE.Close` is the close of PRE.
            return split
        return split | {column: whole[column] for column in plain}

    def known(split: Split) -> list[str]:
        return [key(field) for _, field in split.values() if key(field) in fields]

    def fit(split: Split) -> tuple[int, int]:
        return len(known(split)), sum(field in preferred for field in known(split))

    last = reading(field_first=False)
    first = reading(field_first=True)
    # In a table of any variables, `return_1` and `return_2` are two of them, under those names.
    is_plausible = source.role != "observations" or len(set(known(first))) > 2
    return first if is_plausible and fit(first) > fit(last) else last


def _split(cell: str, fields: frozenset[str], field_first: bool) -> tuple[str, str] | None:
    """The stock and the longest field that a heading can be cut into."""
    cuts = [(cell[: at.start()], cell[at.end() :]) for at in _SEPARATOR.finditer(cell)]
    if pair := _TUPLE.fullmatch(cell):
        cuts = [(pair[1], pair[2])]
    if field_first:
        cuts = [(after, before) for before, after in reversed(cuts)]
    known = ((name.strip("_ |"), field) for name, field in cuts if key(field) in fields)
    return next((cut for cut in known if cut[0]), None)


def _spread(header: Header, level: int) -> list[str]:
    """A header row in which a label written once, as in a merged cell, covers the names below."""
    row = list(header.rows[level])
    for column in range(header.date_column + 2, len(row)):
        if not row[column] and any(below[column] for below in header.rows[:level]):
            row[column] = row[column - 1]
    return row


def _ticker_row(header: Header, level: int, stocks: int) -> list[str]:
    """The header row that names the stocks, if any. `stocks` is how often a field recurs."""
    unlabelled = []
    for number, row in enumerate(header.rows[:6]):
        cells = [cell for cell in row if cell and not words.means(cell, "dates")]
        is_fields = all(key(cell) in words.FIELDS for cell in cells)
        if number == level or is_fields or words.means(row[0], "attribute_row"):
            continue
        if key(row[0]) in ("ticker", "symbols") or cells[0].lower().endswith("equity"):
            return row
        if stocks > 1 and len(set(cells)) > max(1, 0.75 * stocks):
            unlabelled.append(row)
    coded = [row for row in unlabelled if words.means(row[0], "codes")]
    return next(iter(coded or unlabelled), [])
