from typing import NamedTuple

import pandas as pd
import pytest

from sector_xi.config import load_settings
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings
from sector_xi.market.renames import none_applied
from sector_xi.portfolios.holdings import join_files, settle_holdings
from sector_xi.portfolios.namesakes import home_of

INDEX = ("QAA", "QBB", "QCC", "QDD", "QEE", "SUM")


class Read(NamedTuple):
    holdings: pd.DataFrame
    findings: list

    @property
    def percent(self):
        """The stocks' weights."""
        stocks = self.holdings.query("kind == 'stock'")
        assert stocks["ticker"].is_unique
        return dict(zip(stocks["ticker"], (100 * stocks["weight"]).round(9), strict=True))

    @property
    def warnings(self):
        return " ".join(one.message for one in self.findings if one.action == "warning")

    @property
    def notes(self):
        return " ".join(one.message for one in self.findings if one.action == "note")


@pytest.fixture
def read(tmp_path):
    """A file, or its text, as a run reads it. The other arguments are settings."""

    def read(file, *overrides, index=INDEX, companies=None):
        if isinstance(file, str):
            text, file = file, tmp_path / "book.csv"
            file.write_text(text, "utf-8")
        settings = load_settings(None, overrides)
        source = Source(file, "portfolios", settings.read.portfolios)
        rows = join_files([(file.name, read_holdings(source))])
        home = home_of(settings, companies)
        holdings, findings = settle_holdings(rows, pd.Index(index), none_applied(), home)
        return Read(holdings, [*source.findings, *findings])

    return read
