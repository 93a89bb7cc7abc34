"""Make a database's tables equal to a release, in one transaction.

The tables are read back and compared. So nothing depends on what an earlier export did or failed
to do, and a restatement, a rollback and an outage need no rules of their own.
"""

from collections import Counter
from contextlib import suppress
from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from sector_xi.errors import ConfigError, StoreError
from sector_xi.export.ownership import Claim, Owner
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import standings
from sector_xi.store.history import Tables
from sector_xi.store.workspace import Workspace

_STAMP = "sector_xi_release"
# The mark of ownership: a row for each table that an export made.
_CATALOGUE = sa.Table(
    "sector_xi_tables",
    sa.MetaData(),
    *(sa.Column(name, sa.UnicodeText) for name in ("name", "column_names", "owner")),
    *(sa.Column(name, sa.Integer) for name in ("release", "n_rows")),
)
# The tables of an export from before the catalogue, each with a column by which it is known.
_BEFORE_THE_CATALOGUE = {
    _STAMP: "workspace_id",
    "sector_xi_index": "xi2",
    "sector_xi_outlook": "horizon",
    "sector_xi_stock_risk": "arch_volatility",
    "sector_xi_portfolios": "portfolio",
    "sector_xi_findings": "action",
}
_WITH_INDEXES = ("mariadb", "mssql", "mysql", "oracle", "postgresql", "sqlite")
_TYPES: dict[str, Any] = {"M": sa.Date, "f": sa.Double, "i": sa.Integer, "b": sa.Boolean}
_BATCH = 1000  # Under every database's limit on the items of a list.


def export_release(
    db: Connection, claim: Claim, workspace: Workspace, analysis: Analysis, was_sent: bool
) -> int:
    """Returns the number of rows written. If the release `was_sent`, its rows are only counted."""
    history, release = analysis.snapshot.history, analysis.snapshot.release.manifest.release
    entries = _catalogue(db, claim)
    exported = entries[0].release if entries else 0
    if was_sent and exported == release and all(_count(db, e.name) == e.n_rows for e in entries):
        return 0
    # What was issued while the database was away is still in the releases that are kept.
    issued = {}
    for number in workspace.release_numbers():
        with suppress(StoreError):
            if exported < number < release and "stock_risk" in workspace.release(number).names:
                issued[number] = _forecasts(Analysis(Snapshot.of(workspace.release(number))))
    issued[release] = _forecasts(analysis)
    stamp = {"release": release, "date": history.day, "workspace": claim.owner.path}
    tables = {
        _STAMP: pd.DataFrame([stamp | {"workspace_id": claim.owner.workspace_id}]),
        "sector_xi_index": history.index,
        **issued[release],
        "sector_xi_portfolios": analysis.portfolios.history,
        "sector_xi_findings": history.findings,
        **{f"sector_xi_{name}": table for name, table in analysis.portfolios.risk.tables.items()},
        "sector_xi_states": standings(analysis.snapshot),
        "sector_xi_theme_stocks": analysis.themes.stocks.assign(date=history.day),
    }
    return export_tables(db, claim, tables, issued)


def _forecasts(analysis: Analysis) -> Tables:
    """The tables of one day, which are also kept as they were issued."""
    return {
        "sector_xi_outlook": analysis.outlook.forecasts,
        "sector_xi_stock_risk": analysis.outlook.stock_risk,
        "sector_xi_themes": analysis.themes.table.rename(columns={"end": "date"}),
    }


def export_tables(db: Connection, claim: Claim, tables: Tables, issued: dict[int, Tables]) -> int:
    """Replace the days of `tables` that differ, and add the `issued` ones to `NAME_history`."""
    release = max(issued)
    logs = {f"{name}_history": t.assign(release=0, issue=0) for name, t in issued[release].items()}
    marks = {entry.name: entry.column_names for entry in _catalogue(db, claim)}
    if not marks and "workspace_id" in _column_names(db, _STAMP):
        marks = _BEFORE_THE_CATALOGUE
        for path in db.scalars(sa.select(sa.table(_STAMP, sa.column("workspace")))).all():
            claim.check(Owner(path=path))
    # Every refusal comes before the first change, since not every database can undo a CREATE.
    present = {name: _column_names(db, name) for name in tables | logs}
    for name, columns in present.items():
        if columns and not (name in marks and columns >= set(marks[name].split(","))):
            raise ConfigError(
                f"the database has a table {name} that sector-xi did not make, so nothing was "
                "changed. Rename that table, or export to another schema."
            )
    _CATALOGUE.create(db, checkfirst=True)
    db.execute(_CATALOGUE.delete())
    written, owner = 0, claim.owner.model_dump_json()
    for name, frame in (tables | logs).items():
        table = _create_or_extend(db, name, frame, present[name])
        if name in tables:
            written += _replace_changed_days(db, table, frame)
        else:
            for number, days in issued.items():
                written += _add_issue(db, table, number, days[name.removesuffix("_history")])
        _insert(db, _CATALOGUE, [(name, ",".join(frame.columns), owner, release, _count(db, name))])
    return written


