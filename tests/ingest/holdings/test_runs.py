"""Holdings through the command line: the made-up cases, `inspect`, and a broken file."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.projects import CONFIG, cli

CASES = Path(__file__).parents[2] / "fixtures/cases"
# Each file's stocks, coverage and level on 2024-04-30.
EXPECTED = {
    "broker-total-row/positions": (2, 0.9, 1.01472),
    "export-date/dated": (3, 1, 0.90029),
    "export-date/ambiguous": (3, 1, 0.90029),
    "holdings-headings/current-value": (2, 0.9, 1.01472),
    "holdings-headings/total-value": (2, 0.9, 1.01472),
    "holdings-headings/constituents": (2, 0.9, 1.01472),
    "holdings-in-sections/fund": (2, 0.9, 1.01472),
    "holdings-in-sections/accounts": (2, 0.9, 1.01472),
    "holdings-in-sections/statement": (2, 1, 1.01472),
    "namesake-in-holdings/world": (2, 0.5, 0.96805),
    "options-as-stock/filing": (2, 0.4, 0.89350),
    "share-count-as-weight/portfolio": (2, 1, 1.16339),
}
# The cases whose tickers are QAA to QFF-B share these prices and sectors.
MARKET = CASES / "broker-total-row"


def run(workspace, market, files):
    result = cli(
        *("run", "--direct", "-w", workspace, "--mode", "full-sample", "--factors", "none"),
        *("--prices", market / "prices.csv", "--sectors", market / "sectors.csv"),
        *("--set", f"data.portfolios={json.dumps(list(map(str, files)))}"),
        *("--set", "report.bootstrap=50"),
    )
    assert result.code == 0, result.err
    return pd.read_csv(workspace / "reports/latest/portfolios.csv"), result.err


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One run for all that can share it. Two of the files call their fund QFND."""
    workspace = tmp_path_factory.mktemp("cases")
    apart = ("export-date/ambiguous", "share-count-as-weight/portfolio")
    files = [CASES / f"{name}.csv" for name in EXPECTED if name not in apart]
    return workspace, *run(workspace, MARKET, files)


@pytest.mark.without_page
@pytest.mark.parametrize("case", EXPECTED)
def test_the_cases_give_their_right_values_with_no_options(shared, tmp_path, case):
    _, table, _ = shared
    path = CASES / f"{case}.csv"
    if path.stem in ("ambiguous", "portfolio"):
        table, _ = run(tmp_path, path.parent if path.stem == "portfolio" else MARKET, [path])
    rows = table[table["portfolio"] == ("QFND" if "export-date" in case else path.stem)]
    assert len(rows) == 82
    last = rows[["n_stocks", "coverage", "level"]].iloc[-1]
    assert tuple(last) == pytest.approx(EXPECTED[case], abs=5e-6)


def test_a_run_names_the_namesakes_and_offers_no_dividend_dates(shared):
    workspace, _, said = shared
    assert "QAA (Xetra), QDD (London Stock Exchange)" in said
    assert "Ex-Dividend" not in (workspace / "reports/latest/report.html").read_text("utf-8")


def shown(*arguments):
    result = cli("inspect", *arguments)
    assert result.code == 0, result.err
    return " ".join(result.out.split())


def test_inspect_shows_the_weights_the_matches_and_what_is_left_out(shared):
    text = shown(CASES / "namesake-in-holdings/world.csv", "--as", "portfolios", "-w", shared[0])
    assert "Weights: 'Weight (%)'" in text
    assert "Matched: 2 rows, 50.0% of the weight: QAA, QBB" in text
    assert "Left out, listed elsewhere: 2 rows, 40.0% of the weight: QAA, QDD" in text
    assert "Left out, not in the index: 1 row, 10.0% of the weight: QZZ" in text


def test_inspect_before_a_first_run():
    filing = CASES / "options-as-stock/filing.csv"
    assert "Matched to: nothing: name a workspace with -w, or a file in data.sectors" in shown(
        filing
    )
    text = shown(filing, "--set", f"data.sectors={MARKET / 'sectors.csv'}")
    assert "Matched: 2 rows, 40.0%" in text
    assert "Left out, derivative: 1 row, 60.0% of the weight: QCC" in text
    assert "Totals ignored: Account Total" in shown(MARKET / "positions.csv")


