"""Decide which columns of a dated table hold which stock's values.

A table is long, with a column of tickers; or has columns by field, such as Open and Close; or else
is wide, with a column for each stock.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.header import DatedTable
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.tables import distinct
from sector_xi.market.names import canonical_ticker, key
from sector_xi.market.units import Kind

Ranks = dict[str, int]
"""The keys of the headings that may hold the values, each with its place in the preference."""
Parts = dict[int, tuple[str, str]]
"""By column, the stock and the field in its heading. The stock is empty where it names none."""

# A table with more columns than this, and no known heading for its tickers, is wide.
_WIDEST_LONG = 100
# OPEN, HIGH and LOW are all tickers, so they prove nothing among many unknown headings.
_COLUMNS_PER_KNOWN = 8
_MOST_INDICATORS = 30
_NEVER_A_STOCK = words.ranks("ticker", "permanent_id").keys() - {"tic", "ric"}
_TICKER = re.compile(r"[A-Z]{1,5}([.-][A-Z]+)?|\d+(\.[A-Z]+)?")
_OTHER_STOCK = re.compile(r"(\d+\.)?[A-Z][A-Z._ -]*")
# Datastream's DPL# sets the decimals, #S and #T stop the padding, and ~U$ converts the currency.
_REQUEST = re.compile(
    r"(?:DPL#\(+)?(?P<code>[@\w:.&-]+)(?:~[^(]+)?"
    r"(?:\((?P<datatype>[A-Z]\w*)(?:#[ST])?\))?(?:~[^,)]+)?(?:\)?,\d+\))?"
)
_MARKET_PREFIX = re.compile(r"^@|^[A-Z]{1,2}:")
_ADJUSTED_BY = {
    "returns": ["delisting_return"],
    "price": ["split_ratio"],
    "close": ["delisting_return", *words.ADJUSTMENTS],
}


class Series(NamedTuple):
    name: str
    date_column: int
    value_column: int
    field: str = ""
    """The vendor's name for the value, where the table has one."""


@dataclass(frozen=True)
class Layout:
    description: str
    headings: list[str]
    """The header row by which settings name a column."""
    series: list[Series]
    ticker_column: int | None = None
    """Set in a long table, whose one series holds every stock."""
    id_column: int | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    """The stocks' names, by the longer codes that the header has for them."""

    def holds(self, *meanings: str) -> bool:
        """Whether all values have one of these meanings."""
        return all(words.means(series.field, *meanings) for series in self.series)

    @property
    def is_wide(self) -> bool:
        """Whether the headings themselves were taken for the stocks' names."""
        return self.ticker_column is None and not any(series.field for series in self.series)

    @property
    def kind(self) -> Kind | None:
        if self.holds("returns", "in_percent"):
            return "returns"
        return "prices" if self.holds("prices") else None

    @cached_property
    def adjustments(self) -> dict[str, int]:
        """The columns that correct the values, by their meaning."""
        kinds = [kind for kind in _ADJUSTED_BY if len(self.series) == 1 and self.holds(kind)]
        found = {}
        for meaning in (meaning for kind in kinds for meaning in _ADJUSTED_BY[kind]):
            if columns := words.columns(self.headings, meaning):
                # RETX goes with DLRETX.
                value = key(self.series[0].field)
                own = [i for i in columns if key(self.headings[i]).endswith(value)]
                found[meaning] = (own or columns)[0]
        return found


def find_layout(table: DatedTable, expect: Kind | None) -> Layout:
    """Adjusted prices or returns, as `expect` says, come before plain closes."""
    if table.source.role == "factors":
        return _long_factors(table) or _wide(table)
    ranks = words.ranks("returns" if expect == "returns" else "adjusted", "returns", "prices")
    if chosen := table.source.options.value_column:
        ranks = {key(chosen): 0}
    found = (attempt(table, ranks) for attempt in (_long, _datastream, _by_field))
    return next(filter(None, found), None) or _wide(table)


def _long(table: DatedTable, ranks: Ranks) -> Layout | None:
    """A permanent id, where there is one, keeps a stock together when its ticker changes."""
    names = _long_headings(table)
    ticker = _ticker_column(table, names)
    if ticker is None or ticker == table.date_column:
        return None
    identifier = words.find(names, "permanent_id")
    fields = _without_shared_prefix(names)
    known = [i for i, field in enumerate(fields) if key(field) in ranks]
    value = words.chosen_column(names, table.source, "value_column")
    if value is None and known:
        value = min(known, key=lambda column: ranks[key(fields[column])])
    if value is None:
        value = _only_numbers(table, names, ticker, identifier)
    is_apart = identifier != ticker and table.source.options.ticker_column is None
    description = f"long, tickers in {names[ticker]!r}, values in {names[value]!r}"
    series = Series("", table.date_column, value, fields[value])
    return Layout(description, names, [series], ticker, identifier if is_apart else None)


