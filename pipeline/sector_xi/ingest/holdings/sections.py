"""Find the positions among the tables of an export: accounts, asset classes, trades and notes."""

import re
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.tables import Table
from sector_xi.ingest.files.ticker_rows import TickerRows, as_text, below_header, find_list_header
from sector_xi.ingest.holdings import vocabulary as terms

_NUMBER_OR_DATE = re.compile(r"[-+($€£ ]*\d[-\d .,%)/:]*")
_AMOUNTS = ("weight", "value", "account_weight", "vague_value")
_HEADER_ROWS = 3


@dataclass(frozen=True)
class Section:
    """One table of a file."""

    title: str
    header: list[str]
    ticker_column: int | None
    cells: pd.DataFrame

    @property
    def name(self) -> str:
        return repr(self.title[:60] or ", ".join(filter(None, self.header))[:60])

    @property
    def is_trades(self) -> bool:
        return terms.find(self.header, "trade") is not None

    @property
    def is_titled_as_positions(self) -> bool:
        return words.key(self.title) in terms.keys("positions_title")

    def is_rival_of(self, other: "Section") -> bool:
        """Whether it seems to hold positions too, in amounts that may not be comparable."""
        holds_positions = self.ticker_column is not None and self.amounts and not self.is_trades
        return bool(holds_positions) and not self.amounts & other.amounts

    @property
    def amounts(self) -> set[str]:
        """The keys of its headings of weights and values."""
        return {
            words.key(self.header[i]) for i in terms.columns(self.header, terms.keys(*_AMOUNTS))
        }


def read_positions(table: Table) -> tuple[TickerRows, pd.Series]:
    """The rows of all tables of positions under one header, and the title of each row's table."""
    source = table.source
    sections = _sections(table, _every_cell(table))
    chosen = _of_positions(sections, table)
    others = [s for s in sections if len(s.cells) and not any(s is one for one in chosen)]
    if others:
        names = name_some(dict.fromkeys(one.name for one in others))
        is_chosen = source.options.table or chosen[0].is_titled_as_positions
        has_rivals = not is_chosen and any(one.is_rival_of(chosen[0]) for one in others)
        advice = " To add one that holds positions, give it the same headings." * has_rivals
        message = f"these tables are not read: {names}.{advice}"
        source.remark("other_tables", "warning" if has_rivals else "note", message)
    header = list(chosen[0].header)
    ticker = chosen[0].ticker_column or 0
    cells = pd.concat([_aligned(section, header, ticker) for section in chosen]).fillna("")
    titles = pd.concat([pd.Series(one.title, one.cells.index, "str") for one in chosen])
    rows = TickerRows(table, header, ticker, cells)
    for section in chosen:
        beyond = section.cells.iloc[:, len(section.header) :]
        rows.warn_of_long_rows(beyond.index[(beyond != "").any(axis=1)].tolist())
    return rows, titles


def heads_positions(row: list[str]) -> bool:
    """Whether a row is a header of holdings, which could be no list of sectors or market caps."""
    if not terms.columns(row, terms.TICKER) or words.find(row, words.SECTOR) is not None:
        return False
    has_values = None not in (terms.find(row, "value", "vague_value"), terms.find(row, "quantity"))
    is_undated = not terms.columns(row, words.DATE)
    return terms.find(row, "weight", "account_weight") is not None or (has_values and is_undated)


def _every_cell(table: Table) -> pd.DataFrame:
    filled = [number for number, row in enumerate(table.head) if any(row)]
    if len(filled) < 2:
        raise table.source.error("has a header and no rows.")
    width = len(table.head[0])
    body = table.body(filled[-1], width, range(width))
    # A statement's later tables may be wider than any in its first rows.
    while body.overlong:
        width *= 2
        body = table.body(filled[-1], width, range(width))
    head = pd.DataFrame(table.head[: filled[-1]], dtype="str")
    cells = pd.concat([head, as_text(body)]).fillna("")
    return cells[(cells != "").any(axis=1)]


def _sections(table: Table, cells: pd.DataFrame) -> list[Section]:
    wordy = cells[~_has_numbers(cells)]
    texts: dict[int, list[str]] = dict(zip(wordy.index, wordy.to_numpy().tolist(), strict=True))
    headers = _header_rows(table, texts)
    lone = {number for number, row in texts.items() if sum(map(bool, row)) <= 2} - set(headers)
    sections = []
    titles: dict[int, str] = {}
    for row, header in headers.items():
        above = max(cells.index[cells.index < row], default=-1)
        if _is_marked(header):
            titles[row] = header[0]
        elif above in lone:
            titles[row] = next(filter(None, texts[above]))
    for row, following in pairwise([*headers, cells.index[-1] + 1]):
        header = headers[row][: max(i for i, cell in enumerate(headers[row]) if cell) + 1]
        ticker = _ticker_column(header, table)
        own = cells.loc[row : following - 1]
        first = below_header(own[:_HEADER_ROWS].to_numpy().tolist(), 0, ticker or 0)
        has_next_title = following in titles and own.index[-1] in lone
        own = own.iloc[first : len(own) - has_next_title]
        sections.append(Section(titles.get(row, ""), header, ticker, own))
    return sections


