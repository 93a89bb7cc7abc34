import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from sector_xi import moments, simulate
from sector_xi.errors import InputError


def solve_huber(x, tau):
    return optimize.brentq(
        lambda mu: np.clip(x - mu, -tau, tau).sum(), x.min(), x.max(), xtol=1e-14
    )


def tuning_free(x):
    def excess(tau):
        return np.minimum(((x - solve_huber(x, tau)) / tau) ** 2, 1).sum() - np.log(len(x))

    return solve_huber(x, optimize.brentq(excess, 0.05 * x.std(), 50 * x.std(), xtol=1e-14))


def test_tuning_free_huber_solves_both_equations_in_decimal_units():
    x = 1e-4 * np.random.default_rng(0).standard_t(3, 300) ** 4
    assert moments.huber_mean(x)[0] == pytest.approx(tuning_free(x), rel=1e-7)
    assert moments.huber_mean(x)[0] < 0.95 * x.mean()


def test_cross_validation_picks_the_tau_with_least_held_out_error():
    x = np.random.default_rng(1).standard_t(2, 100)
    folds = np.split(x[np.random.default_rng(7).permutation(100)], 5)

    def error(tau):
        centres = [solve_huber(np.concatenate(folds[:k] + folds[k + 1 :]), tau) for k in range(5)]
        return sum(
            ((fold - centre) ** 2).sum() for fold, centre in zip(folds, centres, strict=True)
        )

    best = min(np.array([4, 2, 1, 0.5, 0.25]) * x.std() * np.sqrt(100 / np.log(100)), key=error)
    assert moments.huber_mean(x, "huber-cv", seed=7)[0] == pytest.approx(solve_huber(x, best))


def test_huber_block_uses_huber_off_diagonal_entries():
    y = simulate.student_t(200, [[1, 0.5], [0.5, 2]], 5, seed=2).y
    x = y - [tuning_free(column) for column in y.T]
    sigma = [[tuning_free(a * b) for b in x.T] for a in x.T]
    expected = moments.ideal(x, location=0, covariance=sigma).value
    assert moments.blockwise(y, [0, 1], method="huber").value == pytest.approx(expected, rel=1e-6)


def test_random_blocks_are_seeded_distinct_and_sized():
    blocks = moments.random_blocks(9, 3, 40, seed=1)
    assert blocks == moments.random_blocks(9, 3, 40, seed=1) != moments.random_blocks(9, 3, 40)
    assert len({frozenset(block) for block in blocks if len(set(block)) == 3}) == 40
    assert moments.random_blocks(2) == [[0, 1]]
    with pytest.raises(InputError, match="only 3 blocks"):
        moments.random_blocks(3, 2, 4)


def test_threshold_blocks_are_the_graphs_components():
    y = simulate.gaussian(40, 30, seed=3).y
    count, labels = connected_components(np.abs(np.corrcoef(y.T)) > 0.35)
    assert moments.correlation_blocks(y, 0.35) == sorted(
        np.flatnonzero(labels == k).tolist() for k in range(count)
    )


def test_chosen_threshold_finds_true_blocks_and_keeps_blocks_invertible():
    y = simulate.gaussian(300, np.kron(np.eye(10), 0.7 + 0.3 * np.eye(4)), seed=4).y
    assert moments.correlation_blocks(y) == np.arange(40).reshape(10, 4).tolist()
    dense = simulate.gaussian(100, 0.8 + 0.2 * np.eye(300), seed=5).y
    assert 2 <= max(map(len, moments.correlation_blocks(dense))) <= 5
    lower = moments.correlation_threshold(dense) - 1e-9
    assert max(map(len, moments.correlation_blocks(dense, lower))) > 5


def test_poet_equals_a_plain_loop():
    y = simulate.gaussian(200, 0.4 + 0.6 * np.eye(12), seed=6).y
    x = y - y.mean(axis=0)
    values, vectors = np.linalg.eigh(x.T @ x / 200)
    top = vectors[:, -1:]
    u = x - x @ top @ top.T
    expected = values[-1] * top @ top.T
    for i, j in np.ndindex(12, 12):
        products = u[:, i] * u[:, j]
        limit = 0.5 * products.std() * (12**-0.5 + np.sqrt(np.log(12) / 200)) * (i != j)
        expected[i, j] += np.sign(products.mean()) * max(abs(products.mean()) - limit, 0)
    np.testing.assert_allclose(moments.poet(y, 1), expected, atol=1e-12)


def test_poet_raises_its_threshold_until_positive_definite():
    y = simulate.gaussian(15, 80, seed=7).y
    assert np.linalg.eigvalsh(moments.poet(y, 2, constant=0.01)).min() > 0


def test_clime_spans_the_inverse_and_the_diagonal():
    y = simulate.gaussian(100, 0.3 + 0.7 * np.eye(5), seed=8).y * [1, 2, 3, 4, 5]
    np.testing.assert_allclose(
        moments.clime(y, 0), np.linalg.inv(np.cov(y.T, bias=True)), atol=1e-8
    )
    np.testing.assert_allclose(moments.clime(y, 0.6), np.diag(0.4 / y.var(axis=0)), atol=1e-9)
    with pytest.raises(InputError, match="no solution"):
        moments.clime(y[:4], 0.001)
