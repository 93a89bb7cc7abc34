"""A run whose inputs are those of the last one stops early, and no other does."""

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
