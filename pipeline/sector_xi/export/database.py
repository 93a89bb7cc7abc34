"""Make a database's tables equal to a release, in one transaction.

The tables are read back and compared. So nothing depends on what an earlier export did or failed
to do, and a restatement, a rollback and an outage need no rules of their own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy.schema import CreateColumn

from sector_xi.errors import ConfigError
from sector_xi.export.ownership import Claim, Owner

Row = tuple[Any, ...]
Tables = dict[str, pd.DataFrame]

STAMP = "sector_xi_release"
_CATALOGUE = sa.Table(
    "sector_xi_tables",
    sa.MetaData(),
    *(sa.Column(name, sa.UnicodeText) for name in ("name", "column_names", "owner")),
    *(sa.Column(name, sa.Integer) for name in ("release", "n_rows")),
)
"""The mark of ownership: a row for each table that an export made."""
# The tables of an export from before the catalogue, each with a column by which it is known.
_BEFORE_THE_CATALOGUE = {
    STAMP: "workspace_id",
    "sector_xi_index": "xi2",
    "sector_xi_outlook": "horizon",
    "sector_xi_stock_risk": "arch_volatility",
    "sector_xi_portfolios": "portfolio",
    "sector_xi_findings": "action",
}
_WITH_INDEXES = ("mariadb", "mssql", "mysql", "oracle", "postgresql", "sqlite")
_TYPES: dict[str, Any] = {"M": sa.Date, "f": sa.Double, "i": sa.Integer, "b": sa.Boolean}
# Under every database's limit on the items of a list.
_BATCH = 1000


def exported_release(connection: sa.Connection, claim: Claim) -> tuple[int, bool]:
    """The release that the database has, or 0, and whether it still has all its rows."""
    entries = _catalogue(connection, claim)
    is_whole = all(
        _column_names(connection, entry.name) and _count(connection, entry.name) == entry.n_rows
        for entry in entries
    )
    return (entries[0].release if entries else 0), is_whole


def export_tables(
    connection: sa.Connection, claim: Claim, release: int, tables: Tables, issued: dict[int, Tables]
) -> int:
    """Replace the days of `tables` that differ, and add what the `issued` releases said.

    Returns the number of rows written.
    """
    marks = {entry.name: entry.column_names for entry in _catalogue(connection, claim)}
    if not marks and _BEFORE_THE_CATALOGUE[STAMP] in _column_names(connection, STAMP):
        marks = _BEFORE_THE_CATALOGUE
        for path in connection.scalars(sa.select(sa.table(STAMP, sa.column("workspace")))).all():
            claim.check(Owner(path=path))
    logs = {name: rows.assign(release=0, issue=0) for name, rows in issued[release].items()}
    # Every refusal comes before the first change, since not every database can undo a CREATE.
    present = {name: _column_names(connection, name) for name in tables | logs}
    for name, columns in present.items():
        if columns and not (name in marks and columns >= set(marks[name].split(","))):
            raise ConfigError(
                f"the database has a table {name} that sector-xi did not make, so nothing was "
                "changed. Rename that table, or export to another schema."
            )
    _CATALOGUE.create(connection, checkfirst=True)
    connection.execute(_CATALOGUE.delete())
    written, owner = 0, claim.owner.model_dump_json()
    for name, frame in (tables | logs).items():
        table = _prepared(connection, name, frame, present[name])
        if name in tables:
            written += _replace_changed_days(connection, table, frame)
        else:
            written += sum(_add_issue(connection, table, n, issued[n][name]) for n in issued)
        entry = (name, ",".join(frame.columns), owner, release, _count(connection, name))
        _insert(connection, _CATALOGUE, [entry])
    return written


def _catalogue(connection: sa.Connection, claim: Claim) -> Sequence[sa.Row[Any]]:
    if not _column_names(connection, _CATALOGUE.name):
        return []
    entries = connection.execute(sa.select(_CATALOGUE)).all()
    for entry in entries:
        claim.check(Owner.model_validate_json(entry.owner))
    return entries


def _column_names(connection: sa.Connection, name: str) -> set[str]:
    """Empty if there is no such table. A query asks, since not every dialect reflects columns."""
    if not sa.inspect(connection).has_table(name):
        return set()
    with connection.exec_driver_sql(f"SELECT * FROM {name} WHERE 1 = 0") as result:
        return {column.lower() for column in list(result.keys())}


def _count(connection: sa.Connection, name: str) -> int | None:
    return connection.scalar(sa.select(sa.func.count()).select_from(sa.table(name)))


def _prepared(
    connection: sa.Connection, name: str, frame: pd.DataFrame, present: set[str]
) -> sa.Table:
    """A table is never made anew, which would lose its grants and the views on it."""
    columns = [
        # DuckDB's dialect does not know that `by` is reserved there.
        sa.Column(str(key), _TYPES.get(dtype.kind, sa.UnicodeText), quote=key == "by" or None)
        for key, dtype in frame.dtypes.items()
    ]
    table = sa.Table(name, sa.MetaData(), *columns)
    if connection.dialect.name in _WITH_INDEXES:
        sa.Index(f"{name}_date", table.c.date)
    if not present:
        table.create(connection)
        return table
    for column in table.columns:
        if column.name not in present:
            definition = CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {name} ADD {definition}")
    return table


def _replace_changed_days(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame) -> int:
    date = list(frame.columns).index("date")
    wanted = _grouped(_rows_of(frame), date)
    stored = _grouped(connection.execute(sa.select(table)), date)
    changed = {
        day for day in {*wanted, *stored} if Counter(wanted.get(day)) != Counter(stored.get(day))
    }
    outdated = changed & stored.keys()
    # A finding may have no date.
    if None in outdated:
        connection.execute(table.delete().where(table.c.date.is_(None)))
    for days in _batches([day for day in outdated if day]):
        connection.execute(table.delete().where(table.c.date.in_(days)))
    return _insert(
        connection, table, [row for day in wanted if day in changed for row in wanted[day]]
    )


def _add_issue(connection: sa.Connection, table: sa.Table, release: int, day: pd.DataFrame) -> int:
    """A day's rows are never changed. If they are issued again otherwise, those are added."""
    if day.empty:
        return 0
    of_the_day = sa.select(table).where(table.c.date == day["date"].iloc[0].date())
    issues = _grouped(connection.execute(of_the_day), -1)
    last, rows = max(issues, default=0), _rows_of(day)
    if Counter(row[:-2] for row in issues[last]) == Counter(rows):
        return 0
    return _insert(connection, table, [(*row, release, last + 1) for row in rows])


def _insert(connection: sa.Connection, table: sa.Table, rows: list[Row]) -> int:
    names = table.columns.keys()
    for batch in _batches(rows):
        connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in batch])
    return len(rows)


def _batches(items: list[Any]) -> list[list[Any]]:
    return [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]


def _rows_of(frame: pd.DataFrame) -> list[Row]:
    """As a driver takes and gives them: whole days, Python's own numbers, and None for no value."""
    columns = []
    for _, column in frame.items():
        values = column.dt.date if column.dtype.kind == "M" else column
        columns.append(values.astype(object).where(column.notna().to_numpy(), None).tolist())
    return list(zip(*columns, strict=True))


def _grouped(rows: Iterable[Sequence[Any]], column: int) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(tuple(row))
    return groups
