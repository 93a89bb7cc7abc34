"""Run a `.sql` input, and stream its rows into a Parquet file for the usual reader."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from sector_xi.config.secrets import SECRETS, secret
from sector_xi.config.services import Database
from sector_xi.errors import ConfigError, SourceError
from sector_xi.ingest.files.encoding import survey
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import cell_text
from sector_xi.ingest.remote.database import in_transaction
from sector_xi.ingest.remote.patience import Patience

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
    save = partial(_save_rows, _statement(sql, first_day), file, copy)
    try:
        rows = in_transaction(save, address, "database.url", database.timeout)
    except SourceError as error:
        raise SourceError(f"{file.name}: {error}") from None
    if not rows and file.role not in _MAY_BE_EMPTY:
        asked = f", with :since at {first_day}" if ":since" in sql.lower() else ""
        raise file.error(f"the query gave no rows{asked}.")
    return replace(file, path=copy, label=file.name, converted_from="SQL query", query=sql)


def _read_sql(file: Source) -> str:
    # A comment in a code page is no reason for a warning every day.
    quiet = replace(file, findings=[])
    try:
        sql = file.path.read_text(survey(quiet)[0]).lstrip("\ufeff").strip()
    except FileNotFoundError:
        raise file.error("no such file or folder.") from None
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


def _save_rows(
    statement: sa.TextClause,
    file: Source,
    copy: Path,
    connection: sa.Connection,
    patience: Patience,
) -> int:
    """Returns their number. Cells are saved as text, since a column's type may vary by row."""
    with connection.execute(statement, execution_options={"stream_results": True}) as result:
        if not result.returns_rows:
            raise file.error("must hold one SELECT statement.")
        names = list(result.keys())
        at_once = max(1, _CELLS_AT_ONCE // len(names))
        batch = result.fetchmany(at_once)
        schema = _schema(names, batch)
        count = 0
        with pq.ParquetWriter(copy, schema) as writer:
            while batch:
                patience.renew()
                count += len(batch)
                file.check_cells(count, 1)
                writer.write_table(_as_table(batch, schema))
                batch = result.fetchmany(at_once)
    return count


def _schema(names: list[str], rows: Sequence[Sequence[Any]]) -> pa.Schema:
    """Dates and tickers repeat, and take far less memory when they are read back as codes."""
    return pa.schema(
        (name, pa.string() if _varies([row[place] for row in rows]) else _CODED)
        for place, name in enumerate(names)
    )


def _varies(cells: list[Any]) -> bool:
    return any(isinstance(cell, float | Decimal) for cell in cells)


def _as_table(rows: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.Table:
    columns = [
        pa.array([_text(cell) for cell in cells], field.type)
        for field, cells in zip(schema, zip(*rows, strict=True), strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _text(cell: object) -> str | None:
    if isinstance(cell, Decimal):
        # An identifier in a `numeric` column is 10001, and not 10001.000000.
        return None if cell.is_nan() else format(cell.normalize(), "f")
    return cell_text(cell) or None