class Desk:
    """A stored history with portfolios, and the messages that its runs send."""

    def __init__(self, project, server, **files):
        self.project = project
        self.server = server
        names = json.dumps([f"{name}.csv" for name in files])
        project.config.write_text(CONFIG.replace("[data]", f"[data]\nportfolios = {names}"))
        self.write(**files)

    def write(self, **files):
        for name, text in files.items():
            path = self.project.folder / f"{name}.csv"
            path.unlink() if text is None else path.write_text(text)

    def evening(self, day):
        """The portfolios that are published, and the problems in `status`."""
        self.project.run("--end", day)
        status = cli("status", "--json", "-w", self.project.folder, "--set", f"index.end={day}")
        problems = [one["message"] for one in json.loads(status.out)["problems"]]
        assert status.code == bool(problems)
        path = self.project.latest / "portfolios.csv"
        return pd.read_csv(path) if path.exists() else None, problems

    @property
    def messages(self):
        texts = [json.loads(request.body)["text"] for request in self.server.requests]
        return [text for text in texts if "withheld" in text]

    @property
    def first_screen(self):
        page = (self.project.latest / "report.html").read_text("utf-8")
        return re.split(r'<section id="(?:portfolios|history)"', page)[0]


@pytest.fixture
def desk(project, server, monkeypatch):
    monkeypatch.setenv("SECTOR_XI_WEBHOOK", server.url)
    return lambda **files: Desk(project, server, **files)


@pytest.mark.long
def test_a_broken_file_withholds_its_portfolio_until_it_is_mended(desk):
    good = "ticker,weight\nS01,60\nS02,40\n"
    desk = desk(mine=good, twin=good)
    assert desk.evening("2020-09-16")[1] == []
    for day, text in (("2020-09-17", "ticker,weight\nS01,lots\n"), ("2020-09-18", None)):
        desk.write(mine=text)
        table, [problem] = desk.evening(day)
        assert (set(table["portfolio"]), table["date"].max()) == ({"twin"}, day)
        assert ("mine.csv, line 2: 'lots'" if text else "no such file") in problem
        assert "Portfolio mine: it is withheld" in desk.first_screen
    desk.write(mine=good)
    table, problems = desk.evening("2020-09-21")
    levels = table.pivot(index="date", columns="portfolio", values="level")
    np.testing.assert_array_equal(levels["mine"], levels["twin"])
    assert (problems, "it is withheld" in desk.first_screen) == ([], False)
    [message] = desk.messages
    assert message.startswith("sector-xi: portfolio withheld")


@pytest.mark.without_page
@pytest.mark.long
def test_a_file_of_several_portfolios_down_to_none(desk):
    good = "portfolio,ticker,weight\nOne,S01,1\nTwo,S02,1\n"
    desk = desk(book=good.replace("S02,1", "S02,"))
    first, [problem] = desk.evening("2020-09-16")
    assert (set(first["portfolio"]), problem[:14]) == ({"One"}, "Portfolio Two:")
    desk.write(book="<html>")
    for day in ("2020-09-17", "2020-09-18"):
        table, problems = desk.evening(day)
        assert (table, sorted(text[:13] for text in problems)) == (
            None,
            ["Portfolio One", "Portfolio Two"],
        )
        assert desk.project.index["date"].max() == pd.Timestamp(day)
    desk.write(book=good)
    table, problems = desk.evening("2020-09-21")
    assert (table.groupby("portfolio").size().tolist(), problems) == ([len(first) + 3] * 2, [])
    assert len(desk.messages) == 2


@pytest.mark.long
@pytest.mark.without_page
def test_a_portfolio_in_two_files_does_not_go_on_with_the_older_one(desk):
    text = "portfolio,date,ticker\nP,{},S01\n"
    desk = desk(old=text.format("2020-05-01"), new=text.format("2020-08-03"))
    desk.evening("2020-09-16")
    desk.write(new="")
    table, [problem] = desk.evening("2020-09-17")
    assert (table, problem[:12]) == (None, "Portfolio P:")


@pytest.mark.without_page
def test_a_single_date_is_noted_and_its_removal_brings_the_history(tmp_path):
    Path("dated.csv").write_text("date,ticker,weight\n2024-04-29,QAA,1\n")
    Path("undated.csv").write_text("ticker,weight\nQAA,1\n")
    table, said = run(tmp_path, MARKET, [Path("dated.csv").absolute(), "undated.csv"])
    assert table.groupby("portfolio").size().to_dict() == {"dated": 2, "undated": 82}
    assert said.count("Without the column of dates") == 1
