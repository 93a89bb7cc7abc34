"""Databases: a transaction within the driver's time limits, and a `.sql` input saved as Parquet."""

import datetime as dt
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from sector_xi.config.operation import Database
from sector_xi.config.secrets import SECRETS, scrubbed_cause, secret
from sector_xi.errors import ConfigError, SectorXiError, SourceError
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import cell_text, encoding_of

_LOGIN_SECONDS = 15
_CELLS_AT_ONCE = 100_000
_QUOTED_OR_SINCE = re.compile(r"""(?si)('[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/)|(?<![:\w]):since\b""")
# SQLAlchemy would take what follows such an @ for the host, which messages show.
_MISPLACED_AT = re.compile(r"^[^@]*\?\w+=[^@]*@|@.*\?[^=]*@")
# By the missing module or dialect. Any other module is called as its package is.
_PACKAGES = {
    "psycopg": "'sector-xi[postgres]'",
    "psycopg2": "psycopg2-binary",
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "bigquery": "sqlalchemy-bigquery",
    "databricks": "databricks-sqlalchemy",
    "duckdb": "duckdb-engine",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
}


def run_query(file: Source, database: Database, since: pd.Timestamp | None, copy: Path) -> Source:
    """The rows of the query in `file`, saved at `copy`. Without `since`, it asks for all."""
    try:
        # A comment in a code page is no reason for a warning every day.
        sql = file.path.read_text(encoding_of(replace(file, findings=[]))).lstrip("\ufeff").strip()
    except OSError as error:
        raise file.error(f"cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise file.error("is not text. Save it as UTF-8.") from None
    if not sql:
        raise file.error("the file is empty.")
    if not (address := secret("database.url", database.url)):
        raise ConfigError(
            f"{file.name} is a query, and no database is named. Set {SECRETS['database.url']}, "
            "or database.url in the configuration file."
        )
    # SQLAlchemy would take a colon in a comment for a parameter, and misread `:since::date`.
    safe = _QUOTED_OR_SINCE.sub(lambda m: m[1].replace(":", r"\:") if m[1] else "(:since)", sql)
    query, asked = sa.text(safe.rstrip(";")), ""
    if "(:since)" in safe:
        first_day = since.date() if since else dt.date(1900, 1, 1)
        query = query.bindparams(sa.bindparam("since", first_day, sa.Date))
        asked = f", with :since at {first_day}"
    try:
        with transaction(address, "database.url", database.timeout) as connection:
            rows = _save_rows(connection, query, file, copy)
    except SourceError as error:
        raise SourceError(f"{file.name}: {error}") from None
    if not rows and file.role not in ("corrections", "renames"):
        raise file.error(f"the query gave no rows{asked}.")
    return replace(file, path=copy, label=file.name, converted_from="SQL query", query=sql)


@contextmanager
def transaction(
    address: str, setting: str, timeout: float, *, writes: bool = False
) -> Iterator[sa.Connection]:
    """A connection whose changes are committed only with `writes`, and only if all succeed.

    `setting` names the address in messages, and `timeout` limits each statement. A failure, also
    within the block, becomes a `SectorXiError` that shows no secret.
    """
    url, step = _parse(address, setting), "cannot be used"
    backend = url.get_backend_name()
    # SQLite would make an empty file, and then miss the table.
    if backend == "sqlite" and not (writes or url.query or Path(url.database or "").is_file()):
        raise ConfigError(f"{setting} names the SQLite file {url.database}, which does not exist.")
    try:
        with _engine(url, setting, math.ceil(timeout)).connect() as connection:
            step, execute = "failed", connection.exec_driver_sql
            if backend == "postgresql":
                execute(f"SET LOCAL statement_timeout = {math.ceil(1000 * timeout)}")
                if not writes:
                    execute("SET TRANSACTION READ ONLY")
            elif backend == "sqlite":
                # Its driver would leave CREATE TABLE outside the transaction.
                execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            yield connection
            if writes:
                connection.commit()
    except SectorXiError:
        raise
    except Exception as error:
        place = f" at {url.host}" if url.host else ""
        cause = scrubbed_cause(getattr(error, "orig", None) or error, address)
        if step == "failed" and ("timeout" in cause or "timed out" in cause):
            cause += f". If it is slow, and not locked, raise {setting.partition('.')[0]}.timeout"
        raise SourceError(f"the database{place} ({setting}) {step}: {cause}.") from None


def _parse(address: str, setting: str) -> sa.URL:
    with suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(re.sub(r"^postgres(ql)?:", "postgresql+psycopg:", address))
        if not (_MISPLACED_AT.search(address) or (url.host and "@" in f"{url.host}{url.database}")):
            return url
    raise ConfigError(
        f"{setting} is not an address such as postgresql://user:password@host/database. "
        "In a password or an option, write @ as %40, / as %2F and ? as %3F."
    )


def _engine(url: sa.URL, setting: str, timeout: int) -> sa.Engine:
    backend, login = url.get_backend_name(), min(timeout, _LOGIN_SECONDS)
    # A frozen or lost machine cannot enforce its statement's limit, so TCP must notice it.
    probes = {"keepalives_idle": login, "keepalives_interval": login}
    libpq = {"connect_timeout": login, "tcp_user_timeout": 1000 * timeout, **probes}
    mysql = {"connect_timeout": login, "read_timeout": timeout, "write_timeout": timeout}
    by_driver = {
        **dict.fromkeys(["psycopg", "psycopg2"], libpq),
        **dict.fromkeys(["mysqldb", "pymysql"], mysql),
        "pymssql": {"login_timeout": login, "timeout": timeout},
        "pysqlite": {"timeout": timeout},
        "snowflake": {"login_timeout": login, "network_timeout": timeout},
    }
    try:
        limits = by_driver.get(url.get_driver_name(), {})
        rest = {name: limits[name] for name in limits.keys() - url.query.keys()}
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, connect_args=rest)
    except ImportError as error:
        module = (error.name or backend).partition(".")[0]
        advice = f"pip install {_PACKAGES.get(module, module)}"
    except sa.exc.NoSuchModuleError:
        advice = f"pip install {_PACKAGES[backend]}" if backend in _PACKAGES else "check its name."
    raise ConfigError(f"{setting} needs a driver for {backend}: {advice}")


