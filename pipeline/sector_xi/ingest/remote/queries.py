"""Run a `.sql` input, and stream its rows into a Parquet file for the usual reader."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from sector_xi.config.secrets import SECRETS, secret
from sector_xi.config.services import Database
from sector_xi.errors import ConfigError, SourceError
from sector_xi.ingest.files.encoding import encoding_of
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import cell_text
from sector_xi.ingest.remote.database import transaction

_EARLIEST = dt.date(1900, 1, 1)
_CELLS_AT_ONCE = 100_000
_QUOTED_OR_SINCE = re.compile(
    r"""(?P<quoted>'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/)|(?<![:\w]):since\b""",
    re.DOTALL | re.IGNORECASE,
)
_MAY_BE_EMPTY = ("corrections", "renames")
_CODED = pa.dictionary(pa.int32(), pa.string())


def run_query(file: Source, database: Database, since: pd.Timestamp | None, copy: Path) -> Source:
    """The rows of the query in `file`, saved at `copy`. Without `since`, it asks for all."""
    sql = _read_sql(file)
    address = secret("database.url", database.url)
    if address is None:
        raise ConfigError(
            f"{file.name} is a query, and no database is named. Set {SECRETS['database.url']}, "
            "or database.url in the configuration file."
        )
    first_day = since.date() if since else _EARLIEST
    try:
        with transaction(address, "database.url", database.timeout) as connection:
            rows = _save_rows(connection, _statement(sql, first_day), file, copy)
    except SourceError as error:
        raise SourceError(f"{file.name}: {error}") from None
    if not rows and file.role not in _MAY_BE_EMPTY:
        asked = f", with :since at {first_day}" if ":since" in sql.lower() else ""
        raise file.error(f"the query gave no rows{asked}.")
    return replace(file, path=copy, label=file.name, converted_from="SQL query", query=sql)


def _read_sql(file: Source) -> str:
    try:
        # A comment in a code page is no reason for a warning every day.
        sql = file.path.read_text(encoding_of(replace(file, findings=[]))).lstrip("\ufeff").strip()
    except OSError as error:
        raise file.error(f"cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise file.error("is not text. Save it as UTF-8.") from None
    if not sql:
        raise file.error("the file is empty.")
    return sql


def _statement(sql: str, since: dt.date) -> sa.TextClause:
    """SQLAlchemy would take a colon in a comment for a parameter, and misread `:since::date`."""

    def protected(found: re.Match[str]) -> str:
        return found[0].replace(":", r"\:") if found["quoted"] else "(:since)"

    statement = sa.text(_QUOTED_OR_SINCE.sub(protected, sql).rstrip(";"))
    if all(found["quoted"] for found in _QUOTED_OR_SINCE.finditer(sql)):
        return statement
    return statement.bindparams(sa.bindparam("since", since, sa.Date))


def _save_rows(connection: sa.Connection, query: sa.TextClause, file: Source, copy: Path) -> int:
    """Returns their number. Cells are saved as text, since a column's type may vary by row."""
    if connection.dialect.driver == "psycopg":
        _allow_infinite_dates(connection)
    with connection.execute(query, execution_options={"stream_results": True}) as result:
        if not result.returns_rows:
            raise file.error("must hold one SELECT statement.")
        names = list(result.keys())
        at_once = max(1, _CELLS_AT_ONCE // len(names))
        batch = result.fetchmany(at_once)
        schema = pa.schema((name, _type_of(batch, place)) for place, name in enumerate(names))
        count, zone = 0, file.options.time_zone
        with pq.ParquetWriter(copy, schema) as writer:
            while batch:
                count += len(batch)
                file.check_cells(count, 1)
                columns = [_texts(cells, zone) for cells in zip(*batch, strict=True)]
                writer.write_table(pa.Table.from_arrays(columns, schema=schema))
                batch = result.fetchmany(at_once)
    return count


def _allow_infinite_dates(connection: sa.Connection) -> None:
    """psycopg refuses `infinity`, PostgreSQL's open end. Other drivers give the last date."""
    from psycopg.adapt import Loader

    class DateLoader(Loader):
        def load(self, data: Any) -> dt.date | None:
            text = str(data, "ascii")
            if text.endswith("infinity"):
                return None if text.startswith("-") else dt.date.max
            return (dt.datetime if " " in text else dt.date).fromisoformat(text)

    connection.exec_driver_sql("SET LOCAL DateStyle = ISO")
    for name in ("date", "timestamp", "timestamptz"):
        connection.connection.adapters.register_loader(name, DateLoader)


def _type_of(rows: Sequence[Sequence[Any]], place: int) -> pa.DataType:
    """Dates and tickers repeat, and take far less memory when they are read back as codes."""
    return pa.string() if any(isinstance(row[place], float | Decimal) for row in rows) else _CODED


def _texts(cells: Sequence[Any], time_zone: str | None) -> list[str | None]:
    """Timestamps come in the session's zone, which differs by machine, so they go on in UTC.

    A column of midnights holds plain dates, unless the user has named the zone.
    """
    zoned = {cell for cell in cells if isinstance(cell, dt.datetime) and cell.tzinfo}
    if zoned and (time_zone or any(stamp.time() != dt.time.min for stamp in zoned)):
        in_utc = {stamp: stamp.astimezone(dt.UTC) for stamp in zoned if stamp.year < dt.MAXYEAR}
        cells = [in_utc.get(cell, cell) for cell in cells]
    return [_text(cell) for cell in cells]


def _text(cell: object) -> str | None:
    if isinstance(cell, Decimal):
        # An identifier in a `numeric` column is 10001, and not 10001.000000.
        return None if cell.is_nan() else format(cell.normalize(), "f")
    return cell_text(cell) or None
