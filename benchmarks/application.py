"""The paper's 2008-2012 application beside ours: `python -m benchmarks.application`."""

import numpy as np
import pandas as pd

from benchmarks import common
from sector_xi import realized_xi
from sector_xi.index.aggregation import by_sector
from sector_xi.ingest import read_factors, read_returns, read_sectors

inputs = read_returns(common.PRICES), read_sectors(common.UNIVERSE), read_factors(common.FACTORS)
paper = {"start": "2008-07-01", "end": "2012-06-29", "settings": {"quality.fit_limit": np.inf}}
index = realized_xi(*inputs, **paper).index.query("sector != 'Market'")
xi, level = by_sector(index, "xi_smooth"), by_sector(index, "level_smooth")
print(
    pd.DataFrame({"peak": xi.idxmax(), "xi": xi.max(), "level": level.max()}).round(
        {"xi": 1, "level": 2}
    )
)
leads = xi.dropna().idxmax(axis=1) == "Financials"
print("Financials has the highest xi until", leads.loc["2008-12":].idxmin().date())

ours = by_sector(index, "level").corr()
theirs = pd.read_csv(common.REFERENCE / "paper_published_correlations.csv", index_col="sector")
theirs = theirs.loc[ours.index, ours.columns]
print(pd.DataFrame({"ours": ours.sum() - 1, "paper": theirs.sum() - 1}).div(len(ours) - 1).round(2))
a, b = (table.to_numpy()[np.triu_indices(len(ours), 1)] for table in (ours, theirs))
print(f"Means {a.mean():.2f} and {b.mean():.2f}; mean difference {np.abs(a - b).mean():.2f}")
print(f"The tables correlate at {np.corrcoef(a, b)[0, 1]:.2f}")
print(f"Energy and Financials: {ours.loc['Energy', 'Financials']:.2f}")
print(
    f"The smoothed curves correlate at {level.corr().to_numpy()[np.triu_indices(11, 1)].mean():.2f}"
)
