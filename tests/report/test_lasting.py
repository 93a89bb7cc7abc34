"""Lasting stress and its theme, on the page, in the files and in alerts, evening after evening."""

import html
import io
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sector_xi.config.operation import Notify
from sector_xi.index.aggregation import by_sector
from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import how_high, standings
from sector_xi.report.summary import summarise, table_lines
from sector_xi.report.workbook import render_workbook
from sector_xi.store.history import History
from sector_xi.themes import find_themes
from sector_xi.views import THEME_SHARES, THEMES
from sector_xi_flows import alerts
from tests.report.conftest import AIRLINES, RETAILERS, stormy_project
from tests.support.projects import checksums, cli

ON = Notify(lasting_stress=True)


def test_stress_leads_the_terminal_the_page_and_the_workbook(stormy):
    curve = by_sector(stormy.index, "level_smooth")["Energy"]
    start = curve.index[curve >= 1.2][0]
    sentences = [
        "no sector stands out, but Energy is under stress.",
        f"for {len(curve[start:])} trading days, since {start.day} {start:%b %Y}",
        f"65-day level of {curve.iloc[-1]:.2f}",
        "goes on: ",
    ]
    book = openpyxl.load_workbook(stormy.latest / "report.xlsx")
    in_book = " ".join(row[0] for row in book["Summary"].values)
    page = html.unescape((stormy.latest / "report.html").read_text())
    for text in (stormy.out, page, in_book):
        assert [sentence for sentence in sentences if sentence not in text] == []
    assert stormy.out.splitlines()[2].endswith(sentences[0])
    today = pd.read_excel(stormy.latest / "report.xlsx", engine="openpyxl").set_index("Sector")
    assert today["Under stress since"].dropna().to_dict() == {"Energy": start}


@pytest.mark.without_page
def test_a_shock_to_the_whole_market_is_the_bigger_news(stormy, tmp_path):
    prices = stormy.market.prices
    prices.iloc[-1] *= np.resize([0.96, 1.04], prices.shape[1])
    project = stormy_project(tmp_path / "shock")
    project.write(prices=prices)
    verdict = project.run().out.splitlines()[2]
    assert re.fullmatch(r"Stocks .*; all 6 sectors .*stand out.*Energy \w+ under stress\.", verdict)


def test_stress_is_new_before_it_is_lasting(stormy):
    rows = standings(Snapshot.of(stormy.release)).query("sector == 'Energy'")
    curve = by_sector(stormy.index, "level_smooth")["Energy"]
    start = int(np.argmax(curve >= 1.2))
    expected = ["elevated", *["new stress"] * 10, "lasting stress"]
    assert rows["state"].iloc[start - 1 : start + 11].tolist() == expected


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([1.0, 1.1, 1.33], "its highest on record"),
        ([1.5, 1.326, 1.2, 1.334], "its highest since 2 Jan 2020"),
        ([1.0, 1.5, 1.33], "after 1.50 the day before"),
    ],
)
def test_the_last_day_as_high_goes_by_the_decimals_shown(levels, words):
    curve = pd.Series(levels, pd.bdate_range("2020-01-01", periods=len(levels)))
    assert how_high(curve, curve.index[-1], "day") == words


def test_the_theme_is_named_and_filed(stormy):
    table = pd.read_csv(stormy.latest / "themes.csv").query("theme == 1").set_index("ticker")
    found = find_themes(stormy.history.contributions())
    np.testing.assert_allclose(table["loading"], found.loadings[1][table.index], rtol=1e-12)
    assert set(table["label"].iloc[0].split(" against ")) == {"<b>Airlines</b>", "Retail"}
    assert set(table["loading"].abs().nlargest(8).index) == {*AIRLINES, *RETAILERS}
    assert table["name"]["S01"] == "Company S01"
    assert table["percentile"].iloc[0] == 100
    book = pd.read_excel(stormy.latest / "report.xlsx", "Theme exposures", engine="openpyxl")
    held = table["loading"][AIRLINES[:2]].mean() * len(table) ** 0.5
    assert book.query("Theme == 1")["Lean"].dropna().tolist() == pytest.approx([held])


def test_the_workbook_of_a_release_is_always_the_same(stormy):
    written = stormy.latest / "report.xlsx"
    created = stormy.release.manifest.created.replace(tzinfo=None, microsecond=0)
    assert openpyxl.load_workbook(written).properties.created == created
    assert render_workbook(Analysis(Snapshot.of(stormy.release))) == written.read_bytes()