def _long_factors(table: DatedTable) -> Layout | None:
    """A row for each factor and day, as Jensen, Kelly and Pedersen publish theirs."""
    names = _long_headings(table)
    name = words.chosen_column(names, table.source, "ticker_column", "factor_name")
    is_chosen = table.source.options.ticker_column is not None
    if name is None or not (is_chosen or table.holds_text(name)):
        name = _repeating_key(table, names)
    if name is None:
        return None
    value = words.chosen_column(names, table.source, "value_column", "returns", "factor_return")
    if value is None and len(_numeric_columns(table, names, name)) != 1 and not is_chosen:
        # Beside a column such as a country, the numbers may be several factors.
        is_named = words.means(names[name], "factor_name")
        if not is_named or _repeating_key(table, names) != name:
            return None
    value = _only_numbers(table, names, name) if value is None else value
    description = f"long, factors named in {names[name]!r}, values in {names[value]!r}"
    return Layout(description, names, [Series("", table.date_column, value)], name)


def _long_headings(table: DatedTable) -> list[str]:
    """Of headings given in two languages, those that the user names, or the better known."""

    def fit(row: list[str]) -> tuple[int, int]:
        named = sum(map(table.source.options.names, row))
        return named, len(words.columns(row, "fields", "list_headings"))

    others = [row for row in table.header[1:3] if words.means(row[table.date_column], "dates")]
    return max(table.header[0], *others, key=fit) if others else table.header[0]


def _ticker_column(table: DatedTable, names: list[str]) -> int | None:
    ticker = words.chosen_column(names, table.source, "ticker_column", "identifiers")
    if ticker is not None:
        # TIC and ID are also tickers, heading a column of prices in a wide table.
        is_certain = table.source.options.ticker_column or key(names[ticker]) in _NEVER_A_STOCK
        return ticker if is_certain or _holds_codes(table, ticker) else None
    others = table.named(names)
    text = [i for i in others[:3] if table.holds_text(i) and key(names[i]) not in words.FIELDS]
    if len(others) == 2 and len(text) == 1:
        return text[0]
    recurring = _repeating_key(table, names)
    repeats = len({row[table.date_column] for row in table.sample}) < len(table.sample)
    return text[0] if recurring is None and repeats and len(text) == 1 else recurring


def _holds_codes(table: DatedTable, column: int) -> bool:
    """Text or whole numbers, and no gaps among numbers."""
    return table.holds_text(column) or all(
        re.fullmatch(r"\d+(\.0)?", cell) or not (looks_numeric(cell) or looks_missing(cell))
        for cell in (row[column] for row in table.sample)
    )


def _repeating_key(table: DatedTable, names: list[str]) -> int | None:
    """Where dates repeat, the column whose few values tell each day's rows apart.

    The first rows cannot show that: in a file sorted by stock, they are all one stock's.
    """
    unknown = [i for i in table.named(names[:_WIDEST_LONG]) if key(names[i]) not in words.FIELDS]
    unnamed = [i for i in unknown if not table.source.options.names(names[i])]
    candidates = [i for i in unnamed if _holds_codes(table, i)]
    if not candidates or table.width > _WIDEST_LONG:
        return None
    body = table.body([table.date_column, *candidates])
    days, day_codes = distinct(body.columns[table.date_column])
    is_filled = np.array(list(map(bool, days)))[day_codes]
    rows = int(is_filled.sum())
    ranks = {}
    for column in candidates if rows >= 1.5 * len(days) else ():
        texts, codes = distinct(body.columns[column])
        pairs = len(np.unique((day_codes.astype(np.int64) * len(texts) + codes)[is_filled]))
        # A volume also differs between rows, but does not come back day after day.
        recurs = 2 * len(texts) <= rows or (len(days) == 1 and table.holds_text(column))
        if recurs and pairs >= 0.9 * rows:
            ranks[column] = (any(" " in text for text in texts), len(texts))
    return min(ranks, key=ranks.__getitem__, default=None)


def _numeric_columns(table: DatedTable, names: list[str], *taken: int | None) -> list[int]:
    return [i for i in table.named(names) if i not in taken and not table.holds_text(i)]