def _catalogue(db: Connection, claim: Claim) -> list[sa.Row[Any]]:
    entries = list(db.execute(_CATALOGUE.select())) if _column_names(db, _CATALOGUE.name) else []
    for entry in entries:
        claim.check(Owner.model_validate_json(entry.owner))
    return entries


def _column_names(db: Connection, name: str) -> set[str]:
    """Empty if there is no such table. A query asks, since not every dialect reflects columns."""
    if not sa.inspect(db).has_table(name):
        return set()
    with db.exec_driver_sql(f"SELECT * FROM {name} WHERE 1 = 0") as result:
        return {column.lower() for column in list(result.keys())}


def _count(db: Connection, name: str) -> int | None:
    return db.scalar(sa.text(f"SELECT count(*) FROM {name}")) if _column_names(db, name) else None


def _create_or_extend(db: Connection, name: str, frame: pd.DataFrame, has: set[str]) -> sa.Table:
    """A table is never made anew, which would lose its grants and the views on it."""
    table = sa.Table(name, sa.MetaData())
    for key in frame.columns:
        kind = _TYPES.get(frame[key].dtype.kind, sa.UnicodeText)
        # DuckDB's dialect does not know that `by` is reserved there.
        table.append_column(sa.Column(key, kind, quote=key == "by" or None))
        if has and key not in has:
            definition = sa.schema.CreateColumn(table.c[key]).compile(db)
            db.exec_driver_sql(f"ALTER TABLE {name} ADD {definition}")
    if db.dialect.name in _WITH_INDEXES:
        sa.Index(f"{name}_date", table.c.date)
    if not has:
        table.create(db)
    return table


def _replace_changed_days(db: Connection, table: sa.Table, frame: pd.DataFrame) -> int:
    rows, date = _rows(frame), list(frame.columns).index("date")
    stored = Counter(map(tuple, db.execute(table.select())))
    changed = {row[date] for row, _ in Counter(rows).items() ^ stored.items()}
    if None in changed:  # A finding may have no date.
        db.execute(table.delete().where(table.c.date.is_(None)))
    days = list(changed - {None})
    for start in range(0, len(days), _BATCH):
        db.execute(table.delete().where(table.c.date.in_(days[start : start + _BATCH])))
    return _insert(db, table, [row for row in rows if row[date] in changed])


def _add_issue(db: Connection, table: sa.Table, release: int, day: pd.DataFrame) -> int:
    """A day's rows are never changed. If they are issued again otherwise, those are added."""
    stored = db.execute(table.select().where(table.c.date.in_(set(day["date"].dt.date)))).all()
    last, rows = max((row.issue for row in stored), default=0), _rows(day)
    if Counter(row[:-2] for row in stored if row.issue == last) == Counter(rows):
        return 0
    return _insert(db, table, [(*row, release, last + 1) for row in rows])


def _insert(db: Connection, table: sa.Table, rows: list[tuple[Any, ...]]) -> int:
    names = table.columns.keys()
    for start in range(0, len(rows), _BATCH):
        batch = [dict(zip(names, row, strict=True)) for row in rows[start : start + _BATCH]]
        db.execute(table.insert(), batch)
    return len(rows)


def _rows(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    """As a driver takes and gives them: whole days, Python's own numbers, and None for no value."""
    days = {name: frame[name].dt.date for name in frame.select_dtypes("datetime").columns}
    cells = frame.assign(**days).astype(object).where(frame.notna(), None)
    return list(map(tuple, cells.to_numpy().tolist()))
