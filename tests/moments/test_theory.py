import numpy as np
import pytest
from scipy import stats

from sector_xi import moments, simulate
from sector_xi.errors import InputError


@pytest.mark.parametrize("m", [1, 2, 3])
def test_true_thetas_equal_scipy_moments(m):
    assert moments.gaussian_theta(m, 7) == pytest.approx(stats.chi2(7).moment(m) / 7**m)
    assert moments.student_theta(m, 7, 11) == pytest.approx(
        stats.f(7, 11).moment(m) * (9 / 11) ** m
    )
    assert moments.student_theta(m + 1, 7, 2 * m + 2) == np.inf


def test_leptokurtosis_and_degrees_of_freedom_invert_the_t():
    estimate = moments.MomentEstimate("truth", moments.student_theta(2, 30, 9), m=2, n=1, p=30)
    assert moments.t_degrees_of_freedom(moments.leptokurtosis(estimate, 30)) == pytest.approx(9)
    assert 3 * estimate.leptokurtosis == pytest.approx(stats.t(9).stats("k"))
    assert estimate.degrees_of_freedom == pytest.approx(9)
    assert moments.MomentEstimate("light", 1.0, m=2, n=1, p=30).degrees_of_freedom == np.inf


@pytest.mark.parametrize(
    "draw",
    [
        simulate.gaussian,
        lambda *a, **k: simulate.student_t(*a, 14, **k),
        lambda *a, **k: simulate.elliptical(*a, stats.uniform(1, 3), **k),
    ],
)
def test_samplers_have_their_covariance_and_theta(draw):
    sigma = np.array([[1, 0.5, 0], [0.5, 2, -0.3], [0, -0.3, 1]])
    sample = draw(200_000, sigma, location=5, seed=0)
    np.testing.assert_allclose(np.cov(sample.y.T), sigma, atol=0.02)
    np.testing.assert_allclose(sample.y.mean(axis=0), 5, atol=0.02)
    for estimator in (moments.mae, moments.bae, moments.plug_in):
        assert estimator(sample.y).value == pytest.approx(sample.theta(2), rel=0.015)


def test_samplers_refuse_impossible_laws():
    with pytest.raises(InputError, match="df"):
        simulate.student_t(10, 3, 2)
    with pytest.raises(InputError, match="non-negative"):
        simulate.elliptical(10, 3, stats.norm())


def test_gaussian_limits():
    def scaled(estimator, **options):
        return 50 * 6000 * moments.relative_variance(estimator, 50, 6000, **options)

    assert scaled("ideal") == pytest.approx(8, rel=1e-3)
    assert scaled("mae") == pytest.approx(32 / 3)
    for k in (2, 3, 10):
        blocks = np.arange(6000).reshape(-1, k).tolist()
        assert scaled("bae", blocks=blocks) == pytest.approx(8 * (k + 3) / (k + 2))
        assert moments.block_division_factor(k) == pytest.approx(8 * (k + 3) / (k + 2))


def test_correlated_pairs_follow_the_corrected_lemma():
    rho = 0.8
    sigma = np.kron(np.eye(10), [[1, rho], [rho, 1]])
    expected = (96 + 72 * rho**2 + 24 * rho**4) / 9 / 20
    assert moments.relative_variance("mae", 1, 20, covariance=sigma) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("m", "radial"), [(2, stats.chi(6)), (2, stats.uniform(0, 1)), (3, stats.uniform(1, 1))]
)
def test_monte_carlo_variances_match_the_formulas(m, radial):
    p, blocks = 6, [[0, 1], [1, 2, 3], [4], [4, 5]]
    sigma = 0.6 ** np.abs(np.subtract.outer(range(p), range(p)))
    sample = simulate.elliptical(2_000_000, sigma, radial, seed=1)
    y, thetas = sample.y, (sample.theta(m), sample.theta(2 * m))

    def per_row(block):
        distance = (y[:, block] @ np.linalg.inv(sigma[np.ix_(block, block)]) * y[:, block]).sum(1)
        return distance**m / np.prod([p * (len(block) + 2 * j) / (p + 2 * j) for j in range(m)])

    known, diagonal = {"location": 0, "covariance": sigma}, {"location": 0, "variance": 1}
    cases = {
        "ideal": (moments.ideal(y[:10], m, **known), [range(p)]),
        "marginal": (moments.marginal(y[:10], 2, m, **diagonal), [[2]]),
        "mae": (moments.mae(y[:10], m, **diagonal), [[j] for j in range(p)]),
        "bae": (moments.bae(y[:10], m, blocks, **known), blocks),
    }
    for name, (first, used) in cases.items():
        estimates = np.mean([per_row(block) for block in used], axis=0).reshape(-1, 10).mean(axis=1)
        assert estimates[0] == pytest.approx(first.value)
        expected = moments.relative_variance(
            name,
            10,
            p,
            m,
            thetas=thetas,
            covariance=sigma,
            blocks=blocks if name == "bae" else None,
        )
        assert np.var(estimates / thetas[0]) == pytest.approx(expected, rel=0.03), name