def _only_numbers(table: DatedTable, names: list[str], ticker: int, id_: int | None = None) -> int:
    rest = _numeric_columns(table, names, ticker, id_)
    if not rest:
        raise table.source.no_data("has dates and tickers, but no column of numbers.")
    if len(rest) > 1:
        problem = f"which column holds the values of each {names[ticker]!r}?"
        raise table.source.in_doubt(problem, [names[column] for column in rest])
    return rest[0]


def _without_shared_prefix(names: list[str]) -> list[str]:
    """`eod_close` is a close among `eod_open` and `eod_date`; a lone `log_return` is no return."""
    parts = [part for name in names if (part := re.fullmatch(r"([^\W_]+)[._](.+)", name))]
    prefixes = Counter(part[1] for part in parts if not words.means(part[1], "qualifier"))
    short = {part[0]: part[2] for part in parts if prefixes[part[1]] >= 3}
    return [name if words.means(name, "fields") else short.get(name, name) for name in names]


def _datastream(table: DatedTable, ranks: Ranks) -> Layout | None:
    """A `Code` row of requests such as `D:SAP(RI)` names stock and field."""
    rows = [table.ticker_row] if table.ticker_row else table.header[:6]
    if (row := next((row for row in rows if _holds_requests(table, row)), None)) is None:
        return None
    # Without a datatype, Datastream gives the price.
    requested = [
        Series(request["code"], table.date_column, i, f"Datastream {request['datatype'] or 'P'}")
        for i in table.named(row)
        if (request := _REQUEST.fullmatch(row[i])) and not table.holds_text(i)
    ]
    ranks = ranks | {f"datastream{name}": rank for name, rank in ranks.items()}
    chosen = _best_of_each([one for one in requested if key(one.field) in ranks], ranks)
    if not chosen:
        problem = "no column is a return index (RI) or a price (P)."
        raise table.source.in_doubt(problem, (one.field.split()[1] for one in requested))
    short = {one.name: _MARKET_PREFIX.sub("", one.name) for one in chosen}
    read = {one.value_column for one in requested if one.name in short}
    named = {column for above in table.header[:3] for column in table.named(above)}
    if unread := [f"column {column + 1}" for column in sorted(named - read)]:
        message = f"not read, being a failed request or no price: {name_some(unread)}."
        table.source.remark("skipped_columns", "warning", message)
    counts = Counter(short.values())
    series = []
    aliases: dict[str, str] = {}
    for one in chosen:
        # `D:SAP` is SAP, unless another market has a SAP too.
        name = canonical_ticker(short[one.name] if counts[short[one.name]] == 1 else one.name)
        series.append(one._replace(name=name))
        aliases |= {canonical_ticker(code): name for code in (one.name, row[one.value_column])}
    used = name_some(dict.fromkeys(one.field.split()[1] for one in chosen))
    return Layout(f"Datastream, values in {used}", row, series, aliases=aliases)


def _holds_requests(table: DatedTable, row: list[str]) -> bool:
    """A wide table's `IBM(USD)` has the same shape, so a known datatype or the label must show."""
    cells = [row[column] for column in table.named(row)]
    if not any("(" in cell or _MARKET_PREFIX.match(cell) for cell in cells):
        return False
    requests = list(filter(None, map(_REQUEST.fullmatch, cells)))
    is_labelled = row[table.date_column] == "Code" and len(table.header) > 1
    is_known = any(words.means(f"Datastream {one['datatype']}", "fields") for one in requests)
    return 2 * len(requests) > len(cells) and (is_labelled or is_known)


def _best_of_each(candidates: list[Series], ranks: Ranks) -> list[Series]:
    best: dict[str, str] = {}
    for series in sorted(candidates, key=lambda series: ranks[key(series.field)]):
        best.setdefault(series.name, key(series.field))
    return [series for series in candidates if key(series.field) == best[series.name]]


def _by_field(table: DatedTable, ranks: Ranks) -> Layout | None:
    """One of the three nearest header rows names the fields."""
    source = table.source
    is_of_stocks = source.role != "observations"
    without_values: list[str] = []
    for level, row in enumerate(map(list, table.header[:3])):
        # A label written once, as in a merged cell, covers the names below it.
        for column in range(table.date_column + 2, len(row)):
            if not row[column] and any(below[column] for below in table.header[:level]):
                row[column] = row[column - 1]
        cells = {i: row[i] for i in table.named(row) if not words.means(row[i], "dates")}
        parts = _stocks_and_fields(cells, ranks, is_of_stocks)
        known = sum(key(field) in words.FIELDS for _, field in parts.values())
        usable = {i: (name, field) for i, (name, field) in parts.items() if key(field) in ranks}
        is_fields = 2 * known >= len(cells) or _has_bars(cells)
        is_fields |= is_of_stocks and level == 0 and _has_own_close(cells)
        if usable and (is_fields or source.options.value_column):
            chosen = _best_of_each(_named_series(table, level, row, usable), ranks)
            fields = name_some(dict.fromkeys(repr(series.field) for series in chosen))
            return Layout(f"columns by field, values in {fields}", row, chosen)
        if is_fields and known >= 3 and is_of_stocks:
            without_values = without_values or [field for _, field in parts.values()]
    # A `value_column` that is in no heading is an error.
    words.chosen_column(table.header[0], source, "value_column")
    if without_values:
        raise source.in_doubt("no column is known as a closing price or a return.", without_values)
    return None


