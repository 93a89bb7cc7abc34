"""Find a list or holdings among a file's titles, accounts, trades and summaries.

The result is a frame of text, whose columns are asked for by their meaning.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date, parse_dates
from sector_xi.ingest.files.formats import single_table
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric, parse_numbers, shown_mark
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Table, where
from sector_xi.market.exchanges import without_mark
from sector_xi.market.matching import match_tickers
from sector_xi.market.names import canonical_ticker, key

Which = int | str | None
"""A column, by its number or its meaning. One that is not there is empty."""

_MAGNITUDES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9, "t": 1e12}
_MAGNITUDE = rf"(?i)^(?P<digits>.*\d) ?(?P<suffix>{'|'.join(_MAGNITUDES)})(?P<end>\)| \w{{3}})?$"
_PROSE = re.compile(r"(?!.* equity$)\S+\s+\S+\s+\S", re.IGNORECASE)
_SYMBOL = r"[^a-z]+|[^A-Z ]+|.* Equity"
_CASH_TICKERS = ("-", "--")
_WORD = re.compile(r"[^\W\d_]{5}")
_NUMBER_OR_DATE = re.compile(r"[-+($€£ ]*\d[-\d .,%)/:]*")
_Headers = dict[int, list[str]]
"""By row of the file."""


@dataclass(frozen=True)
class Rows:
    """The rows below a header. Every frame and series here is indexed by row of the file."""

    table: Table
    header: list[str]
    ticker_column: int
    cells: pd.DataFrame
    is_number: pd.DataFrame
    titles: pd.Series
    """That of each row's table, or the subheading above it."""

    @property
    def source(self) -> Source:
        return self.table.source

    @property
    def headings(self) -> str:
        """For messages."""
        return name_some(filter(None, self.header), 12)

    @cached_property
    def written_tickers(self) -> pd.Series:
        """Empty for a dash or `n/a`. NA, NAN and NAT are stocks."""

        def ticker(text: str) -> str:
            return "" if looks_missing(text) and not re.fullmatch("[A-Z]+|na|nat", text) else text

        return self.mapped(self.ticker_column, ticker)

    @property
    def tickers(self) -> pd.Series:
        return self.mapped(self.ticker_column, canonical_ticker)

    @cached_property
    def is_wordy(self) -> pd.Series:
        """The tickers that read like words, among others that do not."""

        def reads_like_words(text: str) -> bool:
            has_spaces = " " in canonical_ticker(text)
            return bool(_WORD.search(text)) and (has_spaces or not text.isupper())

        wordy = self.mapped(self.ticker_column, reads_like_words)
        is_symbol = ~wordy & self.written_tickers.str.fullmatch(_SYMBOL)
        return wordy & (is_symbol.sum() >= min(wordy.sum(), len(wordy) / 4))

    @property
    def is_share(self) -> pd.Series:
        """The rows that are stocks, and not a fund's cash, futures or currencies."""
        is_share = ~self.text(self.ticker_column).isin(_CASH_TICKERS)
        # A user's own group may be called Cash; only a fund's export also has asset classes.
        for meaning in ("asset_class", "sector") if self.has("asset_class") else ():
            is_share &= ~self.means(meaning, "not_shares")
        return is_share

    def find(self, *meanings: str) -> int | None:
        return words.find(self.header, *meanings)

    def has(self, *meanings: str) -> bool:
        return self.find(*meanings) is not None

    def text(self, which: Which) -> pd.Series:
        column = self.find(which) if isinstance(which, str) else which
        return pd.Series("", self.cells.index, "str") if column is None else self.cells[column]

    def mapped(self, which: Which | pd.Series, function: Callable[[str], Any]) -> pd.Series:
        """A function of each cell, worked out once for each distinct text."""
        texts = (which if isinstance(which, pd.Series) else self.text(which)).tolist()
        found = {text: function(text) for text in set(texts)}
        return pd.Series([found[text] for text in texts] or function(""), self.cells.index)

    def means(self, which: Which | pd.Series, meaning: str) -> pd.Series:
        """Which cells of a column have a meaning."""
        return self.mapped(which, lambda text: words.means(text, meaning))

    def numeric_columns(self, *meanings: str) -> list[int]:
        """The columns with these meanings that hold any number, best first."""
        found = words.columns(self.header, *meanings)
        return [i for i in found if i != self.ticker_column and self.is_number[i].any()]

    def numbers(self, column: int, strict: bool = False) -> pd.Series:
        """They may end in K, M, B or T. Unless `strict`, any other text is NaN."""
        keep = self.is_number[column].to_numpy() | strict
        texts = pa.chunked_array([pa.array(self.cells[column].to_numpy(), pa.string(), mask=~keep)])
        # Funds print their smallest holdings as <0.01%.
        texts = pc.replace_substring_regex(texts, "^<[^%]*", "0")
        suffixes = pc.struct_field(pc.extract_regex(texts, _MAGNITUDE), "suffix").to_pylist()
        factors = [_MAGNITUDES[suffix.lower()] if suffix else 1 for suffix in suffixes]
        digits = pc.replace_substring_regex(texts, _MAGNITUDE, r"\1\3")
        is_money = column in words.columns(self.header, "value", "vague_value")
        values = parse_numbers([digits], self.table, self._place, is_money)[0]
        return pd.Series(values * factors, self.cells.index)

    def clues(self, *which: int | str) -> pd.Series:
        """The numbers of a column that only serves as a check, and so must not stop the reading."""
        columns = [i for i in which if isinstance(i, int)] or self.numeric_columns(*map(str, which))
        try:
            return self.numbers(columns[0])
        except (InputError, IndexError):
            return pd.Series(np.nan, self.cells.index)

    def dates(self, *columns: Which) -> list[pd.Series]:
        """Several columns at once, so that all settle the order of day and month. NaT if empty."""
        codes, texts = pd.factorize(pd.concat([self.text(column) for column in columns]))

        def place(code: int) -> str:
            return self._place(int((codes == code).argmax()) % len(self.cells))

        days = parse_dates(texts.tolist(), self.source, place, series=False)
        for code in np.flatnonzero(np.isnat(days)).tolist():
            if not (looks_missing(texts[code]) or words.means(texts[code], "open_end")):
                problem = f"{texts[code]!r} is not a date. Mend it, or set read.*.date_format."
                raise self.source.error(problem, place(code))
        stamps = days[codes].astype("datetime64[ns]").reshape(len(columns), len(self.cells))
        return [pd.Series(column, self.cells.index) for column in stamps]

    def holds_dates(self, column: int) -> bool:
        texts = [text for text in self.cells[column].unique() if not looks_missing(text)]
        return bool(texts) and all(looks_like_date(text, self.source) for text in texts)

    def only(self, keep: pd.Series) -> "Rows":
        if keep.all():
            return self
        cells = self.cells[keep]
        return replace(self, cells=cells, is_number=self.is_number[keep], titles=self.titles[keep])

    def without(self, skipped: pd.Series, what: str, action: Action = "note") -> "Rows":
        """The other rows, with a remark on where the `skipped` ones are."""
        if skipped.any():
            places = name_some(map(self.table.place, self.cells.index[skipped]), 3)
            self.source.remark("skipped_rows", action, f"skipped {skipped.sum()} {what}: {places}.")
        return self.only(~skipped)

    def refuse(self, faulty: pd.Series, problem: str) -> None:
        """An error at the first `faulty` row, if there is one."""
        if faulty.any():
            raise self.source.error(problem, self.table.place(faulty.index[faulty][0]))

    def _place(self, position: int) -> str:
        return self.table.place(int(self.cells.index[position]))


