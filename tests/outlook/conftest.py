import numpy as np
import pandas as pd
import pytest

from sector_xi.index import aggregate


@pytest.fixture(scope="session")
def seasonal():
    """Contributions and an index whose model ignores slow swings and the reporting days."""
    rng, days, stocks = np.random.default_rng(3), 1400, 45
    dates = pd.bdate_range("2015-01-05", periods=days, name="date")
    tickers = pd.Index([f"T{n:02}" for n in range(stocks)], name="ticker")
    sectors = pd.Series(np.repeat(["A", "B", "C"], stocks // 3), tickers)
    swings = pd.Series(rng.standard_normal(2 * days)).ewm(halflife=20).mean().to_numpy()[days:]
    reports = np.arange(days)[:, None] % 65 == 15 + rng.integers(10, size=stocks)
    variance = pd.DataFrame(1e-4 * rng.uniform(0.9, 1.1, (days, stocks)), dates, tickers)
    scale = np.exp(2 * swings)[:, None] * np.where(reports, 3.5, 1.0)
    residuals = variance**0.5 * scale * rng.standard_normal((days, stocks))
    terms = pd.DataFrame({"residual": residuals.stack(), "variance": variance.stack()})
    terms = terms.reset_index().assign(sector=lambda table: table["ticker"].map(sectors))
    return aggregate(residuals, variance, sectors), terms
