import warnings

import numpy as np
import pytest

from sector_xi import moments, simulate
from sector_xi.errors import InputError


def equicorrelated(rng, n, p):
    return np.sqrt(0.3) * rng.standard_normal((n, 1)) + np.sqrt(0.7) * rng.standard_normal((n, p))


@pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")
@pytest.mark.parametrize(("m", "outlier"), [(2, 1), (3, 1), (2, 1e7)])
def test_equals_leaving_each_row_out(m, outlier):
    y = simulate.student_t(40, 6, 8, seed=0).y
    y[5, 2] *= outlier
    left_out = np.array([moments.mae(np.delete(y, row, axis=0), m).value for row in range(40)])
    result = moments.jackknife_mae(y, m)
    assert result.value == pytest.approx(40 * moments.mae(y, m).value - 39 * left_out.mean())
    assert result.standard_error == pytest.approx(np.sqrt(39 * left_out.var()))


@pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")
def test_standard_error_with_missing_values():
    y = simulate.gaussian(30, 5, seed=1).y
    y[:6, 0] = y[10, 3] = np.nan
    left_out = [moments.mae(np.delete(y, row, axis=0)).value for row in range(30)]
    assert moments.jackknife_mae(y).standard_error == pytest.approx(np.sqrt(29 * np.var(left_out)))


@pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")
@pytest.mark.parametrize(("n", "p"), [(100, 250), pytest.param(300, 500, marks=pytest.mark.long)])
def test_covers_and_removes_the_bias_on_gaussian_data(n, p):
    rng, truth = np.random.default_rng(2), moments.gaussian_theta(2, p)
    results = [moments.jackknife_mae(equicorrelated(rng, n, p)) for _ in range(1000)]
    assert (
        0.91
        <= np.mean([low <= truth <= high for low, high in (r.interval for r in results)])
        <= 0.97
    )
    assert np.mean([result.value for result in results]) == pytest.approx(truth, abs=0.003)
    assert np.mean([bool(result.warnings) for result in results]) < 0.01


def test_warns_when_a_few_rows_carry_the_estimate():
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = [
            moments.jackknife_mae(simulate.student_t(100, 50, 4.5, seed=s).y) for s in range(50)
        ]
    warned = sum("few rows carry" in "".join(result.warnings) for result in results)
    assert warned == len(caught) >= 35


def test_column_constant_but_for_one_row_is_named():
    y = simulate.gaussian(30, 3).y
    y[1:, 1] = 0
    with pytest.raises(InputError, match="Column 1: constant once"):
        moments.jackknife_mae(y)