@dataclass(frozen=True)
class _Section:
    """One table of a file."""

    title: str
    header: list[str]
    ticker_column: int | None
    cells: pd.DataFrame
    content: set[str]
    """The keys of its headings over what is looked for, such as weights or sectors."""

    @property
    def is_trades(self) -> bool:
        return words.find(self.header, "trade") is not None


def read_rows(source: Source, content: str, allow_empty: bool = False) -> Rows:
    """The rows of the tables that have tickers and `content`, a meaning, without their notes."""
    with single_table(source) as table:
        sections = _chosen_sections(table, content)
    header, cells = _under_one_header(sections)
    titles = pd.concat([pd.Series(one.title, one.cells.index, "str") for one in sections])
    ticker_column = _priced_column(header, cells, sections[0].ticker_column or 0, source)
    rows = Rows(table, header, ticker_column, cells, where(cells, _is_number), titles)
    rows = _without_notes(rows)
    if table.delimiter and not source.options.decimal:
        # Beside a price of 12,50, a quantity of 1.000 is a thousand.
        numbers = rows.cells.to_numpy()[rows.is_number.to_numpy()]
        table.source = source.with_options(decimal=shown_mark(pa.array(numbers, pa.string())))
    for column, name in words.filter_columns(header, source).items():
        texts = rows.text(column)
        rows = rows.only(pd.Series(words.is_kept(texts.tolist(), name, source), texts.index))
    beyond = pd.concat(one.cells.iloc[:, len(one.header) :].any(axis=1) for one in sections)
    problem = "more fields than headings. Quote values that hold the separator, or add a heading."
    rows.refuse(beyond & rows.is_number.any(axis=1) & bool(table.delimiter), problem)
    if overlong := name_some(map(table.place, rows.cells.index[beyond[rows.cells.index]]), 5):
        source.remark("long_rows", "warning", f"the ends of {overlong} are ignored: {problem}")
    if rows.cells.empty and not allow_empty:
        raise source.error("has a header and no rows.")
    return rows


