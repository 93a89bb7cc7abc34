import numpy as np
import pandas as pd
import pytest

from sector_xi.outlook.latest import stock_record


def test_the_plain_mean_is_scored_on_a_day_that_it_has_not_seen():
    days, first = 313, 60
    residual = np.random.default_rng(0).normal(0, 0.01, (days, 1))
    variance = np.full((days, 1), 1e-4)
    dates = pd.bdate_range("2020-01-01", periods=days)
    residual[-1] = np.nan  # The day that is forecast.

    scores = []
    for day in range(first, days - 1):
        weights = 0.5 ** (np.arange(day)[::-1] / 42)
        mean = np.average(residual[:day, 0] ** 2, weights=weights)
        scores.append(-(np.log(2 * np.pi * mean) + residual[day, 0] ** 2 / mean) / 2)
    record = stock_record(dates, residual, variance, variance).set_index("method")
    assert record["log_score"]["weighted_mean"] == pytest.approx(np.mean(scores), rel=1e-9)
