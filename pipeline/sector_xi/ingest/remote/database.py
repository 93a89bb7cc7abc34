"""One transaction on a database, with its driver's time limits, and errors without a password."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from sector_xi.config.secrets import scrubbed_cause
from sector_xi.errors import ConfigError, SectorXiError, SourceError

_CONNECT_SECONDS = 15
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


@contextmanager
def transaction(
    address: str, setting: str, timeout: float, *, writes: bool = False
) -> Iterator[sa.Connection]:
    """A connection whose changes are committed only with `writes`, and only if all succeed.

    `setting` names the address in messages, and `timeout` limits each statement. A failure, also
    within the block, becomes a `SourceError` that shows no secret.
    """
    url = _parse(address, setting, must_exist=not writes)
    step = "cannot be used"
    try:
        with _engine(url, setting, math.ceil(timeout)).connect() as connection:
            step = "failed"
            _begin(connection, timeout, writes)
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


def _parse(address: str, setting: str, must_exist: bool) -> sa.URL:
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    place = f"{url.host}/{url.database}" if url and url.host else ""
    if url is None or "@" in place or _MISPLACED_AT.search(address):
        raise ConfigError(
            f"{setting} is not an address such as postgresql://user:password@host/database. "
            "In a password or an option, write @ as %40, / as %2F and ? as %3F."
        )
    # SQLite would make an empty file, and then miss the table.
    is_file = url.get_backend_name() == "sqlite" and not url.query
    if must_exist and is_file and not Path(url.database or "").is_file():
        raise ConfigError(f"{setting} names the SQLite file {url.database}, which does not exist.")
    is_postgres = url.drivername in ("postgres", "postgresql")
    return url.set(drivername="postgresql+psycopg") if is_postgres else url


def _engine(url: sa.URL, setting: str, timeout: int) -> sa.Engine:
    backend = url.get_backend_name()
    try:
        limits = _time_limits(url.get_driver_name(), timeout)
        unset = {name: seconds for name, seconds in limits.items() if name not in url.query}
        return sa.create_engine(
            url, poolclass=sa.NullPool, hide_parameters=True, connect_args=unset
        )
    except ImportError as error:
        module = (error.name or backend).partition(".")[0]
        advice = f"pip install {_PACKAGES.get(module, module)}"
    except sa.exc.NoSuchModuleError:
        advice = f"pip install {_PACKAGES[backend]}" if backend in _PACKAGES else "check its name."
    raise ConfigError(f"{setting} needs a driver for {backend}: {advice}")


def _time_limits(driver: str, timeout: int) -> dict[str, int]:
    login = min(timeout, _CONNECT_SECONDS)
    # Keep-alive probes notice a lost server, which cannot enforce its statement's limit.
    libpq = {"connect_timeout": login, "keepalives_idle": login, "keepalives_interval": login}
    mysql = {"connect_timeout": login, "read_timeout": timeout, "write_timeout": timeout}
    return {
        **dict.fromkeys(["psycopg", "psycopg2"], libpq),
        **dict.fromkeys(["mysqldb", "pymysql"], mysql),
        "pymssql": {"login_timeout": login, "timeout": timeout},
        "pysqlite": {"timeout": timeout},
        "snowflake": {"login_timeout": login, "network_timeout": timeout},
    }.get(driver, {})


def _begin(connection: sa.Connection, timeout: float, writes: bool) -> None:
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {math.ceil(1000 * timeout)}")
        if not writes:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    elif connection.dialect.name == "sqlite":
        # Its driver would leave CREATE TABLE outside the transaction.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
