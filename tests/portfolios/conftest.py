import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi


class Known(NamedTuple):
    """A Gaussian market with three factors, sector moves, a theme, and a constant covariance."""

    returns: pd.DataFrame
    sectors: pd.Series
    factors: pd.DataFrame
    covariance: pd.DataFrame

    def volatility(self, weights):
        weights = pd.Series(weights).reindex(self.covariance.index, fill_value=0.0)
        return np.sqrt(weights @ self.covariance @ weights)

    def result(self, factors="observed", returns=None, **options):
        factors = self.factors if factors == "observed" else factors
        returns = self.returns if returns is None else returns
        return realized_xi(returns, self.sectors, factors, model="constant", **options)


@pytest.fixture(scope="session")
def known():
    rng, stocks, days = np.random.default_rng(5), 60, 1300
    tickers = pd.Index([f"S{number:02}" for number in range(stocks)])
    dates = pd.bdate_range("2015-01-01", periods=days)
    sector = np.arange(stocks) // 20
    theme = np.select([np.arange(stocks) % 10 == 0, np.arange(stocks) % 10 == 1], [1, -1])
    loadings = rng.normal([1.0, 0.2, 0.1], [0.25, 0.4, 0.4], (stocks, 3))
    own = np.diag(rng.uniform(0.008, 0.016, stocks))
    scales = np.array([0.01, 0.005, 0.005])
    root = np.column_stack([loadings * scales, 0.006 * np.eye(3)[sector], 0.012 * theme, own])
    shocks = rng.standard_normal((days, root.shape[1]))
    return Known(
        pd.DataFrame(shocks @ root.T, dates, tickers),
        pd.Series(np.array(["Energy", "Materials", "Utilities"])[sector], tickers),
        pd.DataFrame(shocks[:, :3] * scales, dates, ["Mkt-RF", "SMB", "HML"]),
        pd.DataFrame(root @ root.T, tickers, tickers),
    )


@pytest.fixture(scope="session")
def result(known):
    return known.result()


@pytest.fixture(scope="session")
def books(known):
    tickers = known.returns.columns
    market = pd.Series(1 / 60, tickers)
    return {
        "market": market,
        "one stock": pd.Series({"S05": 1.0}),
        "sector": pd.Series(1 / 20, tickers[:20]).sub(market, fill_value=0),
        "theme": pd.concat([pd.Series(1 / 6, tickers[::10]), pd.Series(-1 / 6, tickers[1::10])]),
    }


@pytest.fixture
def messages(server, monkeypatch):
    """The texts that the webhook has been sent since the last look."""
    monkeypatch.setenv("SECTOR_XI_WEBHOOK", f"{server.url}/hook")

    def new():
        texts = [json.loads(request.body)["text"] for request in server.requests]
        server.requests.clear()
        return "\n".join(texts)

    return new
