import io
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sector_xi import moments, simulate
from sector_xi.errors import InputError
from sector_xi.ingest import read_sectors
from sector_xi.moments import scaling
from sector_xi.moments.theory import root_of_c


def c(m, size, p):
    return math.prod(p * (size + 2 * j) / (p + 2 * j) for j in range(m))


def plain_bae(y, m, blocks):
    estimates = []
    for block in blocks:
        x = y[:, block][~np.isnan(y[:, block]).any(axis=1)]
        x = x - x.mean(axis=0)
        inverse = np.linalg.inv(x.T @ x / len(x))
        estimates.append(
            np.mean([(row @ inverse @ row) ** m for row in x]) / c(m, len(block), y.shape[1])
        )
    return np.mean(estimates)


@pytest.fixture(scope="module")
def y():
    return simulate.student_t(120, 0.4 + 0.6 * np.eye(8), 9, seed=0).y


@pytest.fixture(params=["numpy", "compiled"])
def summing(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(scaling, "_CELLS_WORTH_COMPILING", 0)


@pytest.fixture
def gappy(y):
    return np.where(np.random.default_rng(1).random(y.shape) < 0.1, np.nan, y)


@pytest.mark.parametrize(
    "arrange", [np.ascontiguousarray, np.asfortranarray, pd.DataFrame, np.ndarray.tolist]
)
def test_mae_is_scaled_mean_kurtosis(y, gappy, arrange):
    for data in (y, gappy):
        kurtosis = stats.kurtosis(data, fisher=False, nan_policy="omit").mean()
        assert float(moments.mae(arrange(data))) == pytest.approx(kurtosis * 10 / 24, rel=1e-12)


@pytest.mark.parametrize("order", "CF")
def test_mae_across_tiles_and_threads(order):
    wide = np.random.default_rng(2).standard_normal((1001, 4501)).copy(order)
    expected = stats.kurtosis(wide, fisher=False) * 4503 / (3 * 4501)
    np.testing.assert_allclose(moments.mae(wide).parts, expected, rtol=1e-11)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("given", [False, True])
def test_columns_estimates_equal_a_plain_loop(summing, order, m, given):
    rng = np.random.default_rng(5)
    values = np.asarray(rng.standard_t(4, (301, 7)) + 1e4, order=order)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:270, 3] = np.nan
    for j, found in moments.mae(values, m, location=9999.0 if given else None).parts.items():
        seen = [Fraction(x) for x in values[:, j] if not math.isnan(x)]
        middle = 9999 if given else sum(seen) / len(seen)
        second, higher = (sum((x - middle) ** k for x in seen) / len(seen) for k in (2, 2 * m))
        assert found == pytest.approx(higher / second**m / c(m, 1, 7), rel=1e-11)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("column", "message"), [(np.inf, "infinite"), (np.nan, "too few rows"), (3.0, "constant")]
)
def test_unusable_column_is_named_however_it_is_summed(y, summing, order, column, message):
    faulty = y.copy(order)
    faulty[:, 5] = column
    with pytest.raises(InputError, match=f"Column 5: .*{message}"):
        moments.mae(faulty)


def test_plug_in_is_mardias_kurtosis(y):
    x = y - y.mean(axis=0)
    mardia = np.mean(np.diag(x @ np.linalg.inv(np.cov(y.T, bias=True)) @ x.T) ** 2)
    assert float(moments.plug_in(y)) == pytest.approx(mardia / 64)


@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_bae_spans_mae_and_plug_in(y, m):
    singles, whole = [[j] for j in range(8)], [list(range(8))]
    assert moments.bae(y, m, singles).value == pytest.approx(moments.mae(y, m).value)
    assert moments.bae(y, m, whole).value == pytest.approx(moments.plug_in(y, m).value)
    assert moments.bae(y, m, whole).value == pytest.approx(plain_bae(y, m, whole))


@pytest.mark.parametrize("method", ["sample", "huber", "huber-cv"])
def test_blocks_of_one_equal_mae_with_gaps_and_any_method(gappy, method):
    bae = moments.bae(gappy, 2, [[j] for j in range(8)], method=method)
    assert bae.value == pytest.approx(moments.mae(gappy, method=method).value)