def read_list(source: Source, content: str, allow_empty: bool = False) -> Rows:
    """As `read_rows`, but only the rows that have a ticker."""
    rows = read_rows(source, content, allow_empty)
    is_nameless = (rows.written_tickers == "") & ~rows.text(rows.ticker_column).isin(_CASH_TICKERS)
    if is_nameless.all() and not allow_empty:
        raise source.error(f"the column {rows.header[rows.ticker_column]!r} holds no ticker.")
    has_data = ((rows.cells[is_nameless] != "").sum(axis=1) > 1).any()
    return rows.without(is_nameless, "rows without a ticker", "warning" if has_data else "note")


def _chosen_sections(table: Table, content: str) -> list[_Section]:
    """The first table with tickers and with `content`, a meaning, and those that are like it."""
    source = table.source
    sections = _all_sections(table, content)
    listing = [one for one in sections if one.ticker_column is not None]
    found = [one for one in listing if len(one.cells)] or listing
    found = [found[i] for i in words.chosen_titles([one.title for one in found], source)]
    titled = [one for one in found if words.means(one.title, "positions_title")]
    if not (titled or source.options.table) and all(_is_marked(one.header) for one in found):
        found = [one for one in found if one.content and not one.is_trades]
        if not found:
            raise source.error("is a statement without positions. Export the open positions.")
    found = titled or [one for one in found if not one.is_trades] or found
    first = max(found, key=lambda one: (bool(one.content), _has_numbers(one.cells[:50]).any()))
    alike = [one for one in found if one.header == first.header or one.content & first.content]
    # A fund's ten largest holdings, or a summary, may stand above the full list.
    fullest = max(alike, key=lambda one: len(one.cells))
    chosen = [one for one in alike if one is fullest or not _is_excerpt(one, fullest)]

    others = [one for one in sections if len(one.cells) and not any(one is own for own in chosen)]
    if others:
        rivals = [one for one in found if one.content and not one.content & first.content]
        is_in_doubt = bool(rivals) and not (titled or source.options.table)
        advice = " To add one that holds positions, give it the same headings." * is_in_doubt
        names = (repr((one.title or ", ".join(filter(None, one.header)))[:60]) for one in others)
        message = f"these tables are not read: {name_some(dict.fromkeys(names))}."
        source.remark("other_tables", "warning" if is_in_doubt else "note", message + advice)
    return chosen


def _under_one_header(sections: list[_Section]) -> tuple[list[str], pd.DataFrame]:
    """The first table's header, with the others' new headings added, and all their cells."""
    header = list(sections[0].header)
    parts = []
    for section in sections:
        places = {section.ticker_column: sections[0].ticker_column}
        for column, heading in enumerate(section.header):
            same = [i for i, other in enumerate(header) if key(other) == key(heading)]
            exact = [i for i in (column, *same) if i in same and header[i] == heading]
            header += [] if same else [heading]
            places.setdefault(column, next(iter([*exact, *same]), len(header) - 1))
        unique = {place: column for column, place in reversed(places.items())}
        parts.append(pd.DataFrame({place: section.cells[i] for place, i in unique.items()}))
    return header, pd.concat(parts).sort_index(axis=1).fillna("")