def _save_rows(connection: sa.Connection, query: sa.TextClause, file: Source, copy: Path) -> int:
    """Returns their number. Cells are saved as text, since a column's type may vary by row."""
    if connection.dialect.driver == "psycopg":
        _allow_infinite_dates(connection)
    with connection.execute(query, execution_options={"stream_results": True}) as result:
        if not result.returns_rows:
            raise file.error("must hold one SELECT statement.")
        at_once, count, fields = max(1, _CELLS_AT_ONCE // len(result.keys())), 0, []
        batch = result.fetchmany(at_once)
        for place, name in enumerate(result.keys()):
            # Dates and tickers repeat, and take far less memory when they are read back as codes.
            is_number = any(isinstance(row[place], float | Decimal) for row in batch)
            fields.append((name, pa.string() if is_number else pa.dictionary("int32", "string")))
        with pq.ParquetWriter(copy, pa.schema(fields)) as writer:
            while batch:
                count += len(batch)
                file.check_cells(count, 1)
                texts = [_texts(one, file.options.time_zone) for one in zip(*batch, strict=True)]
                writer.write_table(pa.Table.from_arrays(texts, schema=writer.schema))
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


def _texts(cells: Sequence[Any], time_zone: str | None) -> Any:
    """Timestamps come in the session's zone, which differs by machine, so they go on in UTC.

    A column of midnights holds plain dates, unless the user has named the zone.
    """
    kinds = set(map(type, cells)) - {type(None)}
    # Arrow is the quickest by far, but would give a long identifier an exponent.
    if kinds in ({str}, {dt.date}) or (kinds == {float} and max(filter(None, [1, *cells])) < 1e10):
        return pa.array(cells, from_pandas=True).cast(pa.string())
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
