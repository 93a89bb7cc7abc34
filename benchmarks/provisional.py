"""How far provisional levels are from final ones: `python -m benchmarks.provisional`."""

from dataclasses import replace

import pandas as pd

from benchmarks import common
from sector_xi.config.method import Index, Method, Volatility
from sector_xi.index.health import recent_provisional_error
from sector_xi.index.stages import Executor, compute_index
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening


def provisional_errors(
    returns: pd.DataFrame, sectors: pd.DataFrame, factors: pd.DataFrame, proxies: pd.DataFrame
) -> dict[str, float | None]:
    """The mean relative error of the sectors' levels from 2005 on, without and with the funds."""
    method = Method(index=Index(start="2005-01-01"), volatility=Volatility(engine="batch"))
    data, _ = Screening(Grid.of(returns), Universe(sectors), factors, method, proxies=proxies).run()
    models = compute_index(data, method, Executor()).models
    markets = {"panel alone": replace(data, proxies=None), "with style ETFs": data}
    return {
        name: recent_provisional_error(market, method, models, pd.DateOffset(years=20))
        for name, market in markets.items()
    }


if __name__ == "__main__":
    inputs = read_returns(common.PRICES), read_sectors(common.SECTORS), read_factors(common.FACTORS)
    for label, error in provisional_errors(*inputs, read_returns(common.PROXIES)).items():
        print(f"{label}: {error:.2%}")
