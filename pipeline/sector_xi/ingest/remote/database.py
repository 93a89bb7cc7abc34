"""One transaction on a database, with a time limit, and errors that hold no password."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import sqlalchemy as sa

from sector_xi.config.secrets import scrubbed
from sector_xi.errors import ConfigError, SectorXiError, SourceError
from sector_xi.ingest.remote.patience import NoAnswerError, Patience

T = TypeVar("T")

_CONNECT_SECONDS = 15
_LONGEST_CAUSE = 300
# By the module that SQLAlchemy imports. Any other is called as its package is.
_PACKAGES = {
    "psycopg": "'sector-xi[postgres]'",
    "psycopg2": "psycopg2-binary",
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
}
_DIALECT_PACKAGES = {
    "bigquery": "sqlalchemy-bigquery",
    "databricks": "databricks-sqlalchemy",
    "duckdb": "duckdb-engine",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
}


def in_transaction(
    work: Callable[[sa.Connection, Patience], T],
    address: str,
    setting: str,
    seconds: float,
    *,
    writes: bool = False,
) -> T:
    """The result of `work`. Its changes are committed only with `writes`, and only if all succeed.

    `setting` names the address in messages. `seconds` limits each silence of the database, and is
    the `timeout` in that setting's table.
    """
    url = _parsed(address, setting)
    backend = url.get_backend_name()
    if backend == "sqlite" and not writes and not url.query:
        _require_file(url.database or "", setting)
    to_connect = min(seconds, _CONNECT_SECONDS)
    patience = Patience(to_connect)
    is_connected = False

    def transact() -> T:
        nonlocal is_connected
        with engine.connect() as connection:
            is_connected = True
            patience.renew(seconds)
            _begin(connection, seconds, writes)
            result = work(connection, patience)
            patience.renew()
            if writes:
                connection.commit()
            return result

    try:
        engine = _engine(url, setting)
        return patience.run(transact)
    except SectorXiError:
        raise
    except NoAnswerError as error:
        cause = f"{error}."
        if is_connected:
            limit = f"{setting.partition('.')[0]}.timeout"
            cause += f" If it is slow, and not locked or hung, raise {limit}."
    except Exception as error:
        cause = _cause(error, address)
    place = f" at {url.host}" if url.host else ""
    step = "failed" if is_connected else "cannot be used"
    # Raised out here, so that no traceback can show the driver's own error.
    raise SourceError(f"the database{place} ({setting}) {step}: {cause}")


def _parsed(address: str, setting: str) -> sa.URL:
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # The rest of a password with a bare @ would pass for the host, and be shown.
    if url is None or (url.host and "@" in f"{url.host}{url.database}"):
        raise ConfigError(
            f"{setting} is not an address such as postgresql://user:password@host/database. "
            "In a password, write @ as %40 and / as %2F."
        )
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    return url


def _require_file(path: str, setting: str) -> None:
    """SQLite would make an empty one, and then miss the table."""
    if not Path(path).is_file():
        raise ConfigError(f"{setting} names the SQLite file {path}, which does not exist.")


def _engine(url: sa.URL, setting: str) -> sa.Engine:
    try:
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except ImportError as error:
        module = (error.name or url.get_driver_name()).partition(".")[0]
        package: str | None = _PACKAGES.get(module, module)
    except sa.exc.NoSuchModuleError:
        package = _DIALECT_PACKAGES.get(url.get_backend_name())
    advice = f"pip install {package}" if package else "check the name, or install its dialect."
    raise ConfigError(f"{setting} needs a driver for {url.get_backend_name()}: {advice}")


def _begin(connection: sa.Connection, seconds: float, writes: bool) -> None:
    if connection.dialect.name == "postgresql":
        # The server too must give up, and free its locks, when this side has.
        milliseconds = min(1000 * math.ceil(seconds + 1), 2**31 - 1)
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {milliseconds}")
        if not writes:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    elif connection.dialect.name == "sqlite":
        # Its driver would leave CREATE TABLE outside the transaction.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _cause(error: Exception, address: str) -> str:
    """The driver's own words, without the statement and the advice that follow them."""
    original = getattr(error, "orig", None) or error
    lines = scrubbed(str(original), address).strip().splitlines() or [type(original).__name__]
    words = " ".join(lines[0].removeprefix("connection failed: ").split())
    return f"{words.partition(' (Background on')[0][:_LONGEST_CAUSE].rstrip('.')}."
