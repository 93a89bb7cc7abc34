"""Portfolios and `inspect` take queries, as the other inputs do."""

import sqlite3
from contextlib import closing

from tests.support.projects import cli


def test_a_portfolio_comes_from_a_query_and_is_withheld_when_that_fails(project, monkeypatch):
    database = project.folder / "desk.db"
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("create table holdings as select 'S01' ticker, 1.0 weight")
    query = project.folder / "book.sql"
    query.write_text("select ticker, weight from holdings")
    monkeypatch.setenv("SECTOR_XI_DATABASE", f"sqlite:///{database}")
    shown = cli("inspect", query, "--as", "portfolios")
    assert (shown.code, "S01" in shown.out) == (0, True), shown.err

    options = ["--start", "2020-09-01", "--set", f"data.portfolios={query}"]
    project.run(*options)
    assert set(project.history.portfolios["portfolio"]) == {"book"}
    query.write_text("select ticker, weight from gone")
    assert "Portfolio book: it is withheld" in project.run(*options).err
