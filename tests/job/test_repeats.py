"""A run whose inputs are those of the last one stops early, and no other does."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from sector_xi.job import stages
from sector_xi.simulate import simulate_market
from tests.support.projects import Project

pytestmark = pytest.mark.without_page


def test_only_a_repeat_is_spared_the_work(tmp_path, monkeypatch):
    market = simulate_market(stocks=8, sectors=2, days=330, seed=1)
    project, drafts, draft = Project(tmp_path / "project", market), [], stages._draft
    monkeypatch.setattr(stages, "_draft", lambda *given: drafts.append(1) or draft(*given))
    book = project.folder / "book.csv"
    book.write_text("ticker,weight\nS1,1\nS2,1\n")

    def works(*options):
        drafts.clear()
        project.run("--set", f"data.portfolios={book}", *options)
        return bool(drafts)

    project.write(prices=market.prices[:-1])
    assert works()
    project.write(prices=market.prices)
    assert (works(), works()) == (True, False)
    book.write_text("ticker,weight\nS1,1\nS3,1\n")
    assert (works(), works()) == (True, False)
    (project.release.path / "factors.parquet").touch()
    assert (works(), works()) == (True, False)
    assert works("--accept")
    assert works("--set", "report.bootstrap=60")


@pytest.mark.long
def test_a_query_with_other_rows_is_no_repeat(tmp_path, monkeypatch):
    market = simulate_market(stocks=8, sectors=2, days=330, seed=1)
    project, days = Project(tmp_path / "project", market), market.prices.index
    monkeypatch.setenv("SECTOR_XI_DATABASE", f"sqlite:///{tmp_path}/desk.db")
    options = []

    def store(role, rows):
        with closing(sqlite3.connect(tmp_path / "desk.db")) as database:
            rows.to_sql(role, database, index=False, if_exists="replace")
        (tmp_path / f"{role}.sql").write_text(f"SELECT * FROM {role}")
        options.extend(["--set", f"data.{role}={tmp_path / role}.sql"])

    correction = {"ticker": ["S1"], "action": "drop", "reason": "checked"}
    store("prices", market.prices[:-1].reset_index())
    store("corrections", pd.DataFrame(correction).assign(date=days[-3]))
    project.run(*options)

    store("prices", market.prices.reset_index())
    project.run(*options)
    assert project.index["date"].max() == days[-1]

    store("corrections", pd.DataFrame(correction).assign(date=days[-1]))
    project.run(*options)
    assert project.release.manifest.corrections[0]["date"] == f"{days[-1]:%F}"

    for ticker in ("S2", "S3"):
        store("portfolios", pd.DataFrame({"ticker": ["S1", ticker], "weight": 0.5}))
        project.run(*options)
        assert set(project.history.holdings["ticker"]) == {"S1", ticker}
