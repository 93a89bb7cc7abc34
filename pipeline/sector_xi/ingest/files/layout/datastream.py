"""Datastream's time series requests: a `Code` row such as `D:SAP(RI)` names stock and field."""

import re
from collections import Counter

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import (
    Layout,
    Series,
    in_doubt,
    named_columns,
    preferred_fields,
)
from sector_xi.ingest.files.tables import Table
from sector_xi.market.names import canonical_ticker
from sector_xi.market.units import Kind

# DPL# sets the decimals, #S and #T stop the padding, and ~U$ converts the currency.
_REQUEST = re.compile(
    r"(?:DPL#\(+)?(?P<code>[@\w:.&-]+)(?:~[^(]+)?"
    r"(?:\((?P<datatype>[A-Z]\w*)(?:#[ST])?\))?(?:~[^,)]+)?(?:\)?,\d+\))?"
)
_MARKET_PREFIX = re.compile(r"^@|^[A-Z]{1,2}:")


def datastream_layout(table: Table, header: Header, expect: Kind | None) -> Layout | None:
    source = table.source
    row = header.ticker_row or next(
        (row for row in header.rows[:6] if _is_codes(row, header)), None
    )
    if row is None or not _is_codes(row, header):
        return None
    numeric = [column for column in named_columns(row, header) if not header.holds_text(column)]
    requests = {column: _REQUEST.fullmatch(row[column]) for column in numeric}
    codes = {column: request["code"] for column, request in requests.items() if request}
    # Without a datatype, Datastream gives the price.
    datatypes = {c: request["datatype"] or "P" for c, request in requests.items() if request}
    preferred = preferred_fields(source, expect)
    ranks = {
        column: preferred.index(key)
        for column, datatype in datatypes.items()
        for key in (words.key(f"Datastream {datatype}"), datatype.lower())
        if key in preferred
    }
    if not ranks:
        problem = "no column is a return index (RI) or a price (P)."
        raise in_doubt(source, problem, list(datatypes.values()), "value_column")
    best: dict[str, int] = {}
    for column in sorted(ranks, key=ranks.__getitem__):
        best.setdefault(codes[column], ranks[column])
    chosen = [column for column, rank in ranks.items() if rank == best[codes[column]]]

    names = _short_names(list(best))
    unread = [
        f"column {column + 1}"
        for column in range(header.width)
        if column != header.date_column
        and codes.get(column) not in best
        and any(above[column] for above in header.rows[:3])
    ]
    if unread:
        message = f"not read, being a failed request or no price: {name_some(unread)}."
        source.remark("skipped_columns", "warning", message)
    series = [
        Series(names[codes[c]], header.date_column, c, f"Datastream {datatypes[c]}") for c in chosen
    ]
    aliases = {
        canonical_ticker(text): names[codes[c]] for c in chosen for text in (codes[c], row[c])
    }
    used = name_some(dict.fromkeys(datatypes[column] for column in chosen))
    return Layout(f"Datastream, values in {used}", row, series, aliases=aliases)


def _is_codes(row: list[str], header: Header) -> bool:
    """A wide table's `IBM(USD)` has the same shape, so a known datatype or the label must show."""
    cells = [row[column] for column in named_columns(row, header)]
    if not any("(" in cell or _MARKET_PREFIX.match(cell) for cell in cells):
        return False
    requests = [request for cell in cells if (request := _REQUEST.fullmatch(cell))]
    is_labelled = row[header.date_column] == "Code" and len(header.rows) > 1
    is_known = any(words.key(f"Datastream {one['datatype']}") in words.FIELDS for one in requests)
    return 2 * len(requests) > len(cells) and (is_labelled or is_known)


def _short_names(codes: list[str]) -> dict[str, str]:
    """`D:SAP` is SAP, unless another market has a SAP too."""
    short = {code: _MARKET_PREFIX.sub("", code) for code in codes}
    counts = Counter(short.values())
    return {c: canonical_ticker(name if counts[name] == 1 else c) for c, name in short.items()}
