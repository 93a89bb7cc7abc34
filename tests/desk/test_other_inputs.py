"""Portfolios and `inspect` take queries, as the other inputs do."""

import re
import sqlite3
from contextlib import closing

import pytest

from tests.support.projects import cli
from tests.support.servers import Reply

pytestmark = pytest.mark.without_page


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


def test_addresses_that_differ_only_in_their_query_are_portfolios_of_their_own(project, server):
    holdings = {"A": b"ticker,weight\nS01,1\n", "B": b"ticker,weight\nS02,1\n"}
    holdings["C"] = b"ticker,weight\nS03,1\n"
    server.answer = lambda request: Reply(holdings[request.query["fund"]])
    addresses = [f"{server.url}/holdings.csv?fund={fund}&token=hush" for fund in holdings]
    named = [f"--set=data.portfolios={addresses[:2]}", f"--set=data.benchmark={addresses[2]}"]
    project.run("--start", "2020-09-01", *named)
    stored = project.workspace.release().table("holdings")
    found = dict(zip(stored["portfolio"], stored["ticker"], strict=True))
    assert sorted(found.values()) == ["S01", "S02", "S03"]
    assert all(re.fullmatch(r"holdings \([0-9a-f]{8}\)", name) for name in found)
    files = [path for path in project.folder.rglob("*") if path.is_file()]
    assert [path for path in files if b"hush" in path.read_bytes()] == []
