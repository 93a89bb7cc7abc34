"""What the page, the terminal and Prefect say first, evening after evening."""

import html
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.simulate import simulate_market
from sector_xi_flows.outcome import Outcome, as_markdown
from tests.support.projects import Project, cli

FRIDAY, MONDAY, TUESDAY = "2020-09-18", "2020-09-21", "2020-09-22"
ENERGY = [f"S0{number}" for number in range(1, 9)]


@pytest.fixture(scope="module")
def thursday(tmp_path_factory):
    market = simulate_market(stocks=32, sectors=4, days=450, seed=2)
    project = Project(tmp_path_factory.mktemp("evenings") / "desk", market)
    project.write(prices=market.prices[:"2020-09-17"], factors=market.factors[:"2020-07-31"])
    project.run()
    return project


@pytest.fixture
def desk(thursday, tmp_path):
    project = Project(tmp_path / "desk", thursday.market)
    shutil.copytree(thursday.folder, project.folder, dirs_exist_ok=True)
    return project


def deliver(desk, prices, *options):
    desk.write(prices=prices)
    return desk.run(*options)


def text_of(desk, tag, name):
    page = (desk.latest / "report.html").read_text()
    part = re.search(rf'<{tag} id="{name}".*?</{tag}>', page, re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part[0])).split()) if part else ""


def everywhere(desk, result):
    """The page's first screen, the terminal and the artifact."""
    outcome = Outcome(Analysis(Snapshot.of(desk.release)), desk.latest, True, [])
    artifact = html.unescape(as_markdown(outcome))
    return text_of(desk, "section", "today"), result.out + result.err, artifact


def test_a_sector_that_falls_as_one(desk):
    prices = desk.market.prices[:FRIDAY]
    prices.loc[FRIDAY, ENERGY] *= 0.92
    fall = prices[ENERGY].pct_change().iloc[-1].mean()
    for text in everywhere(desk, deliver(desk, prices)):
        assert re.search(r"on average; Energy [\w ]*stands? out\.", text)
        assert re.search(rf"Energy fell {-fall:.1%}, with a level .*: its stocks fell as one", text)
        assert f"typically off by {desk.release.manifest.provisional_error:.1%}" in text or (
            f"±{desk.release.manifest.provisional_error:.1%}" in text
        )
    assert "its stocks fell as one" in cli("explain", FRIDAY, "Energy", "-w", desk.folder).out


@pytest.mark.long
def test_a_suspect_price_is_named_on_its_day_and_then_becomes_old(desk):
    prices = desk.market.prices
    prices.loc[FRIDAY:, "S03"] /= 2
    for text in everywhere(desk, deliver(desk, prices[:FRIDAY])):
        assert "Energy stands out through S03." in text
        assert re.search(r"S03 \(-\d\d.\d%\) alone makes up \d+% of it, on a suspect price", text)
        assert "near the split ratio 2:1" in text
    assert text_of(desk, "details", "corrections").count(f"S03,{FRIDAY},drop") == 1

    for text in everywhere(desk, deliver(desk, prices[:MONDAY])):
        assert "suspect price" not in text.lower()
    assert text_of(desk, "details", "new") == ""
    assert "near the split ratio 2:1" in text_of(desk, "details", "flagged")
    assert "Suspect price: S03" in cli("explain", FRIDAY, "Energy", "-w", desk.folder).out
    assert "Suspect" not in cli("explain", FRIDAY, "Materials", "-w", desk.folder).out


def test_the_pages_correction_lines_make_a_file_that_runs(desk):
    prices = desk.market.prices
    prices.loc[FRIDAY, "S03"] /= 2
    deliver(desk, prices)
    flags = desk.release.table("findings").query("action == 'flagged'")["correction"]
    assert flags.str.count(f"S03,{FRIDAY}").sum() > 1
    page = (desk.latest / "report.html").read_text()
    lines = html.unescape(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1])
    (desk.folder / "lines.csv").write_text(lines)
    desk.run("--set", f"data.corrections={desk.folder / 'lines.csv'}")
    assert "S03" not in set(desk.contributions_on(pd.Timestamp(FRIDAY))["ticker"])


def test_a_withheld_sector_says_why(desk):
    prices, reason = desk.market.prices[:FRIDAY], f"Energy is withheld on {FRIDAY}: 0 of 8"
    prices.loc[FRIDAY, ENERGY] = np.nan
    for text in everywhere(desk, deliver(desk, prices)):
        assert reason in text
        assert re.search(r"Energy\W+withheld", text)
    assert reason in cli("explain", FRIDAY, "Energy", "-w", desk.folder).out
    today = openpyxl.load_workbook(desk.latest / "report.xlsx")["Today"]
    assert {"Energy", "withheld"} <= set(list(today.values)[-1])


def test_a_withheld_market_leaves_the_other_sectors_to_be_read(desk):
    prices = desk.market.prices[:FRIDAY]
    prices.loc[FRIDAY, prices.columns[:16]] = np.nan
    for text in everywhere(desk, deliver(desk, prices)):
        assert "The market has no value;" in text
        assert "nan" not in text.split()


def test_a_hold_comes_first_for_as_long_as_it_lasts(desk):
    for day in (FRIDAY, MONDAY):
        page, _, artifact = everywhere(desk, deliver(desk, desk.market.prices[:day].iloc[:, :19]))
        assert page.startswith("Not up to date The delivery is held: its prices lack 13")
        assert "> Not up to date: The delivery is held" in artifact
    for text in everywhere(desk, deliver(desk, desk.market.prices)):
        assert "is held" not in text


def test_a_revision_is_news_once_and_then_stays_in_the_health_section(desk):
    prices = desk.market.prices
    prices.loc["2020-07-20":, "S30"] *= 1.1
    assert all("1 return changed" in t for t in everywhere(desk, deliver(desk, prices[:FRIDAY])))
    assert not any("return changed" in t for t in everywhere(desk, deliver(desk, prices[:MONDAY])))
    assert "1 return changed" in text_of(desk, "details", "revised")


def test_a_portfolio_is_shown_and_explained(desk):
    (desk.folder / "mine.csv").write_text("ticker,weight\nS01,0.5\nS09,-0.3\nNONE,0.2\n")
    desk.config.write_text(
        desk.config.read_text().replace("[vol", 'portfolios = ["mine.csv"]\n[vol')
    )
    out = deliver(desk, desk.market.prices).out
    terms = desk.contributions_on(pd.Timestamp(TUESDAY)).set_index("ticker")["contribution"]
    square = (0.5 * terms["S01"] + 0.3 * terms["S09"]) / 0.8
    assert re.search(rf"Portfolio mine +\S+ +{square**0.5:.2f} .*80% of its weight", out)
    assert re.search(
        f"mine {square**0.5:.2f} .* 80% .*hindsight", text_of(desk, "section", "portfolios")
    )
    assert re.search(
        rf"Total +{square:.6f}", cli("explain", TUESDAY, "Mine", "--all", "-w", desk.folder).out
    )
    assert "Did you mean mine?" in cli("explain", TUESDAY, "mien", "-w", desk.folder).err
    _, row = openpyxl.load_workbook(desk.latest / "report.xlsx")["Portfolios"].values
    assert row[5] == pytest.approx(square**0.5)
