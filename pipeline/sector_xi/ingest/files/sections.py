"""Find the table of a list or of holdings, among titles, accounts, trades and summaries."""

import re
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Table, where
from sector_xi.market.names import key

_NUMBER_OR_DATE = re.compile(r"[-+($€£ ]*\d[-\d .,%)/:]*")
Headers = dict[int, list[str]]
"""By row of the file."""


@dataclass(frozen=True)
class Section:
    """One table of a file."""

    title: str
    header: list[str]
    ticker_column: int | None
    cells: pd.DataFrame
    content: set[str]
    """The keys of its headings over what is looked for, such as weights or sectors."""

    @property
    def name(self) -> str:
        return repr(self.title[:60] or ", ".join(filter(None, self.header))[:60])

    @property
    def is_trades(self) -> bool:
        return words.find(self.header, "trade") is not None


def find_sections(table: Table, content: str) -> list[Section]:
    """The first table with tickers and with `content`, a meaning, and those that are like it."""
    source = table.source
    sections = _sections(table, content)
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
        message = f"these tables are not read: {name_some(dict.fromkeys(o.name for o in others))}."
        source.remark("other_tables", "warning" if is_in_doubt else "note", message + advice)
    return chosen


def under_one_header(sections: list[Section]) -> tuple[list[str], pd.DataFrame]:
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


def _sections(table: Table, content: str) -> list[Section]:
    source = table.source
    cells = table.frame()
    wordy = cells[~_has_numbers(cells)]
    texts: Headers = dict(zip(wordy.index, wordy.to_numpy().tolist(), strict=True))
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
        own = cells.loc[row + 1 : following - 1]
        if following in headers and len(own) and own.index[-1] in lone:
            # That is the next table's title, unless it is a row of a narrow list.
            is_whole_row = all(texts[own.index[-1]][: len(header)])
            own = own if is_whole_row else own[:-1]
        while len(own) and _continues_header(own.iloc[0].tolist(), ticker or 0):
            own = own[1:]
        named = (source.options.value_column or "\0").casefold()
        columns = [i for i, cell in enumerate(header) if cell.casefold() == named]
        columns = columns if source.options.value_column else words.columns(header, content)
        keys = {key(header[column]) for column in columns}
        sections.append(
            Section(header[0] if _is_marked(header) else title, header, ticker, own, keys)
        )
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
    return known + [column for column in short if words.has_word(header[column], "ticker_word")]


def _known(row: list[str]) -> int:
    return sum(bool(cell) and not cell.endswith(":") and words.is_known(cell) for cell in row)


def _known_headers(texts: Headers, source: Source) -> Headers:
    """Among the rows without numbers. A table's own rows must not pass for another's header."""
    if marked := {number: row for number, row in texts.items() if _is_marked(row)}:
        return marked
    found: Headers = {}
    has_begun = False
    for number, row in texts.items():
        known = _known(row)
        is_plain = known == 2 == sum(map(bool, row)) and words.columns(row, "identifiers")
        is_header = known > 2 or is_plain or (known == 2 and not has_begun)
        is_translation = number - 1 in found and not "".join(row).isascii()
        if is_header and not is_translation:
            has_begun |= bool(ticker_columns(row, source))
            found[number] = row
        elif known and row in found.values():
            found[number] = row
    return found


def _likeliest_header(cells: pd.DataFrame, texts: Headers, source: Source) -> Headers:
    """Where few headings are known, the tickers' alone marks the header, or they have none."""
    top = cells[:HEAD_ROWS]
    widths = (top != "").sum(axis=1)
    # A title such as `Stock,-` is far narrower than the table below it.
    top = top[2 * widths > widths.median()]
    rows: Headers = dict(zip(top.index, top.to_numpy().tolist(), strict=True))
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


def _is_excerpt(section: Section, whole: Section) -> bool:
    is_among = section.cells[section.ticker_column].isin(whole.cells[whole.ticker_column])
    return words.has_word(section.title, "excerpt_title") and bool(is_among.mean() > 0.5)
