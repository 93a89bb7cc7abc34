"""For `sector-xi moments`: every estimator of a moment, on a file of observations."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sector_xi import moments
from sector_xi.config.reading import Read
from sector_xi.ingest import simple_returns
from sector_xi.ingest.files.lists import read_sector_spells
from sector_xi.ingest.files.panel import read_observations
from sector_xi.ingest.files.source import Source
from sector_xi.market.units import price_columns


def read_sample(
    path: Path, blocks: Any, read: Read, from_prices: bool
) -> tuple[pd.DataFrame, Any, list[str]]:
    """The observations, the `blocks` as `bae` takes them, and warnings about both."""
    source = Source(path, "observations", read.observations)
    y, remarks = read_observations(source), []
    if from_prices:
        y = simple_returns(y)
    elif price_columns(y.to_numpy(dtype=float), any_mean=True).any():
        remarks.append("these look like prices. Add --from-prices to use their returns.")
        y = y - y.mean()  # The estimators refuse prices, and no estimate depends on the mean.
    if blocks not in ("random", "threshold"):
        file = replace(source, path=Path(blocks), role="sectors", options=read.sectors)
        blocks = read_sector_spells(file)
    return y, blocks, remarks + [one.message for one in source.findings if one.action != "note"]


def estimate(
    y: pd.DataFrame, m: int, blocks: Any, confidence: float, **options: Any
) -> tuple[str, dict[str, Any]]:
    """The estimates in words, and as `--json` prints them. Options are `method` and `seed`."""
    with warnings.catch_warnings(action="ignore", category=moments.FewRowsWarning):
        estimates = {
            "mae": moments.mae(y, m, **options),
            "bae": moments.bae(y, m, blocks=blocks, **options),
            "jackknife": moments.jackknife_mae(y, m, confidence=confidence),
            "marginal": moments.marginal(y, y.columns[0], m, confidence=confidence, **options),
        }
        test = moments.ellipticity_test(y) if m == 2 and y.shape[1] > 1 else None
    estimates |= {"shared": test.shared} if test else {}
    paragraphs = [str(result.summary()) for result in (*estimates.values(), test) if result]
    if test:
        finding = "columns jump on their own" if test.pvalue < 0.05 else "no sign against it"
        paragraphs.append(f"Ellipticity: {finding}.")
    fields = {"n": len(y), "p": y.shape[1], "m": m, "confidence": confidence}
    fields["gaussian"] = moments.gaussian_theta(m, y.shape[1])
    records = {name: _record(result) for name, result in estimates.items()}
    verdict = {"ellipticity_test": test and {"statistic": test.statistic, "pvalue": test.pvalue}}
    return "\n\n".join(paragraphs), fields | records | verdict


def _record(result: Any) -> dict[str, Any]:
    freedom = result.degrees_of_freedom if result.m == 2 else math.inf
    return {
        **{name: getattr(result, name) for name in ("value", "standard_error", "interval")},
        "leptokurtosis": result.leptokurtosis if result.m == 2 else None,
        "degrees_of_freedom": freedom if math.isfinite(freedom) else None,
        "warnings": result.warnings,
    }
