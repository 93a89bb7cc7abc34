"""Folders with stray files, and the formats of statistical programs."""

import re
from pathlib import Path

import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_returns
from sector_xi.ingest.files.panel import read_observations
from sector_xi.ingest.files.source import Source
from tests.support.known_prices import PRICES, RETURNS, assert_known_returns


class TestFolders:
    @pytest.fixture
    def folder(self, tmp_path):
        for ticker in RETURNS:
            PRICES[ticker].rename("Adj Close").to_csv(
                tmp_path / f"{ticker}.csv", index_label="Date"
            )
        return tmp_path

    def test_files_without_data_are_skipped_and_listed_together(self, folder):
        strays = {
            "blocked.csv": "<html>Too many requests</html>",
            "error.csv": '{"error": "Not found"}',
            "failed.csv": "Price,Close,High\nTicker,X,X\nDate,,\n",
            "log.csv": "ticker,date,rows\nQAA,2021-03-12,8\nQBB,2021-03-12,8\n",
            "notes.txt": "Downloaded in March.\nAsk the desk.\n",
            "sectors.csv": "ticker,sector\nQAA,Energy\nQBB,Energy\n",
            "zero.parquet": "",
        }
        for name, text in strays.items():
            (folder / name).write_text(text)
        with pytest.warns(UserWarning, match="skipped 7") as caught:
            assert_known_returns(read_returns(folder))
        assert set(re.findall(r"\w+\.(?:csv|txt|parquet)", str(caught[0].message))) == set(strays)

    def test_faulty_data_is_not_skipped_and_is_reported_together(self, folder):
        (folder / "X.csv").write_text("Date,Adj Close\n2021-03-11,1\n2021-03-12,1l\n")
        (folder / "Y.csv").write_text("Date,Adj Close\nday one,1\nday two,2\n")
        with pytest.raises(InputError, match=r"(?s)2 of its 4 files.*X\.csv.*'1l'.*Y\.csv.*dates"):
            read_returns(folder)

    def test_observations_pass_over_an_empty_first_file(self, folder):
        (folder / "AAA.csv").touch()
        assert list(read_observations(Source(folder, "observations"))) == list(RETURNS)

    def test_nothing_but_empty_files(self, tmp_path):
        for name in "AB":
            (tmp_path / f"{name}.csv").touch()
        with pytest.raises(InputError, match=r"A\.csv, .*B\.csv: the file is empty"):
            read_returns(tmp_path)


class TestContainers:
    LONG = (
        PRICES.rename_axis(index="date", columns="ticker").stack().rename("adjclose").reset_index()
    )

    @pytest.mark.parametrize("version", [114, 118])
    def test_stata_with_encoded_tickers(self, version):
        table = self.LONG.astype({"ticker": "category"})
        table.to_stata("p", convert_dates={"date": "td"}, write_index=False, version=version)
        assert_known_returns(read_returns("p"))

    def test_feather_keeps_the_index_and_two_levels(self):
        pd.concat({"Close": PRICES * 0 + 1, "Adj Close": PRICES}, axis=1).to_feather("p")
        assert_known_returns(read_returns("p"))

    def test_sas_transport(self):
        returns = read_returns(Path(__file__).parents[1] / "fixtures/cases/sas/crsp.xpt")
        assert list(returns.index.strftime("%F")) == ["2021-01-04", "2021-01-05"]
        assert returns.round(12).to_dict("list") == {"QAA": [0.01, -0.02], "QBB": [0, 0.03]}

    def test_a_cut_off_file_is_named(self):
        self.LONG.to_stata("a", version=118)
        self.LONG.to_feather("b")
        for file, name in ((Path("a"), "Stata"), (Path("b"), "Feather")):
            file.write_bytes(file.read_bytes()[:400])
            with pytest.raises(InputError, match=f"the {name} file is cut off"):
                read_returns(file)

    def test_a_format_that_is_not_read_is_named(self):
        PRICES.to_pickle("p")
        with pytest.raises(InputError, match=r"Python pickle.*Save it as CSV"):
            read_returns("p")
