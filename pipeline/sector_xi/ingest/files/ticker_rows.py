"""Tables with a row for each ticker: find the header, then take columns by meaning."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sector_xi.arrays import Floats, Mask
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.containers import single_table
from sector_xi.ingest.files.dates import looks_like_date, parse_dates
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric, parse_numbers
from sector_xi.ingest.files.selection import is_wanted
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Body, Table, distinct, texts_of
from sector_xi.market.names import canonical_ticker


@dataclass(frozen=True)
class TickerRows:
    """The rows below a list's header, as text."""

    table: Table
    header: list[str]
    ticker_column: int
    cells: pd.DataFrame
    """Text, indexed by row of the file."""

    @property
    def tickers(self) -> list[str]:
        return self.mapped(self.ticker_column, canonical_ticker).tolist()

    def mapped(self, column: int | None, meaning: Callable[[str], Any]) -> pd.Series:
        """The `meaning` of each cell, worked out once for each distinct text."""
        if column is None:
            return pd.Series(meaning(""), self.cells.index)
        codes, texts = pd.factorize(self.cells[column])
        found = pd.Series([meaning(""), *map(meaning, texts.tolist())])
        return found.take(codes + 1).set_axis(self.cells.index)

    def place(self, position: int) -> str:
        return self.table.place(int(self.cells.index[position]))

    def error(self, problem: str, position: int) -> InputError:
        return self.table.source.error(problem, self.place(position))

    def texts(self, column: int | None) -> list[str]:
        return [""] * len(self.cells) if column is None else self.cells[column].tolist()

    def shares(self) -> Mask:
        """The rows that are stocks, and not a fund's cash, futures or currencies."""
        is_share = ~self.cells[self.ticker_column].isin(["-", "--"]).to_numpy()
        asset_class = words.find(self.header, words.ASSET_CLASS)
        # A user's own group may be called Cash; only a fund's export also has asset classes.
        if asset_class is not None:
            for column in (asset_class, words.find(self.header, words.SECTOR)):
                is_share &= [words.key(text) not in words.NOT_SHARES for text in self.texts(column)]
        return is_share

    def only(self, rows: Mask) -> "TickerRows":
        return replace(self, cells=self.cells[rows])

    def wanted(self) -> "TickerRows":
        """The rows that `keep_rows` accepts."""
        listed = self
        source = self.table.source
        for name, values in source.options.wanted_rows().items():
            column = words.named_column(self.header, name, source, "keep_rows")
            listed = listed.only(is_wanted(listed.texts(column), values, name, source))
        return listed

    def without(self, skipped: Mask, what: str, action: Action = "note") -> "TickerRows":
        """The other rows, with a remark on where the `skipped` ones are."""
        if skipped.any():
            places = name_some(map(self.table.place, self.cells.index[skipped]), 3)
            message = f"skipped {skipped.sum()} {what}: {places}."
            self.table.source.remark("skipped_rows", action, message)
        return self.only(~skipped)

    def warn_of_long_rows(self, overlong: Sequence[int]) -> None:
        """`overlong` are the file's rows that have more fields than the header."""
        if places := [self.table.place(row) for row in overlong if row in self.cells.index]:
            self.table.source.remark(
                "long_rows",
                "warning",
                f"more fields than the header at {name_some(places, 5)}. "
                "The extra ones are ignored; check that no name holds an unquoted separator.",
            )

    def value_column(self, names: Sequence[str], what: str) -> int:
        """The column set by the user, named as usual, or the only one left."""
        source = self.table.source
        column = words.chosen_column(self.header, source, "value_column", names)
        if column is not None:
            return column
        taken = (*words.START, *words.END, *words.DATE, *words.TICKER)
        rest = [i for i, name in enumerate(self.header) if name and words.key(name) not in taken]
        rest = [i for i in rest if i != self.ticker_column]
        if len(rest) != 1:
            raise source.error(
                f"which of {name_some(filter(None, self.header), 12)} holds the {what}? "
                f"Set {source.setting('value_column')}."
            )
        return rest[0]

    def dates(self, *columns: int | None) -> list[pd.DatetimeIndex]:
        """Several columns at once, so that all settle the order of day and month. NaT if empty."""
        texts, codes = distinct(pa.array([t for c in columns for t in self.texts(c)], pa.string()))
        source = self.table.source

        def position(code: int) -> int:
            return int((codes == code).argmax()) % len(self.cells)

        days = parse_dates(texts, source, lambda code: self.place(position(code)), series=False)
        for code in np.flatnonzero(np.isnat(days)).tolist():
            if not (looks_missing(texts[code]) or words.key(texts[code]) in words.OPEN_END):
                advice = f"Mend it, or set {source.setting('date_format')}."
                raise self.error(f"{texts[code]!r} is not a date. {advice}", position(code))
        stamps = days[codes].astype("datetime64[ns]").reshape(len(columns), len(self.cells))
        return [pd.DatetimeIndex(column) for column in stamps]

    def holds_dates(self, column: int) -> bool:
        texts = [text for text in self.cells[column].unique() if not looks_missing(text)]
        return bool(texts) and all(looks_like_date(text, self.table.source) for text in texts)

    def amounts(self, column: int) -> Floats:
        """Numbers that may end in K, M, B or T."""
        text = pa.array([cell or None for cell in self.texts(column)], pa.string())
        return parse_numbers([text], self.table, self.place, magnitudes=True).values

    def fraction(self, column: int | None, position: int) -> float:
        """A decimal, or percent where the cell says so: a hand-kept file may mix the two."""
        text = "" if column is None else self.cells[column].iloc[position]
        cell = pa.array([text or None], pa.string())
        values, percent = parse_numbers([cell], self.table, lambda _: self.place(position))
        return float(values[0]) / (
            100 if percent or self.table.source.options.unit == "percent" else 1
        )


