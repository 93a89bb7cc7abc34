"""Seeded GJR-GARCH series of the kinds that trouble an optimiser. The tests use them too."""

import numpy as np
import pandas as pd

KINDS = ["short", "gappy", "heavy-tailed", "near-integrated", "constant-variance"]


def gjr_series(
    rng: np.random.Generator, days: int, a1: float, g1: float, b1: float, df: float | None = None
) -> np.ndarray:
    """Returns of about 1%, with Student's t shocks if `df` is given."""
    shocks = rng.standard_t(df, days) * np.sqrt(1 - 2 / df) if df else rng.standard_normal(days)
    a0, h, z = max(1 - a1 - g1 / 2 - b1, 0.002), 1.0, np.empty(days)
    for day, shock in enumerate(shocks.tolist()):
        z[day] = residual = h**0.5 * shock
        h = a0 + (a1 + g1 * (residual < 0)) * residual**2 + b1 * h
    return 0.01 * z


def difficult_panel(kind: str, stocks: int, seed: int) -> pd.DataFrame:
    rng, columns = np.random.default_rng([seed, KINDS.index(kind)]), {}
    for stock in range(stocks):
        persistence = {"near-integrated": rng.uniform(0.99, 1), "constant-variance": 0.0}
        a1, half_g1, b1 = persistence.get(kind, rng.uniform(0.3, 0.98)) * rng.dirichlet([1, 1, 8])
        days = rng.integers(30, 120) if kind == "short" else rng.integers(250, 1100)
        df = rng.uniform(2.2, 4.5) if kind == "heavy-tailed" else None
        series = gjr_series(rng, days, a1, 2 * half_g1, b1, df)
        if kind == "gappy":
            series[rng.random(days) < 0.3] = np.nan
        columns[stock] = pd.Series(series)
    return pd.DataFrame(columns)
