"""A file being read: its settings, its limits, and what was noticed on the way.

In every message, `read.*.` becomes the table of the file's own settings, such as `read.prices.`.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from sector_xi.config.reading import ReadOptions
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import Frequency
from sector_xi.market.grid import MOST_CELLS

MOST_BYTES = 16 * 10**9
MOST_COLUMNS = 100_000


class NoDataError(InputError):
    """A file that holds no table to read. In a folder it is skipped."""


@dataclass(frozen=True)
class Source:
    path: Path
    role: str
    """Its table under `read` in the settings."""
    options: ReadOptions = field(default_factory=ReadOptions)
    label: str = ""
    """Its name in messages, where `path` is a fetched or unpacked copy."""
    findings: list[Finding] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)
    frequency: Frequency | None = None
    """That of the stored history, which a file of a few rows cannot show."""
    converted_from: str = ""
    """The original's format, where `path` is a Parquet copy."""
    query: str = ""
    """The SQL whose rows `path` holds."""
    priced: Collection[str] = ()
    """The tickers of the prices. Of a list's several identifiers, the one that fits is read."""

    @property
    def name(self) -> str:
        return self.label or str(self.path)

    def with_options(self, **options: str | None) -> "Source":
        return replace(self, options=self.options.model_copy(update=options))

    def setting(self, key: str) -> str:
        return f"read.{self.role}.{key}"

    def error(
        self, problem: str, place: str = "", kind: type[InputError] = InputError
    ) -> InputError:
        where = f"{self.name}, {place}" if place else self.name
        return kind(f"{where}: {problem.replace('read.*.', self.setting(''))}")

    def no_data(self, problem: str) -> InputError:
        return self.error(problem, kind=NoDataError)

    def in_doubt(self, problem: str, headings: Iterable[str], tickers: bool = False) -> InputError:
        """Where the column of the values is unclear, and perhaps that of the `tickers` too."""
        advice = "read.*.value_column to the heading of the values to read"
        if tickers:
            names = "names" if self.role == "factors" else "tickers"
            advice = f"read.*.ticker_column to the heading of the {names} and {advice}"
        columns = name_some(dict.fromkeys(filter(None, headings)), 16)
        return self.error(f"{problem} The columns are {columns}. Set {advice}.")

    def remark(self, kind: str, action: Action, message: str) -> None:
        message = message.replace("read.*.", self.setting(""))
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
