"""A file being read: its settings, its limits, and what was noticed on the way."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from sector_xi.config.reading import ReadOptions
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import Frequency
from sector_xi.market.grid import MOST_CELLS

MOST_BYTES = 16 * 10**9
MOST_WORKBOOK_BYTES = 10**9
MOST_COLUMNS = 100_000


class NoDataError(InputError):
    """A file that holds no table to read. In a folder it is skipped."""

    problem = ""


class Fetched(NamedTuple):
    """The local copy of a remote file or folder, whose files go by their address in messages."""

    address: str
    """Without its secrets."""
    copy: Path


@dataclass(frozen=True)
class Source:
    path: Path
    role: str
    """Its table under `read` in the settings."""
    options: ReadOptions = field(default_factory=ReadOptions)
    label: str = ""
    """Its name in messages, where `path` is an unpacked copy."""
    findings: list[Finding] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)
    frequency: Frequency | None = None
    """That of the stored history, which a file of a few rows cannot show."""
    converted_from: str = ""
    """The original's format, where `path` is a Parquet copy."""
    fetched: Fetched | None = None
    query: str = ""
    """The SQL whose rows `path` holds."""
    priced: Collection[str] = ()
    """The tickers of the prices. Of a list's several identifiers, the one that fits is read."""

    @property
    def name(self) -> str:
        if self.label or self.fetched is None:
            return self.label or str(self.path)
        within = self.path.relative_to(self.fetched.copy).parts
        return "/".join([self.fetched.address, *within])

    @property
    def named_columns(self) -> set[str]:
        """The headings that the settings name, without case."""
        options = self.options
        names = (options.date_column, options.ticker_column, options.value_column)
        return {name.casefold() for name in (*names, *options.wanted_rows()) if name}

    def with_options(self, **options: str) -> "Source":
        return replace(self, options=self.options.model_copy(update=options))

    def setting(self, key: str) -> str:
        return f"read.{self.role}.{key}"

    def error(self, problem: str, place: str = "") -> InputError:
        return InputError(f"{self.name}{', ' + place if place else ''}: {problem}")

    def no_data(self, problem: str) -> NoDataError:
        error = NoDataError(f"{self.name}: {problem}")
        error.problem = problem
        return error

    def in_doubt(self, problem: str, seen: Iterable[str], *settings: str) -> InputError:
        """Where the layout is unclear: the headings seen, and the settings that settle it."""
        names = "names" if self.role == "factors" else "tickers"
        purposes = {"ticker_column": names, "value_column": "values to read"}
        advice = " and ".join(
            f"{self.setting(s)} to the heading of the {purposes[s]}" for s in settings
        )
        columns = name_some(dict.fromkeys(filter(None, seen)), 16)
        return self.error(f"{problem} The columns are {columns}. Set {advice}.")

    def remark(self, kind: str, action: Action, message: str) -> None:
        named = f"{Path(self.name).name}: {message}"
        self.findings.append(Finding(kind, action, named, remark=message))

    def check_bytes(self, size: int, what: str, most: int = MOST_BYTES) -> None:
        if size > most:
            raise self.error(
                f"{what} is over the limit of {most / 1e9:g} GB. Keep fewer columns, stocks or "
                "years, or save it as Parquet."
            )

    def check_cells(self, rows: int, columns: int) -> None:
        if columns > MOST_COLUMNS:
            raise self.error(
                f"{columns:,} columns are over the limit of {MOST_COLUMNS:,}. Check that it has "
                "line breaks, or save it with a row for each stock and day."
            )
        if rows * columns > MOST_CELLS:
            raise self.error(
                f"{rows:,} rows by {columns:,} columns is over the limit of {MOST_CELLS:,} cells. "
                "Keep fewer stocks or years."
            )
