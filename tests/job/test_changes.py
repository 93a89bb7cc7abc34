"""The figures that a release gives about its own changes."""

import pytest

pytestmark = pytest.mark.without_page


@pytest.mark.long
def test_the_largest_revision_and_restatement_are_those_of_the_levels(project):
    market, options = project.market, ["--start", "2020-07-01"]
    project.write(factors=market.factors[:"2020-07-31"])
    project.run(*options)
    provisional = project.index
    project.write(factors=market.factors[:"2020-08-31"])
    project.run(*options)
    moves = (project.index["level"] / provisional["level"] - 1).abs()
    changes = project.release.manifest.changes
    assert changes.largest_revision == pytest.approx(moves.max())
    assert changes.revised_rows >= (moves > 1e-9).sum() > 21
    assert (changes.new_days, changes.finalised_days, changes.restated_rows) == (0, 21, 0)

    before, prices = project.index, market.prices
    prices.loc["2020-08-12":, "S07"] *= 1.08
    project.write(prices=prices)
    project.run(*options, "--restate-from", "2020-08-12")
    moves = (project.index["level"] / before["level"] - 1).abs()[before["status"] == "final"]
    assert project.release.manifest.changes.largest_restatement == pytest.approx(moves.max())

    prices.loc["2020-08-31":, "S07"] *= 1.0001
    project.write(prices=prices)
    project.run(*options, "--restate-from", "2020-08-31")
    assert project.release.table("restatement")["sector"].tolist() == ["Market", "Materials"]