def test_overlapping_unequal_blocks_on_available_cases(gappy):
    blocks = [[0, 1], [1, 2, 3], [7], [0, 5], [2, 4, 5, 6]]
    assert moments.bae(gappy, 3, blocks).value == pytest.approx(plain_bae(gappy, 3, blocks))
    assert moments.blockwise(gappy, [1, 2]).value == pytest.approx(plain_bae(gappy, 2, [[1, 2]]))


def test_blocks_by_label_position_or_group(y):
    frame, expected = (
        pd.DataFrame(y[:, :4], columns=list("abcd")),
        plain_bae(y[:, :4], 2, [[0, 2], [1, 3]]),
    )
    for blocks in (
        [["a", "c"], ["b", "d"]],
        [[0, 2], [1, 3]],
        dict(zip("abcd", "XYXY", strict=True)),
    ):
        assert moments.bae(frame, blocks=blocks).value == pytest.approx(expected)


def test_numbers_are_labels_in_all_blocks_or_in_none(y):
    with pytest.raises(InputError, match="labels of y, and others only its positions"):
        moments.bae(pd.DataFrame(y, columns=range(1, 9)), blocks=[[0, 1], [2, 3]])


def test_known_parameters_and_labels_in_any_order():
    sigma = np.diag([1.0, 4, 9]) + 0.5
    sample = simulate.gaussian(50, sigma, location=[1, 2, 3], seed=3)
    names = list("abc")
    frame, mean = pd.DataFrame(sample.y, columns=names), pd.Series([3, 2, 1], names[::-1])
    known = {"location": mean, "covariance": pd.DataFrame(sigma, names, names).iloc[::-1, ::-1]}
    assert moments.ideal(frame, 3, **known).value == pytest.approx(np.mean(sample.xi**6) / 27)
    assert moments.bae(frame, 3, [names], **known).value == pytest.approx(
        np.mean(sample.xi**6) / 27
    )
    fourth = np.mean((sample.y - [1, 2, 3]) ** 4 / np.diag(sigma) ** 2)
    assert moments.mae(frame, location=mean, variance=np.diag(sigma)).value == pytest.approx(
        fourth / c(2, 1, 3)
    )


ESTIMATORS = {
    "mae": moments.mae,
    "mae huber": lambda y: moments.mae(y, 3, method="huber"),
    "mae huber-cv": lambda y: moments.mae(y, method="huber-cv"),
    "bae": moments.bae,
    "bae huber": lambda y: moments.bae(y, method="huber"),
    "bae1": lambda y: moments.bae(y, blocks="threshold"),
    "plug-in": moments.plug_in,
    "poet": lambda y: moments.plug_in(y, 2, "poet"),
    "clime": lambda y: moments.plug_in(y, 2, "clime"),
    "marginal": lambda y: moments.marginal(y).interval[1],
    "jackknife": lambda y: moments.jackknife_mae(y).interval[1],
    "kernel": lambda y: moments.kernel_theta(y, bandwidth=10).iloc[2],
}


@pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
class TestEveryEstimator:
    def test_ignores_scale_and_location(self, y, estimator):
        scale = np.array([1e-8, -1, 3, 1e6, 0.01, 1, -20, 5])
        moved = (y + np.array([0, 1e3, -5, 2, 40, 0, 1, 9])) * scale
        assert float(estimator(moved)) == pytest.approx(float(estimator(y)), rel=1e-7)

    @pytest.mark.parametrize(("value", "problem"), [(0.1, "constant"), (np.inf, "infinite")])
    def test_names_a_bad_column(self, y, estimator, value, problem):
        frame = pd.DataFrame(y, columns=list("abcdefgh")).assign(e=value)
        with pytest.raises(InputError, match=f"Column e: .*{problem}"):
            estimator(frame)

    def test_refuses_too_few_rows(self, y, estimator):
        with pytest.raises(InputError, match=r"[Tt]oo few rows"):
            estimator(y[:2])


@pytest.mark.parametrize("m", [0, -1, 1.5, "2", True])
def test_bad_m_is_named(y, m):
    for estimator in (moments.mae, moments.bae, moments.kernel_theta, moments.jackknife_mae):
        with pytest.raises(InputError, match="m must be"):
            estimator(y, m)


