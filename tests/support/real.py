"""Real market data, which belongs to its vendors and so lives outside the project."""

from functools import cache

import pandas as pd
import pytest

from benchmarks.common import DATA, FACTORS, PRICES, PROXIES, REFERENCE, ROOT, SECTORS, UNIVERSE
from sector_xi.factors import remove_factors
from sector_xi.ingest import read_factors, read_returns, read_sectors

__all__ = ["DATA", "FACTORS", "PRICES", "PROXIES", "REFERENCE", "ROOT", "SECTORS", "UNIVERSE"]

needs_real_data = pytest.mark.skipif(not PRICES.exists(), reason="../shared/data is absent")


@cache
def returns():
    return read_returns(PRICES)


@cache
def factors():
    return read_factors(FACTORS)


@cache
def sectors():
    return read_sectors(SECTORS)


@cache
def paper_residuals():
    tickers = pd.read_csv(UNIVERSE)["ticker"]
    return remove_factors(returns().loc["2008-07-01":"2012-06-29", tickers], factors()).residuals


def error_against_reference(index):
    expected = pd.read_csv(REFERENCE / "paper_xi2.csv", index_col="date", parse_dates=True)
    found = index.pivot(index="date", columns="sector", values="xi2")[expected.columns]
    assert list(found.index) == list(expected.index)
    return abs(found.to_numpy() / expected.to_numpy() - 1).max()