@contextmanager
def open_ticker_rows(source: Source, allow_empty: bool = False) -> Iterator[TickerRows]:
    with single_table(source) as table:
        first_row, header, ticker = find_list_header(table)
        columns = list(range(len(header)))
        if not any(map(any, table.head[first_row:])):
            if not allow_empty:
                raise source.error("has a header and no rows.")
            yield TickerRows(table, header, ticker, pd.DataFrame(columns=columns))
            return
        body = table.body(first_row, len(header), columns)
        listed = _without_notes(TickerRows(table, header, ticker, as_text(body))).wanted()
        if listed.cells.empty and not allow_empty:
            raise source.error(f"the column {header[ticker]!r} holds no ticker.")
        listed.warn_of_long_rows([row + first_row for row in body.overlong])
        yield listed


def as_text(body: Body) -> pd.DataFrame:
    """A body's cells, indexed by row of the file."""
    decoded = {number: texts_of(column) for number, column in body.columns.items()}
    cells = pd.DataFrame(decoded, dtype="str")
    return cells.set_axis(cells.index + body.first_row)


def find_list_header(table: Table) -> tuple[int, list[str], int]:
    """The first row of data, the headings, and the column of the tickers."""
    source, chosen = table.source, table.source.options.ticker_column
    lists = words.headings("members") if source.role == "membership" else ()
    names = [words.key(chosen)] if chosen else (*words.TICKER, *lists)
    filled = [row for row in table.head if any(row)]
    several = sum(sum(map(bool, row)) > 1 for row in filled) > len(filled) / 2
    candidates = [
        (number, column)
        for number, row in enumerate(table.head)
        if (column := words.find(row, names)) is not None
        and (sum(map(bool, row)) > 1 or not several)
    ]
    if candidates:
        number, column = max(candidates, key=lambda found: _likeness(table, found[0]))
        row = table.head[number]
        width = max(i for i, cell in enumerate(row) if cell) + 1
        # A title such as `Stock,-` is far narrower than the table below it.
        if 2 * width > _usual_width(table.head[number:]) or _likeness(table, number)[1] > 1:
            return below_header(table.head, number, column), row[:width], column
    if not chosen and source.role == "sectors" and several and len(filled[0]) == 2:
        first = next(number for number, row in enumerate(table.head) if all(row))
        named = words.key(table.head[first][1]) in words.SECTOR
        return first + named, ["ticker", "sector"], 0
    usual = _usual_width(table.head)
    wide = [row for row in filled if 2 * sum(map(bool, row)) > usual]
    seen = next((row for row in wide if not any(map(looks_numeric, row))), wide[0] if wide else [])
    raise source.error(
        f"no column of tickers was found among {name_some(filter(None, seen), 12)}. "
        f"Name one {chosen or 'ticker'!r}, or set {source.setting('ticker_column')}."
    )


def _usual_width(rows: list[list[str]]) -> float:
    return float(np.median([sum(map(bool, row)) for row in rows if any(row)] or [0]))


def _likeness(table: Table, number: int) -> tuple[bool, int]:
    """How much a row is like a header: it is no label and value, and has known headings."""
    cells = [cell for cell in table.head[number] if cell]
    has_values = any(looks_numeric(cell) or cell == "-" or cell.endswith(":") for cell in cells)
    known = sum(words.key(cell) in words.KNOWN for cell in cells)
    return known > 1 or not has_values, min(known, 3)


def below_header(rows: Sequence[Sequence[str]], header: int, ticker: int) -> int:
    """The first row of data. The headings may be repeated in another language, then have units."""
    first = header + 1
    for row in rows[first : first + 2]:
        translated = not row[ticker].isascii() and words.key(row[ticker]) in words.TICKER
        if not (translated or words.is_units_row(["", *row])):
            break
        first += 1
    return first


def _without_notes(listed: TickerRows) -> TickerRows:
    listed = listed.only((listed.cells != "").any(axis=1).to_numpy())
    filled = (listed.cells != "").sum(axis=1)
    tickers = listed.cells[listed.ticker_column]
    is_security = tickers.str.contains(" equity$", case=False)
    prose = tickers.str.contains(r"^#|\S+\s+\S+\s+\S+|: ") & ~is_security
    # A fund's export has labels and values, such as a date, between its blocks.
    most = 1 if words.find(listed.header, words.ASSET_CLASS) is None else 2
    is_header = (listed.cells == listed.header).all(axis=1)
    note = prose & ((filled <= most) | tickers.str.contains("^#|: ")) | (tickers == "") | is_header
    action: Action = "warning" if (filled[note & ~is_header] > most).any() else "note"
    return listed.without(note.to_numpy(), "rows without a ticker", action)
