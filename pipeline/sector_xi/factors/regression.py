"""Factor loadings by least squares, for all stocks at once and on each one's own days.

Arrays hold a row for each stock. Products are taken a stock at a time (stacked `matmul`), so a
stock's result does not depend, even in its last bit, on which others are in the panel.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, name_some
from sector_xi.factors.components import fit_components
from sector_xi.frequency import infer_frequency
from sector_xi.ingest.arguments import as_factors, as_returns, require_factor_returns
from sector_xi.ingest.files.units import looks_like_percent

RISK_FREE = "RF"
_SINGULAR = 1e-10


@dataclass(frozen=True)
class FactorFit:
    """A stock whose days cannot identify the loadings has NaN throughout."""

    residuals: pd.DataFrame
    loadings: pd.DataFrame
    intercept: pd.Series
    factors: pd.DataFrame


def remove_factors(
    returns: pd.DataFrame,
    factors: pd.DataFrame | pd.Series | Literal["pca"] | None = None,
    *,
    components: int | None = None,
) -> FactorFit:
    """`Z = Y - mean - B f`, with `B` from least squares with an intercept.

    `Y` is `returns` less the column `RF` of `factors`, if it has one. `mean` is zero for daily
    data, and the intercept for weekly and monthly data. With `"pca"`, `f` is so many principal
    components, or as many as the Bai-Ng criterion chooses.
    """
    returns, own_dates = as_returns(returns, "returns"), returns.index.sort_values()
    excess = np.ascontiguousarray(returns.to_numpy().T)
    if isinstance(factors, pd.DataFrame | pd.Series):
        table = as_factors(factors)
        require_factor_returns(table)
        table = table.reindex(returns.index)
        lacking = table.index[table.isna().any(axis=1) & returns.notna().any(axis=1)]
        if len(lacking):
            raise InputError(f"The factors have no values for {name_some(lacking.astype(str), 3)}.")
        if RISK_FREE in table:
            excess = excess - table.pop(RISK_FREE).to_numpy()
            if table.shape[1] and looks_like_percent(table) != looks_like_percent(returns):
                raise InputError("Of returns and factors, one looks like percent and one does not.")
    elif factors == "pca":
        scores = fit_components(excess, components).scores(excess)
        table = pd.DataFrame(scores, returns.index).rename(columns=lambda i: f"PC{i + 1}")
    elif factors is None:
        table = pd.DataFrame(index=returns.index)
    else:
        raise InputError(f"factors must be a DataFrame, 'pca' or None, not {factors!r}.")

    values = table.to_numpy(dtype=float)
    intercept, loadings = least_squares(excess, values)
    mean = intercept * (infer_frequency(returns.index) != "daily")
    z = residuals(excess, values, loadings, mean)
    return FactorFit(
        residuals=pd.DataFrame(z.T, own_dates, returns.columns),
        loadings=pd.DataFrame(loadings, returns.columns, table.columns),
        intercept=pd.Series(intercept, returns.columns, name="intercept"),
        factors=table.set_axis(own_dates),
    )


def least_squares(excess: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Each stock's intercept and loadings. `factors` has a row for each day, NaN if unknown."""
    known = ~np.isnan(factors).any(axis=1)
    if not known.all():
        excess, factors = np.ascontiguousarray(excess[:, known]), factors[known]
    size = factors.shape[1] + 1
    scale = np.sqrt(np.mean(factors**2, axis=0))
    design = np.column_stack([np.ones(len(factors)), factors / np.where(scale > 0, scale, 1)])
    shared = design.T @ design
    if not _invertible(shared):
        raise InputError(
            "The factors are constant or collinear over the estimation window, or it is too "
            "short. Choose among them with factors.columns."
        )

    missing = np.isnan(excess)
    gappy = np.flatnonzero(missing.any(axis=1))
    moments = (excess[:, None, :] @ design)[:, 0]
    moments[gappy] = (np.nan_to_num(excess[gappy])[:, None, :] @ design)[:, 0]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    own = ((~missing[gappy])[:, None, :].astype(float) @ products).reshape(-1, size, size)
    identified = _invertible(own)
    grams = np.tile(shared, (len(excess), 1, 1))
    grams[gappy[identified]] = own[identified]
    solution = np.linalg.solve(grams, moments[:, :, None])[:, :, 0]
    solution[gappy[~identified]] = np.nan
    return solution[:, 0], solution[:, 1:] / scale


def residuals(excess: Floats, factors: Floats, loadings: Floats, mean: Floats) -> Floats:
    """`Y - mean - B f`."""
    coefficients = np.column_stack([mean, loadings])
    design = np.ascontiguousarray(np.vstack([np.ones(len(factors)), factors.T]))
    explained: Floats = (np.ascontiguousarray(coefficients)[:, None, :] @ design)[:, 0]
    np.subtract(excess, explained, out=explained)
    return explained


def _invertible(grams: Floats) -> np.ndarray:
    eigenvalues = np.linalg.eigvalsh(grams)
    return np.asarray(eigenvalues[..., 0] > _SINGULAR * eigenvalues[..., -1])
