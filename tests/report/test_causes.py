import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.report.states import cause_of
from tests.support import real


def row_of(surprises):
    e = np.array(surprises, dtype=float)
    return {
        "n_stocks": len(e),
        "level": np.sqrt(np.mean(e**2)),
        "move": e.mean(),
        "top_share": np.max(e**2) / np.sum(e**2) if e.any() else np.nan,
        "top_ticker": "ABC",
    }


@pytest.mark.parametrize(
    ("surprises", "label"),
    [
        ([2.5, 1.5] * 10, "rose as one"),
        ([-2, -2, -2], "fell as one"),
        ([2, -2] * 10, "many moved apart"),
        ([4, -4, 3, -1], "many moved apart"),
        ([-9, *[1, -1] * 10], "one stock: ABC"),
        ([2.5, 0, 0], "one stock: ABC"),
        ([9, 2, 1], "one stock: ABC"),
        ([6, *[0.5, -0.5] * 40], "one stock: ABC"),
        ([1.2, 0, 0], "quiet"),
        ([0.5] * 20, "quiet"),
        ([0, 0, 0], "quiet"),
        ([np.nan] * 3, "no value"),
    ],
)
def test_kinds_of_day(surprises, label):
    assert cause_of(row_of(surprises)).label == label
    assert cause_of(pd.Series(row_of(surprises))).label == label


@pytest.mark.parametrize(
    ("move", "mean_return", "label"),
    [(2, 0.01, "rose"), (2, -0.01, "held up"), (-2, -0.01, "fell"), (-2, 0.0004, "lagged")],
)
def test_a_common_move_never_goes_against_the_return_beside_it(move, mean_return, label):
    assert cause_of(row_of([move] * 9) | {"return": mean_return}).label == f"{label} as one"


def test_a_stock_with_45_percent_is_named_beside_a_larger_common_move():
    row = row_of([1] * 25) | {"top_share": 0.45, "move": 0.47**0.5}
    assert cause_of(row).label == "one stock: ABC"


@real.needs_real_data
@pytest.mark.parametrize(
    ("day", "sector", "kind"),
    [
        ("2020-03-09", "Energy", "fell"),
        ("2020-09-02", "Utilities", "rose"),
        ("2019-08-15", "Industrials", "one_stock"),
    ],
)
def test_real_days(day, sector, kind):
    sectors = real.sectors().query("sector == @sector")
    returns = real.returns().filter(list(sectors["ticker"]))["2015":]
    index = realized_xi(
        returns, sectors, real.factors(), mode="point-in-time", start=day, end=day, engine="batch"
    ).index
    assert cause_of(index.set_index("sector").loc[sector]).kind == kind