def _named_series(table: DatedTable, level: int, row: list[str], parts: Parts) -> list[Series]:
    """The stock is named in its heading, in another header row, or by the file."""
    unnamed = Counter(key(field) for name, field in parts.values() if not name)
    tickers = table.ticker_row or _ticker_row(table, level, max(unnamed.values(), default=1))
    of_file = words.ticker_from_file_name(table.source.name)
    dates = [i for i, cell in enumerate(row) if key(cell) in ("date", "dates")]
    dates = dates or [i for i, cell in enumerate(row) if key(cell) == "timestamp"]
    series = []
    for column, (name, heading) in parts.items():
        name = name or next(filter(None, reversed(tickers[: column + 1])), of_file)
        date = max((i for i in dates if i < column), default=table.date_column)
        series.append(Series(canonical_ticker(name), date, column, heading))
    return series


def _ticker_row(table: DatedTable, level: int, stocks: int) -> list[str]:
    """The header row that names the stocks, if any. `stocks` is how often a field recurs."""
    unlabelled = []
    for number, row in enumerate(table.header[:6]):
        cells = [cell for cell in row if cell and not words.means(cell, "dates")]
        is_fields = all(key(cell) in words.FIELDS for cell in cells)
        if number == level or is_fields or words.means(row[0], "attribute_row"):
            continue
        labels = {key(row[0]), key(row[table.date_column])}
        if labels & {"ticker", "symbols"} or cells[0].lower().endswith("equity"):
            return row
        if stocks > 1 and len(set(cells)) > max(1, 0.75 * stocks):
            unlabelled.append(row)
    return max(unlabelled, key=lambda row: words.means(row[0], "codes"), default=[])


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


def _stocks_and_fields(cells: dict[int, str], ranks: Ranks, is_of_stocks: bool) -> Parts:
    """`AAPL.Adjusted` and `Close_AAPL` name a stock and a field; `pre_close` names only a field."""
    fields = words.FIELDS | set(ranks)
    whole = {column: ("", cell) for column, cell in cells.items()}
    has_own_values = any(key(cell) in ranks for cell in cells.values())
    if has_own_values and _has_bars(cells):
        return whole

    def reading(field_first: bool) -> Parts:
        parts = {i: _cut(cell, fields, field_first) for i, cell in cells.items()}
        plain = {column for column, cell in cells.items() if key(cell) in fields}
        if has_own_values:
            # Beside a plain `Close`, `SPY Close` is another stock, and `Close_MA5` is not.
            plain |= {i for i, (name, _) in parts.items() if not _OTHER_STOCK.fullmatch(name)}
            plain |= {i for i, (name, _) in parts.items() if key(name) in fields}
        elif sum(bool(parts[column][0]) for column in parts.keys() - plain) > 1:
            # Among other stocks' columns, `PRE.Close` is the close of PRE.
            return parts
        return parts | {column: whole[column] for column in plain}

    def known(parts: Parts) -> list[str]:
        return [key(field) for _, field in parts.values() if key(field) in fields]

    def fit(parts: Parts) -> tuple[int, int]:
        return len(known(parts)), sum(field in ranks for field in known(parts))

    last = reading(field_first=False)
    first = reading(field_first=True)
    # In a table of any variables, `return_1` and `return_2` are two of them, under those names.
    return max(last, first, key=fit) if is_of_stocks or len(set(known(first))) > 2 else last


def _cut(cell: str, fields: set[str], field_first: bool) -> tuple[str, str]:
    """The stock and the longest field that a heading can be cut into."""
    cuts = [(cell[: at.start()], cell[at.end() :]) for at in re.finditer(r"[._ |]", cell)]
    cuts = re.findall(r"^\('([^']*)', '([^']*)'\)$", cell) or cuts
    if field_first:
        cuts = [(after, before) for before, after in reversed(cuts)]
    known = ((name.strip("_ |"), field) for name, field in cuts if key(field) in fields)
    return next((cut for cut in known if cut[0]), ("", cell))


