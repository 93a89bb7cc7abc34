"""Make a database's tables equal to a release, in one transaction.

The tables are read back and compared. So nothing depends on what an earlier export did or failed
to do, and a restatement, a rollback and an outage need no rules of their own.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy.schema import CreateColumn

from sector_xi.errors import ConfigError
from sector_xi.ingest.remote.database import in_transaction
from sector_xi.ingest.remote.patience import Patience

_STAMP = "sector_xi_release"
_ROWS_AT_ONCE = 2000
# Under every database's limit on the items of a list.
_DAYS_AT_ONCE = 500
Row = tuple[Any, ...]
RowsByDay = dict[dt.date | None, list[Row]]


@dataclass(frozen=True)
class Stamp:
    """The one row of `sector_xi_release`: what the tables hold, and whose they are."""

    release: int
    date: dt.date
    workspace: str
    workspace_id: str


def export_tables(
    tables: dict[str, pd.DataFrame], stamp: Stamp, address: str, seconds: float
) -> int:
    """Returns the number of rows written."""
    work = partial(_export, tables, stamp)
    return in_transaction(work, address, "export.database", seconds, writes=True)


def _export(
    tables: dict[str, pd.DataFrame], stamp: Stamp, connection: sa.Connection, patience: Patience
) -> int:
    stamp_row = pd.DataFrame([asdict(stamp)]).astype({"date": "datetime64[ns]"})
    frames = {_STAMP: stamp_row, **tables}
    # Every refusal comes before the first change, since not every database can undo a CREATE.
    present = {name: _own_columns(connection, name) for name in frames}
    if present[_STAMP]:
        _refuse_other_workspace(connection, stamp)
    written = 0
    for name, frame in frames.items():
        table = _prepared(connection, name, frame, present[name])
        written += _replace_changed_days(connection, table, frame, patience)
    return written


def _mark(name: str) -> str:
    """The name of the index on `date`. It marks a table as ours, and goes when the table does."""
    return f"{name}_made_by_sector_xi"


def _own_columns(connection: sa.Connection, name: str) -> set[str]:
    """Empty if there is no such table."""
    inspector = sa.inspect(connection)
    if not inspector.has_table(name):
        return set()
    if _mark(name) not in {index["name"] for index in inspector.get_indexes(name)}:
        raise ConfigError(
            f"the database has a table {name} that sector-xi did not make, so nothing was "
            "changed. Rename that table, or export to another schema."
        )
    return {column["name"] for column in inspector.get_columns(name)}


def _refuse_other_workspace(connection: sa.Connection, stamp: Stamp) -> None:
    """A demo or an experiment may inherit the variable that names the desk's database."""
    owners = sa.table(_STAMP, sa.column("workspace"), sa.column("workspace_id"))
    for workspace, identifier in connection.execute(sa.select(owners).with_for_update()).all():
        if workspace != stamp.workspace and identifier != stamp.workspace_id:
            raise ConfigError(
                f"the database holds the results of another workspace, {workspace}, so nothing "
                f"was changed. Export to another schema or, to replace them, empty {_STAMP}."
            )


def _prepared(
    connection: sa.Connection, name: str, frame: pd.DataFrame, present: set[str]
) -> sa.Table:
    """A table is never made anew, which would lose its grants and the views on it."""
    table = sa.Table(name, sa.MetaData(), *_columns_of(frame), sa.Index(_mark(name), "date"))
    if not present:
        table.create(connection)
        return table
    for column in table.columns:
        if column.name not in present:
            definition = CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {name} ADD {definition}")
    return table


def _replace_changed_days(
    connection: sa.Connection, table: sa.Table, frame: pd.DataFrame, patience: Patience
) -> int:
    names = [column.name for column in table.columns]
    wanted = _by_day(_rows_of(frame), names.index("date"))
    stored = _by_day(connection.execute(sa.select(table)), names.index("date"))
    patience.renew()
    changed = {
        day for day in {*wanted, *stored} if Counter(wanted.get(day)) != Counter(stored.get(day))
    }
    outdated = changed & stored.keys()
    if None in outdated:
        connection.execute(table.delete().where(table.c.date.is_(None)))
    for days in _batches([day for day in outdated if day], _DAYS_AT_ONCE):
        connection.execute(table.delete().where(table.c.date.in_(days)))
        patience.renew()
    rows = [row for day, own in wanted.items() if day in changed for row in own]
    for batch in _batches(rows, _ROWS_AT_ONCE):
        connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in batch])
        patience.renew()
    return len(rows)


def _batches(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _columns_of(frame: pd.DataFrame) -> list[sa.Column[Any]]:
    """A database column for each of the frame's. Its dates are whole days."""
    kinds: dict[str, Any] = {"M": sa.Date, "f": sa.Double, "i": sa.Integer, "b": sa.Boolean}
    return [
        sa.Column(str(name), kinds.get(column.dtype.kind, sa.UnicodeText))
        for name, column in frame.items()
    ]


def _rows_of(frame: pd.DataFrame) -> list[Row]:
    """As a driver takes and gives them: dates, Python's own numbers, and None for no value."""
    columns = []
    for _, column in frame.items():
        values = column.dt.date if column.dtype.kind == "M" else column
        columns.append(values.astype(object).where(column.notna().to_numpy(), None).tolist())
    return list(zip(*columns, strict=True))


def _by_day(rows: Iterable[Sequence[Any]], date_column: int) -> RowsByDay:
    """The rows of each day. A finding may have none."""
    days: RowsByDay = defaultdict(list)
    for row in rows:
        days[row[date_column]].append(tuple(row))
    return days