def _all_sections(table: Table, content: str) -> list[_Section]:
    source = table.source
    cells = table.frame()
    wordy = cells[~_has_numbers(cells)]
    texts: _Headers = dict(zip(wordy.index, wordy.to_numpy().tolist(), strict=True))
    headers = _known_headers(texts, source)
    if not any(ticker_columns(header, source) for header in headers.values()):
        headers = _likeliest_header(cells, texts, source)
    lone = {number for number, row in texts.items() if sum(map(bool, row)) <= 2} - set(headers)
    sections = []
    for row, following in pairwise([*headers, cells.index[-1] + 1]):
        header = headers[row][: max(i for i, cell in enumerate(headers[row]) if cell) + 1]
        ticker = next(iter(ticker_columns(header, source)), None)
        above = cells.index[cells.index < row].max()
        title = next(filter(None, texts[above])) if above in lone else ""
        title = header[0] if _is_marked(header) else title
        own = cells.loc[row + 1 : following - 1]
        if following in headers and len(own) and own.index[-1] in lone:
            # That is the next table's title, unless it is a row of a narrow list.
            is_whole_row = all(texts[own.index[-1]][: len(header)])
            own = own if is_whole_row else own[:-1]
        while len(own) and _continues_header(own.iloc[0].tolist(), ticker or 0):
            own = own[1:]
        keys = {key(header[column]) for column in words.columns(header, content)}
        if named := source.options.value_column:
            keys = {key(cell) for cell in header if cell.casefold() == named.casefold()}
        sections.append(_Section(title, header, ticker, own, keys))
    return sections


def _has_numbers(cells: pd.DataFrame) -> pd.Series:
    return where(cells, _NUMBER_OR_DATE.fullmatch).any(axis=1)


def _is_marked(row: list[str]) -> bool:
    return len(row) > 2 and words.means(row[1], "header_mark")


def ticker_columns(header: list[str], source: Source) -> list[int]:
    """The columns that may name the stocks, the likeliest first."""
    if chosen := source.options.ticker_column:
        return [column for column, cell in enumerate(header) if key(cell) == key(chosen)]
    lists = ["members"] if source.role == "membership" else []
    known = words.columns(header, "ticker", "permanent_id", "mnemonic", "identifiers", *lists)
    short = [i for i, cell in enumerate(header) if cell.count(" ") < 3 and not words.is_known(cell)]
    # `ticker,weight` in one cell is a header that was not split.
    short = [i for i in short if not words.has_word(header[i], "amounts", "sector")]
    return known + [column for column in short if words.has_word(header[column], "ticker_word")]


def _known(row: list[str]) -> int:
    return sum(bool(cell) and not cell.endswith(":") and words.is_known(cell) for cell in row)


def _known_headers(texts: _Headers, source: Source) -> _Headers:
    """Among the rows without numbers. A table's own rows must not pass for another's header."""
    if marked := {number: row for number, row in texts.items() if _is_marked(row)}:
        return marked
    found: _Headers = {}
    tickers: list[int] = []
    for number, row in texts.items():
        known = _known(row)
        is_plain = known == 2 == sum(map(bool, row)) and words.columns(row, "identifiers")
        is_header = known > 2 or is_plain or (known == 2 and not tickers)
        is_translation = number - 1 in found and not "".join(row).isascii()
        if is_header and tickers and sum(map(bool, texts.get(number - 1, ()))) > 1:
            # Right below another row, `ID, Security, Industry` is a stock.
            is_stock = re.fullmatch("(?!ISIN|CUSIP|SEDOL)[A-Z]{1,5}", row[tickers[0]])
            is_header = not is_stock or bool({*words.columns(row, "ticker")} - {tickers[0]})
        if is_header and not is_translation:
            tickers = ticker_columns(row, source) or tickers
            found[number] = row
        elif known and row in found.values():
            found[number] = row
    return found


def _likeliest_header(cells: pd.DataFrame, texts: _Headers, source: Source) -> _Headers:
    """Where few headings are known, the tickers' alone marks the header, or they have none."""
    top = cells[:HEAD_ROWS]
    widths = (top != "").sum(axis=1)
    # A title such as `Stock,-` is far narrower than the table below it.
    top = top[2 * widths > widths.median()]
    rows: _Headers = dict(zip(top.index, top.to_numpy().tolist(), strict=True))
    named = [number for number, row in rows.items() if ticker_columns(row, source)]
    if named:
        number = max(named, key=lambda one: (one in texts, _known(rows[one])))
        return {number: rows[number]} | {n: row for n, row in texts.items() if row == rows[number]}
    number = next((n for n, row in rows.items() if n in texts and _known(row)), top.index[0])
    header = rows[number]
    is_counting = top[0].loc[number + 1 :][:1].isin(["0", "1"]).any()
    if not source.options.ticker_column:
        if header[0] in ("", "Unnamed: 0") and _known(header) and not is_counting:
            return {number: ["ticker", *header[1:]]}
        if source.role == "sectors" and len(header) == 2:
            first = int(top.index[0])
            return {first - (not words.means(rows[first][1], "sector")): ["ticker", "sector"]}
    raise source.error(
        f"no column of tickers was found among {name_some(filter(None, header), 12)}. Name one "
        f"{source.options.ticker_column or 'ticker'!r}, or set read.*.ticker_column."
    )


