"""Two stocks over eight days, for files to be written from."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2021-03-11", periods=8)
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.02, (8, 2)).round(4), DAYS, columns=["QAA", "QBB"]
)
PRICES = 1000 * (1 + RETURNS).cumprod()


def assert_known_returns(returns, names=("QAA", "QBB")):
    assert list(returns.columns) == list(names)
    np.testing.assert_allclose(returns.loc[DAYS[1:]], RETURNS[1:], atol=1e-9)