def test_a_calm_day_before_says_neither(stormy):
    day = stormy.market.returns.index[-120]
    analysis = Analysis(Snapshot.of(stormy.release, day))
    assert not re.search("stress|theme", " ".join(summarise(analysis).sentences))
    assert analysis.themes.file().shape == (0, 13)
    assert "No theme is beyond noise" in render_page(analysis)


@pytest.mark.parametrize("name", ["Energy", "Market", "mine"])
def test_a_period_adds_up_to_its_published_values(stormy, name):
    arguments = ["explain", f"{stormy.history.day:%F}", name, "--days", "40", "-w", stormy.folder]
    stocks = pd.read_csv(io.StringIO(cli(*arguments, "--csv").out))
    if name == "mine":
        total = (pd.read_csv(stormy.latest / "portfolios.csv")["level"][-40:] ** 2).sum()
    else:
        total = by_sector(stormy.index, "xi2")[name][-40:].sum()
    assert stocks["weighted" if name == "mine" else "contribution"].sum() == pytest.approx(total)
    ticker = stocks["ticker"][0]
    prices = stormy.market.prices[ticker]
    assert ticker in AIRLINES + RETAILERS
    assert stocks["return"][0] == pytest.approx(prices.iloc[-1] / prices.iloc[-41] - 1)
    out = cli(*arguments, "--all").out
    assert re.search(rf"Total +{total:.6f}", out)
    assert ("has been under stress" in out) == (name == "Energy")


@pytest.mark.without_page
@pytest.mark.long
def test_evenings_alert_once_and_store_what_a_backfill_would(stormy, tmp_path):
    curve = by_sector(stormy.index, "level_smooth")["Energy"]
    start = int(np.argmax(curve >= 1.2))
    project = stormy_project(tmp_path / "evenings")
    standing, told, since = [], [], curve.index[start - 2]
    for day in curve.index[[start - 1, start, start + 1, -1]]:
        project.write(prices=project.market.prices[:day])
        project.run()
        assert [alerts.withdrawal(alert, project.index) for alert in standing] == [None] * len(told)
        raised = alerts.raised_since(project.release, ON, since)
        standing += [alert for alert, _ in raised if not alerts.is_repeat(alert, standing)]
        told += [day] * (len(standing) - len(told))
        since = day
        then = History(stormy.release, day)
        for name, table in (THEME_SHARES.of(then) | THEMES.of(then)).items():
            pd.testing.assert_frame_equal(project.release.table(name), table)
    assert told == [curve.index[start]]
    [alert] = standing
    assert (alert.sector, alert.column) == ("Energy", "level_smooth")
    assert alerts.is_repeat(
        alert.model_copy(update={"date": curve.index[start + 3].date()}), [alert]
    )
    assert not alerts.is_repeat(alert.model_copy(update={"column": "level"}), [alert])
    assert "Withdrawn" in alerts.withdrawal(alert, project.index.assign(level_smooth=1.0))
    assert alerts.raised_since(project.release, Notify(), curve.index[0]) == []

    before = checksums(project.release.path)
    for file in project.release.manifest.files:
        if file.startswith("theme"):
            (project.release.path / file).unlink()
    shutil.rmtree(project.release.path.with_name("000001"))
    assert cli("verify", "--repair", "-w", project.folder).code == 0
    assert checksums(project.release.path) == before


def test_a_withheld_portfolio_is_on_the_first_screen_among_many_holds(stormy):
    snapshot = Snapshot.of(stormy.release)
    held = pd.DataFrame({"message": ["A hole."] * 4 + ["Portfolio broken: no weights."]})
    held = held.assign(action="held_back", kind="other", date=snapshot.day)
    held.loc[4, ["portfolio", "remark"]] = "broken", "no weights."
    snapshot.history.findings = pd.concat([snapshot.findings, held], ignore_index=True)
    analysis = Analysis(snapshot)
    page = render_page(analysis)
    assert "Portfolio broken: no weights." in page[: page.index('class="lead')]
    assert ">No weights.</td>" in page
    assert table_lines(analysis)[-1].cells == ["Portfolio broken", "-", "-", "-", "-", "withheld"]
