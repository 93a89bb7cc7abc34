import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sector_xi.volatility import fit as fitting
from sector_xi.volatility import fit_arch
from tests.support import plain, real

ORDERS = [1, 2, 3, 5, 10]


def difficult_series(kind, order, seed):
    rng = np.random.default_rng(seed)
    total = {"near-integrated": 0.99, "arch-free": 0.0}.get(kind, rng.uniform(0, 0.8))
    days = rng.integers(30, 120) if kind == "short" else rng.integers(250, 1100)
    df = rng.uniform(2.2, 4.5) if kind == "heavy-tailed" else None
    series = plain.arch_series(rng, days, total * rng.dirichlet(np.ones(order)), df)
    if kind == "gappy":
        series[rng.random(days) < 0.3] = np.nan
    return series


def panel(stocks):
    rng = np.random.default_rng(3)
    values = {f"S{i}": plain.arch_series(rng, 300, [0.3, 0.1], 5) for i in range(stocks)}
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=300))


def assert_never_below_arch(z, order):
    batch, record = fit_arch(z, order, "batch"), fit_arch(z, order, "arch")
    assert set(batch.status) == {"ok"}
    assert not (batch.loglik < record.loglik - 1e-4).any()
    assert (batch.params >= 0).all(axis=None)
    assert (batch.params.iloc[:, 1:].sum(axis=1) <= 1 + 1e-6).all()
    return batch


@real.needs_real_data
@pytest.mark.parametrize(
    "order", [k if k <= 2 else pytest.param(k, marks=pytest.mark.long) for k in ORDERS]
)
@pytest.mark.long
def test_never_below_arch_on_the_reference_panel(order):
    batch = assert_never_below_arch(real.paper_residuals(), order)
    assert set(batch.engine) == {"batch"}
    assert np.isclose(batch.params.iloc[:, 1:].sum(axis=1), 1).any()


@pytest.mark.parametrize("kind", ["short", "heavy-tailed", "gappy", "near-integrated", "arch-free"])
@settings(max_examples=40)
@given(order=st.sampled_from(ORDERS), seed=st.integers(0, 2**32))
def test_never_below_arch_on_difficult_series(kind, order, seed):
    assert_never_below_arch(difficult_series(kind, order, seed), order)


def test_threads_do_not_change_a_bit():
    z = panel(130)
    one, four = fit_arch(z, 2, "batch", jobs=1), fit_arch(z, 2, "batch", jobs=4)
    assert one.params.equals(four.params)
    assert one.variance.equals(four.variance)


def test_a_stock_that_does_not_converge_goes_to_arch(monkeypatch):
    fit = fitting._fit_batch
    monkeypatch.setattr(
        fitting, "_fit_batch", lambda series, rows, *rest: fit(series, rows[1:], *rest)
    )
    result = fit_arch(panel(3), 2, "batch")
    assert result.engine.tolist() == ["arch", "batch", "batch"]
    assert set(result.status) == {"ok"}


@pytest.mark.long
def test_works_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "site/sector_xi"
    shutil.copytree(
        real.ROOT / "pipeline/sector_xi", package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Files in the place of the cache folders stop even root from writing.
    for blocker in (package / "volatility/__pycache__", tmp_path / "home"):
        blocker.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(package.parent)}
    script = (
        "import numpy as np, sector_xi.volatility as v;"
        "fit = v.fit_arch(np.random.default_rng(0).normal(size=500), engine='batch');"
        "print(v.__file__, fit.engine[0], fit.status[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [str(package / "volatility/__init__.py"), "batch", "ok"]
    assert not list(tmp_path.rglob("*.nbi"))
