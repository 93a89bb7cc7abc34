"""How far provisional levels are from final ones: `python -m benchmarks.provisional`."""

from dataclasses import replace

import pandas as pd

from benchmarks import common
from sector_xi.config.method import Index, Method, Volatility
from sector_xi.index.provisional_error import monthly_errors
from sector_xi.index.regression import regress
from sector_xi.index.schedule import Schedule
from sector_xi.index.variances import Fitting, fit_variances
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening


def provisional_errors(
    returns: pd.DataFrame, sectors: pd.DataFrame, factors: pd.DataFrame, proxies: pd.DataFrame
) -> dict[str, float]:
    """Mean absolute relative error of the sectors' daily level from 2005 on, with the official
    factors withheld from the end of each model's window."""
    method = Method(index=Index(start="2005-01-01"), volatility=Volatility(engine="batch"))
    data, _ = Screening(Grid.of(returns), Universe(sectors), factors, method, proxies=proxies).run()
    errors: dict[str, list[pd.Series]] = {"panel alone": [], "with style ETFs": []}
    for year in Schedule(data, method):
        models = fit_variances(year, regress(year), Fitting("batch", 0, None))
        without = replace(year, data=replace(year.data, proxies=None))
        for name, used in zip(errors, (without, year), strict=True):
            errors[name].append(monthly_errors([replace(used, stored=models)]))
    return {name: float(pd.concat(parts).mean()) for name, parts in errors.items()}


if __name__ == "__main__":
    inputs = read_returns(common.PRICES), read_sectors(common.SECTORS), read_factors(common.FACTORS)
    for label, error in provisional_errors(*inputs, read_returns(common.PROXIES)).items():
        print(f"{label}: {error:.2%}")
