import datetime as dt
import html
import io
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from sector_xi.index.aggregation import by_sector
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.simulate import simulate_market
from sector_xi_flows.outcome import Outcome, as_markdown, correlation_rows
from tests.support.projects import Project, assert_same_index, checksums, cli


def test_csv_files_hold_the_store_at_full_precision(published):
    text = (published.latest / "index.csv").read_text()
    assert text.startswith(
        "date,sector,n_stocks,xi2,xi,level,level_robust,top_share,xi_smooth,level_smooth,theta2,status,"
        "move,dispersion,level_typical\n"
    )
    found = pd.read_csv(io.StringIO(text))
    assert_same_index(found.astype(published.index.dtypes), published.index, 1e-15)
    table = pd.read_csv(published.latest / "correlations.csv", index_col="sector")
    levels = by_sector(published.index, "level")[table.columns]
    assert list(table.index) == sorted(published.market.sectors.unique())
    np.testing.assert_allclose(table, np.corrcoef(levels.T), rtol=1e-12)


def test_the_outlook_is_in_its_files_and_in_the_workbook(published):
    book = openpyxl.load_workbook(published.latest / "report.xlsx", read_only=True)
    for file, sheet, column in (
        ("outlook", "Outlook", "forecast"),
        ("stock_risk", "Stock risk", "volatility"),
    ):
        _, *rows = book[sheet].values
        expected = pd.read_csv(published.latest / f"{file}.csv")[column]
        assert len(rows) > 30
        np.testing.assert_allclose([row[3] for row in rows], expected, rtol=1e-12)


def test_workbook_has_real_dates_numbers_and_marks(published):
    book = openpyxl.load_workbook(published.latest / "report.xlsx")
    levels = by_sector(published.index, "level")
    header, *rows = book["Level"].values
    assert isinstance(rows[0][0], dt.datetime)
    sheet = pd.DataFrame(rows, columns=header).set_index("Date")
    assert list(sheet.index) == list(levels.index)
    np.testing.assert_allclose(sheet[levels.columns], levels, rtol=1e-14)
    expected = levels.drop(columns="Market").corr()
    for (i, j), value in np.ndenumerate(expected):
        cell = book["Correlations"].cell(5 + i, 2 + j)
        assert (cell.value, cell.number_format) == (pytest.approx(value), "0.00")
        assert cell.font.bold == (i != j and round(value, 2) >= 0.45)
    further_down = book["Correlations"].iter_rows(min_row=16, min_col=2)
    assert not any(cell.font.b for row in further_down for cell in row if cell.data_type == "n")


@pytest.mark.parametrize("sector", ["energy", "Market", "45"])
def test_explain_adds_up_to_the_published_value(published, sector):
    day = published.index["date"].max()
    name = {"energy": "Energy", "45": "Information Technology"}.get(sector, sector)
    xi2 = by_sector(published.index, "xi2").loc[day, name]
    arguments = ["explain", f"{day:%F}", sector, "-w", published.folder]
    stocks = pd.read_csv(io.StringIO(cli(*arguments, "--csv").out))
    assert stocks["contribution"].sum() == pytest.approx(xi2, rel=1e-12)
    assert stocks[["loading_SMB", "a2"]].notna().all(axis=None)
    assert re.search(rf"Total +{xi2:.6f}", cli(*arguments, "--all").out)


@pytest.mark.parametrize(
    ("day", "sector", "message"),
    [
        ("2021-06-05", "Energy", "nearest day is 2021-06-04"),
        ("2021-06-04", "Enrgy", "Did you mean Energy"),
    ],
)
def test_explain_suggests(published, day, sector, message):
    result = cli("explain", day, sector, "-w", published.folder)
    assert (result.code, message in result.err) == (2, True)


def test_report_of_an_earlier_date_is_that_days_report(published, tmp_path):
    shutil.copytree(published.folder, tmp_path / "copy")
    assert cli("report", "2021-06-04", "-w", "copy").code == 0
    assert checksums(tmp_path / "copy/reports/latest") == checksums(published.latest)
    then = Project(tmp_path / "then", published.market)
    then.run("--end", "2021-06-04")
    for name in ("index.csv", "correlations.csv"):
        assert_same_index(
            pd.read_csv(f"copy/reports/2021-06-04/{name}"), pd.read_csv(then.latest / name)
        )
    earlier = Snapshot.of(published.release, pd.Timestamp("2021-06-04"))
    stored = then.release.table("tails")
    assert_same_index(Analysis(earlier).tail_tables["tails"][stored.columns], stored)


def test_stored_tails_equal_scipy(published):
    from scipy.stats import kurtosis

    terms = published.release.table("contributions").query("sector == 'Energy'")
    z = terms.pivot(index="date", columns="ticker", values="residual")
    stored = published.release.table("tails").set_index("sector").loc["Energy"]
    assert stored["mae_leptokurtosis"] == pytest.approx(kurtosis(z).mean() / 3)
    assert stored["bae"] == pytest.approx(stored["mae"], rel=0.2)


@pytest.mark.long
def test_forty_sectors_for_twenty_years_stay_under_8_mb(tmp_path):
    project = Project(tmp_path / "long", simulate_market(120, 40, 5220, start="2001-01-02"))
    project.run("--mode", "full-sample", "--set", "volatility.model=constant")
    assert (project.latest / "report.html").stat().st_size < 8e6


class TestNamesStayText:
    def test_in_the_workbook(self, awkward):
        book = openpyxl.load_workbook(awkward.latest / "report.xlsx")
        assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
        for sheet in ("Today", "Correlations", "Level", "Tails", "Findings"):
            assert set(awkward.names) <= {value for row in book[sheet].values for value in row}

    def test_in_the_csv_files(self, awkward):
        expected = {"<b>R&D</b>", "</script>", "'=1+1"}
        table = pd.read_csv(awkward.latest / "correlations.csv", index_col="sector")
        assert set(table.index) == set(table.columns) == expected
        assert set(pd.read_csv(awkward.latest / "index.csv")["sector"]) == expected | {"Market"}

    def test_in_the_artifacts(self, awkward):

        analysis, markdown = Analysis(Snapshot.of(awkward.release)), MarkdownIt().enable("table")
        summary = markdown.render(as_markdown(Outcome(analysis, awkward.latest, True, [])))
        cells = [
            markdown.renderInline(row["sector"]) for row in correlation_rows(analysis.correlation)
        ]
        assert sorted(cells) == sorted(map(html.escape, awkward.names))
        assert all(summary.count(html.escape(name)) >= 2 for name in awkward.names)
        assert not re.search("<b>|<i>|</script>", summary)