@pytest.mark.parametrize(
    ("blocks", "problem"),
    [
        ([[0, 1], [2, 3, 8]], r"Block 1 \(columns 2, 3, 8\): singular"),
        ([[0, 0]], "Block 0 .* twice"),
        ([[0], [40]], "Block 1 names no single column of y: 40"),
        ([0, 1], "Block 0 must be a list"),
        ([], "blocks is empty"),
        ("pairs", "random, threshold"),
    ],
)
def test_bad_block_is_named(y, blocks, problem):
    with pytest.raises(InputError, match=problem):
        moments.bae(np.column_stack([y, y[:, 2] - y[:, 3]]), blocks=blocks)


def test_block_wider_than_its_rows_is_named(y):
    with pytest.raises(InputError, match=r"Block 0 .*too few rows"):
        moments.bae(y[:6], blocks=[range(6)])


@pytest.mark.parametrize(("m", "p"), [(400, 10), (300, 10**9), (2, 10**12)])
def test_constants_do_not_overflow(m, p):
    exact = math.prod(Fraction(p * (1 + 2 * j), p + 2 * j) for j in range(m))
    assert m * math.log(root_of_c(m, 1, p)) == pytest.approx(
        math.log(exact.numerator) - math.log(exact.denominator)
    )


def test_large_m_is_exact_or_refused(y):
    z = (y - y.mean(axis=0)) / y.std(axis=0)
    exact = sum(Fraction(x) ** 400 for x in z.ravel().tolist()) / z.size
    exact /= math.prod(Fraction(8 * (1 + 2 * j), 8 + 2 * j) for j in range(200))
    assert moments.mae(y * 1e30, 200).value == pytest.approx(float(exact), rel=1e-9)
    for estimator in (moments.mae, moments.bae, moments.daily_theta, moments.plug_in):
        with pytest.raises(InputError, match="m = 5000 is too large"):
            estimator(y, 5000)


@pytest.mark.parametrize("estimator", [moments.mae, moments.bae])
def test_no_p_by_p_matrix_is_formed(estimator):
    wide = np.random.default_rng(4).standard_normal((30, 20_000))
    estimator(wide[:, :10].copy())
    tracemalloc.start()
    estimator(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 8


def test_marginal_interval_is_the_papers(y):
    spread = c(4, 1, 8) / c(2, 1, 8) ** 2 * moments.mae(y, 4).value - moments.mae(y).value ** 2
    centre, reach = (
        stats.kurtosis(y[:, 3], fisher=False) / c(2, 1, 8),
        1.644854 * np.sqrt(spread / 120),
    )
    assert moments.marginal(y, 3, confidence=0.9).interval == pytest.approx(
        (centre - reach, centre + reach), rel=1e-5
    )


def test_a_table_of_sectors_gives_the_blocks():
    values = simulate.student_t(300, 8, df=9, seed=0).y
    days = pd.bdate_range("2020-01-01", periods=300)
    z = pd.DataFrame(values, days, ["BRK.B", "JPM", "XOM", "CVX", "MOVED", "NEW", "TWIN", "LATE"])
    z["TWIN"] = 2 * z["XOM"]
    z.loc[: days[200], "LATE"] = np.nan
    sectors = read_sectors(
        io.StringIO(
            "ticker,sector,start,end\nBRK-B,Financials,,\nJPM,Financials,,\nXOM,Energy,,\n"
            "CVX,Energy,,\nGONE,Energy,,\nTWIN,Energy,,\nLATE,Energy,,\n"
            "MOVED,Financials,,2020-05-31\n"
            "MOVED,Energy,2020-06-01,2029-12-31\nMOVED,Financials,2030-01-01,\n"
        )
    )
    found = moments.bae(z, blocks=sectors)
    expected = moments.bae(values, blocks=[[2, 3, 4], [0, 1]])
    assert found.parts.index.tolist() == ["Energy", "Financials"]
    np.testing.assert_allclose(found.parts, expected.parts, rtol=1e-12)
    assert found.warnings[0].startswith("In no block: NEW, TWIN, LATE.")
    with pytest.raises(InputError, match="No ticker is in both"):
        moments.bae(values, blocks=sectors)