def _wide(table: DatedTable) -> Layout:
    """Each series may have its own dates before it."""
    source = table.source
    nearest = next(filter(table.named, table.header), table.header[0])
    dates = {i for i in range(len(nearest)) if _holds_dates(table, nearest, i)}
    columns = [column for column in table.named(nearest) if column not in dates]
    names = table.ticker_row or _names_row(table, nearest, columns)
    filtered = {name.casefold() for name in source.options.wanted_rows()}
    series = []
    skipped = []
    date = table.date_column
    for column, name in enumerate(names):
        if column in dates:
            date = column
        elif name.casefold() in filtered:
            continue
        elif not re.fullmatch(r"(Unnamed: \d+)?", name) and not table.holds_text(column):
            series.append(Series(name, date, column))
        elif any(table.cells(column)):
            skipped.append(f"{name or 'unnamed'} (column {column + 1})")
    if not series:
        raise source.no_data("has dates, but no named column of numbers.")
    if source.role not in ("factors", "observations") and _is_one_stock(table, series):
        problem = "these seem to be the fields of one stock, under headings that are not known."
        raise source.in_doubt(problem, names)
    if skipped:
        message = f"not read, being text or unnamed: {name_some(skipped)}."
        source.remark("skipped_columns", "warning", message)
    named = "" if names is nearest else f", named in row {table.file.head.index(names) + 1}"
    return Layout(f"wide, a column for each series{named}", names, series)


def _names_row(table: DatedTable, nearest: list[str], columns: list[int]) -> list[str]:
    """The nearest header row, unless it gives each column's currency or field."""

    def names_each(row: list[str]) -> bool:
        cells = [row[column] for column in columns]
        names = [cell for cell in cells if not looks_missing(cell)]
        is_full = sum(map(bool, cells)) > 0.75 * len(cells)
        is_distinct = len(set(names)) > 0.75 * len(names)
        is_currencies = len(cells) > 1 and set(cells) <= set(words.written("currencies"))
        is_attribute = words.means(row[table.date_column], "attribute_row")
        return is_full and is_distinct and not (is_currencies or is_attribute)

    candidates = list(filter(names_each, table.header[:6]))
    if nearest in candidates and words.means(nearest[table.date_column], "dates"):
        return nearest
    fields = [nearest[column] for column in columns]
    has_other_rows = any(row is not nearest and table.named(row) for row in table.header[:6])
    if not candidates and has_other_rows and len(set(fields)) <= len(fields) / 2:
        problem = "the header has several rows, and no known field in them."
        raise table.source.in_doubt(problem, fields)
    coded = [row for row in candidates if words.means(row[table.date_column], "codes")]
    return [*coded, *candidates, nearest][0]


def _holds_dates(table: DatedTable, names: list[str], column: int) -> bool:
    """Columns of dates are all headed alike."""
    name = re.sub(r"^Unnamed: \d+$|\.\d+$", "", names[column])
    cells = list(table.cells(column)) if key(name) == key(names[table.date_column]) else []
    is_dated = all(looks_like_date(cell, table.source, counts=bool(name)) for cell in cells)
    return column == table.date_column or (bool(cells) and is_dated)


def _is_one_stock(table: DatedTable, series: list[Series]) -> bool:
    """Whether the numbers are prices beside their change in percent, or open, high, low, close."""
    if len(series) > 12:
        return False
    columns = [[row[one.value_column] for row in table.sample] for one in series]
    levels = [
        [_rough_number(cell) for cell in column]
        for column in columns
        if all(looks_numeric(cell) and not re.search("[-%]", cell) for cell in column)
    ]
    if len(levels) >= 3 and any("%" in cell for column in columns for cell in column):
        return True
    if len(table.sample) < 8 or all(re.fullmatch(r"[A-Z\d.-]{1,5}", one.name) for one in series):
        return False
    # Two columns enclose the others every day, and those keep changing places. Stocks do not.
    for low, one, other, high in combinations(sorted(map(np.array, levels), key=np.mean), 4):
        encloses = ((low <= np.minimum(one, other)) & (high >= np.maximum(one, other))).all()
        is_narrow = (low > 0).all() and np.median(high / low) < 1.15
        if encloses and is_narrow and np.mean(np.diff(one > other)) > 0.25:
            return True
    return False


def _rough_number(cell: str) -> float:
    """Good enough to compare the cells of one row, which are all written alike."""
    whole, _, fraction = re.sub(r"[^\d.]", "", cell.replace(",", ".")).rpartition(".")
    return float(f"{whole.replace('.', '')}.{fraction}0" if whole else fraction or 0)
