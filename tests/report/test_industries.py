"""Industries, in Python, in the summary and in `explain`; and the day's factors."""

import html
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.errors import InputError
from sector_xi.export.digest import Digest
from sector_xi.industries import industry_levels
from sector_xi.moves import Moves
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.simulate import simulate_market
from tests.support.projects import Project, cli

DRILLERS = ["S01", "S02", "S03", "S04"]
LAST_DAY = "2020-09-22"


def noise(sizes, days, seed=0):
    """One sector of independent surprises with heavy tails, and its stocks' industries."""
    industries = [f"{n} stocks, {i}" for i, n in enumerate(sizes) for _ in range(n)]
    industries = pd.Series(industries).rename(lambda number: f"T{number}")
    cells = [pd.bdate_range("2015-01-01", periods=days), industries.index]
    rows = pd.MultiIndex.from_product(cells, names=["date", "ticker"]).to_frame(index=False)
    e = np.random.default_rng(seed).standard_t(4, len(rows))
    numbers = {"return": e / 90, "residual": e / 100, "contribution": e**2}
    return rows.assign(sector="A", **numbers), industries


@pytest.fixture(scope="module")
def drillers(tmp_path_factory):
    """On the last day four of Energy's twelve stocks fall by a tenth. Factors are estimated."""
    market = simulate_market(stocks=36, sectors=3, days=450, seed=2)
    returns = market.returns.copy()
    returns.loc[LAST_DAY, DRILLERS] = [-0.1, -0.11, -0.09, -0.1]
    project = Project(tmp_path_factory.mktemp("drillers") / "p", replace(market, returns=returns))
    industries = dict.fromkeys(DRILLERS, "Drillers") | dict.fromkeys(["S05", "S13"], "Mixed")
    sectors = market.sectors.to_frame().assign(industry=pd.Series(industries))
    project.write(sectors=sectors, factors=market.factors[:-20].round(4))
    project.out = project.run().out
    return project


def test_an_industry_has_the_value_of_a_sector_of_the_same_stocks(market):
    groups = pd.Series(list("aaabbbcccdddeeefff"), market.sectors.index)
    inputs = {"factors": market.factors, "model": "constant"}
    by_sector = realized_xi(market.returns, market.sectors, **inputs)
    expected = realized_xi(market.returns, groups, **inputs).index.query("sector != 'Market'")
    found = industry_levels(by_sector.contributions, groups).sort_values(["date", "industry"])
    columns = ["n_stocks", "xi2", "level", "move", "dispersion", "level_typical", "top_share"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-9)
    first = found[found["industry"] == "a"]
    np.testing.assert_allclose(first["return"], market.returns.iloc[:, :3].mean(axis=1))
    np.testing.assert_allclose(found.groupby(["date", "sector"])["share"].sum(), 1)


def test_a_few_stocks_are_unusual_no_more_often_than_many():
    rows = industry_levels(*noise([1, 1, 1, 3, 3, 3, 20, 20, 20], 1500))
    sizes = rows["n_stocks"]
    assert (rows["percentile"] >= 95).groupby(sizes).mean().between(0.04, 0.06).all()
    beyond = (rows["level"] >= 2.5).groupby(sizes).mean()
    assert beyond[1] > 3 * beyond[20]


def test_a_percentile_is_a_plain_count_over_the_past_year():
    stocks, industries = noise([2, 2, 9], 400)
    rows = industry_levels(stocks, industries)
    days = rows["date"].unique()
    year = rows[rows["date"].between(days[300 - 251], days[300]) & (rows["n_stocks"] == 2)]
    last = year.iloc[-1]
    assert last["percentile"] == pytest.approx(100 * (year["level"] <= last["level"]).mean())
    earlier = industry_levels(stocks[stocks["date"] <= days[300]].sample(frac=1), industries)
    pd.testing.assert_frame_equal(earlier, rows[: len(earlier)])


@pytest.mark.parametrize(
    ("industries", "message"),
    [
        ({"OTHER": "Oil"}, "none of the tickers"),
        ({"Oil": ["T0", "T1"]}, "not a list"),
        (pd.Series(["Oil", "Gas"], ["T0", "T0"]), "more than one industry for T0"),
        (pd.DataFrame({"ticker": ["T0"]}), "columns ticker and industry"),
    ],
)
def test_unusable_industries_are_refused(industries, message):
    with pytest.raises(InputError, match=message):
        industry_levels(noise([2], 30)[0], industries)


