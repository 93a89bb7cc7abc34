"""Slow, obvious versions of the method, against which the product is checked."""

import numpy as np


def variance_path(z, params, garch=False):
    """With `garch`, three parameters are GARCH's and four are GJR's."""
    weights = [0.94**i for i in range(min(75, len(z)))]
    backcast = sum(w * x * x for w, x in zip(weights, z, strict=False)) / sum(weights)
    h = []
    for t in range(len(z)):
        if garch and len(params) == 4:
            fall = z[t - 1] ** 2 if z[t - 1] < 0 else 0
            lags = [z[t - 1] ** 2, fall, h[-1]] if t else [backcast, backcast / 2, backcast]
        elif garch:
            lags = [z[t - 1] ** 2, h[-1]] if t else [backcast, backcast]
        else:
            lags = [z[t - i] ** 2 if t >= i else backcast for i in range(1, len(params))]
        h.append(params[0] + sum(a * lag for a, lag in zip(params[1:], lags, strict=True)))
    return np.array(h)


def loglik(z, h):
    return -0.5 * np.sum(np.log(2 * np.pi * h) + z**2 / h)


def arch_series(rng, days, coefficients, df=None):
    shocks = rng.standard_t(df, days) * np.sqrt(1 - 2 / df) if df else rng.standard_normal(days)
    lags, z = np.ones(len(coefficients)), np.empty(days)
    for t in range(days):
        z[t] = np.sqrt(max(1 - sum(coefficients), 0.01) + lags @ coefficients) * shocks[t]
        lags = np.r_[z[t] ** 2, lags[:-1]]
    return 0.01 * z