def _continues_header(row: list[str], ticker: int) -> bool:
    """The headings may be repeated in another language, and then have units."""
    is_translated = not row[ticker].isascii() and words.means(row[ticker], "identifiers")
    return is_translated or words.is_units_row(["", *row])


def _is_excerpt(section: _Section, whole: _Section) -> bool:
    is_among = section.cells[section.ticker_column].isin(whole.cells[whole.ticker_column])
    return words.has_word(section.title, "excerpt_title") and bool(is_among.mean() > 0.5)


def _is_number(text: str) -> bool:
    """Such as `12`, `$1,200.50`, `63.8B` and `<0.01%`."""
    if text.replace(".", "", 1).isdecimal() and text.isascii():
        return True
    has_digit = any(map(str.isdecimal, text))
    return has_digit and looks_numeric(re.sub(_MAGNITUDE, r"\1\3", text).removeprefix("<"))


def _priced_column(header: list[str], cells: pd.DataFrame, usual: int, source: Source) -> int:
    """The `usual` column of tickers, unless another identifier fits the prices far better."""
    priced = set(source.priced)

    def matches(column: int) -> int:
        names = set(map(canonical_ticker, cells[column].unique()))
        return len(names & priced) + len(match_tickers(names, priced).names)

    if not priced or source.options.ticker_column or (bar := 2 * matches(usual)) >= len(cells):
        return usual
    others = ticker_columns(header, source) + words.columns(header, "security_id", "name")
    best = max(others, key=matches, default=usual)
    return best if matches(best) > bar else usual


def _without_notes(rows: Rows) -> Rows:
    """Notes are skipped, and subheadings become the titles of the rows below them."""
    tickers = rows.written_tickers
    width = len(rows.header)
    filled = (rows.cells != "").sum(axis=1)
    has_numbers = rows.is_number.any(axis=1)
    is_numeric = bool(has_numbers.any())
    # Beside one other column, a single word may be a stock whose weight was forgotten.
    may_be_title = (tickers.str.contains(" ") | (width > 2)) & is_numeric
    is_text = ~tickers.str.contains(r"[^\W_]|[^\x00-\x7f]") | (may_be_title & rows.is_wordy)
    is_text |= rows.mapped(rows.ticker_column, lambda text: bool(_PROSE.match(text)))
    is_note = is_text & ~has_numbers & (filled <= 1 + is_numeric)
    is_note |= rows.mapped(rows.ticker_column, _is_comment)
    # An export has labels and values, such as a date, between its blocks. Cash is no such label.
    has_amount = rows.is_number[words.columns(rows.header, "amounts")].any(axis=1)
    is_export = width > 6 or rows.has("asset_class")
    is_note |= is_text & (filled <= 2) & ~has_amount & is_export

    lone = rows.cells[(filled == 1) & (width > 2)].max(axis=1)
    is_class = lone.map(_is_asset_class).astype(bool)
    headings = lone[is_class | is_note[lone.index]].reindex(tickers.index)
    tables = (rows.titles != rows.titles.shift()).cumsum()
    rows = replace(rows, titles=headings.groupby(tables).ffill().fillna(rows.titles).astype("str"))
    return rows.without(is_note | headings.notna(), "rows without a ticker")


def _is_comment(text: str) -> bool:
    """Such as `#AAPL` and `Source: us`, but not `#N/A`, `#REF!` or `NYSE: IBM`."""
    is_labelled = ": " in text and ":" in without_mark(text)[0]
    return is_labelled or bool(re.match("#(?!N/|.*[!?]$)", text))


def _is_asset_class(text: str) -> bool:
    """CASH, BOND and PUT may be tickers."""
    is_named = words.means(text, "cash_word", "derivative_word", "bond_word", "stock_title")
    return is_named and len(text) > len("CASH")