def test_the_summary_the_workbook_explain_and_python_agree(drillers):
    history = drillers.history
    rows = industry_levels(history.contributions(), history.companies)
    row = rows[rows["industry"] == "Drillers"].iloc[-1]
    assert f"Drillers fell 10.0%, with a level of {row['level']:.2f}: its 4 stocks fell as one" in (
        drillers.out
    )
    book = pd.read_excel(drillers.latest / "report.xlsx", "Industries", engine="openpyxl")
    shown = book.loc[0, ["Industry", "Level", "Percentile for its size"]].tolist()
    assert shown == ["Drillers", pytest.approx(row["level"]), row["percentile"]]
    out = cli("explain", LAST_DAY, "drillers", "-w", drillers.folder).out
    assert f"level {row['level']:.4f}, from 4 stocks" in out
    assert f"{row['share']:.0%} of the level of Energy" in out
    assert sorted(re.findall(r"^S\d\d", out, re.MULTILINE)) == DRILLERS
    assert "by industry: Drillers" in cli("explain", LAST_DAY, "Energy", "-w", drillers.folder).out
    assert "mean Drillers?" in cli("explain", LAST_DAY, "drill", "-w", drillers.folder).err


def test_the_page_the_terminal_the_digest_and_the_workbook_say_the_same(drillers):
    sentences = drillers.out.split("\n\n")[1].splitlines()
    digest = Digest(Analysis(Snapshot.of(drillers.release)), drillers.latest / "report.html")
    book = pd.read_excel(drillers.latest / "report.xlsx", "Summary", engine="openpyxl")
    texts = [f"{digest.subject} {digest.text}", " ".join(book["Summary"])]
    for markup in (digest.html, digest.page.read_text()):
        texts.append(html.unescape(re.sub("</?b>", "", markup)))
    assert len(sentences) >= 5
    assert [one for text in texts for one in sentences if one not in text] == []


@pytest.mark.parametrize("days", [1, 30])
def test_an_industry_in_two_sectors_is_explained_whole(drillers, days):
    arguments = ["explain", LAST_DAY, "industry:Mixed", "-w", drillers.folder]
    arguments += ["--days", days] if days > 1 else []
    terms = drillers.history.contributions().query("ticker in ['S05', 'S13']")
    total = terms["contribution"][-2 * days :].sum()
    assert f"xi2 {total:.6f}" in cli(*arguments).out
    stocks = pd.read_csv(io.StringIO(cli(*arguments, "--csv").out))
    assert stocks["contribution"].sum() == pytest.approx(total)


def test_explain_lists_ten_stocks_unless_asked_for_all(drillers):
    arguments = ["explain", LAST_DAY, "Market", "-w", drillers.folder]
    for options, stocks in (([], 10), (["--all"], 36)):
        assert len(re.findall(r"^S\d\d  ", cli(*arguments, *options).out, re.MULTILINE)) == stocks


def test_factors_are_the_files_or_else_said_to_be_estimated(drillers):
    given = drillers.market.factors[-60:].round(4)
    found = Moves(drillers.history, given.index[0]).factors()
    np.testing.assert_array_equal(found[:40], given[found.columns][:40])
    assert 0.9 < found["Mkt-RF"][40:].corr(given["Mkt-RF"]) < 0.9999
    assert f"Factors, as estimated: market {found['Mkt-RF'].iloc[-1]:+.1%}, size" in drillers.out


@pytest.mark.parametrize("mode", ["point-in-time", "full-sample"])
def test_weekly_factors_allow_for_the_stocks_means(tmp_path, mode):
    market = simulate_market(stocks=12, sectors=2, days=1500)
    project = Project(tmp_path / "weekly", market)
    factors = market.factors.resample("W-FRI").sum()
    project.write(prices=market.prices.resample("W-FRI").last(), factors=factors)
    project.run("--mode", mode, "--set", "volatility.model=constant")
    found = Moves(project.history, factors.index[-10]).factors()
    np.testing.assert_allclose(found, factors[found.columns][-10:], atol=1e-12)


@pytest.mark.parametrize("factors", ["pca", "none"])
def test_without_named_factors_the_summary_has_none(project, factors):
    out = project.run("--set", f"data.factors={factors}").out
    assert re.match(r"The market's level is \d", out.splitlines()[3])