def _has_numbers(cells: pd.DataFrame) -> pd.Series:
    found = [any(map(_NUMBER_OR_DATE.fullmatch, row)) for row in cells.to_numpy().tolist()]
    return pd.Series(found, cells.index, bool)


def _is_marked(row: list[str]) -> bool:
    return len(row) > 2 and words.key(row[1]) in terms.keys("header_mark")


def _header_rows(table: Table, texts: dict[int, list[str]]) -> dict[int, list[str]]:
    """Among the rows without numbers, which are `texts`."""
    found = {number: row for number, row in texts.items() if _is_marked(row)}
    for number, row in ({} if found else texts).items():
        is_translation = number - 1 in found and not "".join(row).isascii()
        has_begun = any(_ticker_column(header, table) is not None for header in found.values())
        if row in found.values() or (_is_header(row, has_begun) and not is_translation):
            found[number] = row
    if any(_ticker_column(header, table) is not None for header in found.values()):
        return found
    first_row, header, _ = find_list_header(table)
    above = [n for n, row in enumerate(table.head[:first_row]) if row[: len(header)] == header]
    repeats = {number: row for number, row in texts.items() if row[: len(header)] == header}
    return dict(sorted((repeats | {above[-1]: header}).items()))


def _is_header(row: list[str], has_begun: bool) -> bool:
    """Once a table has begun, its own rows of text must not pass for the next one's header."""
    filled = [cell for cell in row if cell]
    known = sum(terms.is_known(cell) and not cell.endswith(":") for cell in filled)
    is_plain = len(filled) == 2 and terms.find(filled, *_AMOUNTS) is not None
    return known > 2 or (known == 2 and (is_plain or not has_begun))


def _ticker_column(header: list[str], table: Table) -> int | None:
    chosen = table.source.options.ticker_column
    return next(iter(terms.columns(header, [words.key(chosen)] if chosen else terms.TICKER)), None)


def _of_positions(sections: list[Section], table: Table) -> list[Section]:
    """The first table that may hold positions, and the others with the same kind of amounts."""
    source = table.source
    found = [one for one in sections if one.ticker_column is not None and len(one.cells)]
    if not found:
        raise source.error("has a header and no rows.")
    if wanted := source.options.table:
        names = name_some(dict.fromkeys(one.name for one in found))
        found = [one for one in found if wanted.casefold() in one.title.casefold()]
        if not found:
            setting = source.setting("table")
            raise source.error(f"no table's title has {wanted!r} in it ({setting}): {names}.")
    titled = [one for one in found if one.is_titled_as_positions]
    if not (titled or wanted) and all(_is_marked(one.header) for one in found):
        found = [one for one in found if one.amounts and not one.is_trades]
        if not found:
            raise source.error("is a statement without positions. Export the open positions.")
    found = titled or [one for one in found if not one.is_trades] or found
    named = (source.options.value_column or "\0").casefold()
    found = [one for one in found if named in map(str.casefold, one.header)] or found
    first = max(found, key=lambda one: (bool(one.amounts), _has_numbers(one.cells[:50]).any()))
    alike = [one for one in found if one.header == first.header or one.amounts & first.amounts]
    # A fund's ten largest holdings, or a summary, may stand above the full list.
    fullest = max(alike, key=lambda one: len(one.cells))
    return [one for one in alike if not _is_excerpt(one, fullest)]


def _is_excerpt(section: Section, whole: Section) -> bool:
    if section is whole or section.ticker_column is None or whole.ticker_column is None:
        return False
    is_among = section.cells[section.ticker_column].isin(whole.cells[whole.ticker_column])
    is_marked_so = terms.has_word(section.title, "excerpt_title")
    return is_marked_so and bool(is_among.mean() > 0.5)


def _aligned(section: Section, header: list[str], ticker: int) -> pd.DataFrame:
    """A table's cells under the columns of `header`, to which its new headings are added."""
    cells = section.cells.iloc[:, : len(section.header)]
    if section.header == header[: len(section.header)]:
        return cells
    places = {section.ticker_column: ticker}
    for column, heading in enumerate(section.header):
        if heading and column not in places:
            same = [i for i, other in enumerate(header) if words.key(other) == words.key(heading)]
            header += [] if same else [heading]
            exact = [i for i in same if header[i].casefold() == heading.casefold()]
            places[column] = next(iter([*exact, *same]), len(header) - 1)
    unique = {place: column for column, place in reversed(places.items())}
    return pd.DataFrame({place: cells[column] for place, column in unique.items()})
