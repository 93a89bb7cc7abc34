"""From prices to returns."""

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.ingest.files.panel import Panel
from sector_xi.ingest.quality.runs import describe_runs


def simple_returns(prices: pd.DataFrame) -> pd.DataFrame:
    """`P_t / P_{t-1} - 1` where both rows have a positive price. Nothing is filled forward."""
    prices = prices.sort_index()
    values = prices.to_numpy(dtype=float, na_value=np.nan)
    values = np.where(values > 0, values, np.nan)
    returns = values[1:] / values[:-1]
    returns -= 1
    return pd.DataFrame(returns, prices.index[1:], prices.columns, copy=False)


def panel_returns(panel: Panel, findings: list[Finding]) -> pd.DataFrame:
    """The returns in a panel of either kind, listing any non-positive prices."""
    if panel.kind == "returns":
        return panel.values
    findings += describe_runs(
        panel.values <= 0, "non_positive_price", "left_out", "a price of zero or less"
    )
    return simple_returns(panel.values)
