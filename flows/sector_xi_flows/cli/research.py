"""Commands for the paper's estimators: moments and experiments."""

import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sector_xi.errors import InputError
from sector_xi_flows.cli.options import EndOption, SetOption, StartOption, parse_date
from sector_xi_flows.cli.output import print_table, say, say_warnings

if TYPE_CHECKING:
    from sector_xi.moments import MomentEstimate

SeedOption = Annotated[int, typer.Option(min=0, help="Seed of all that is random.")]


def moments(
    path: Path,
    m: Annotated[int, typer.Option("--m", "-m", help="The order: theta_m.")] = 2,
    blocks: Annotated[str, typer.Option(help="random, threshold, or a file of groups.")] = "random",
    method: Annotated[str, typer.Option(help="sample, huber or huber-cv.")] = "sample",
    confidence: Annotated[float, typer.Option(help="Level of the intervals.")] = 0.95,
    from_prices: Annotated[bool, typer.Option("--from-prices", help="Take returns first.")] = False,
    seed: SeedOption = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    overrides: SetOption = None,
) -> None:
    """Estimate elliptical moments from a table with a row for each observation."""
    from sector_xi import moments as estimators
    from sector_xi.config import load_settings
    from sector_xi.ingest import simple_returns
    from sector_xi.ingest.files.lists import read_sector_spells
    from sector_xi.ingest.files.observations import read_observations
    from sector_xi.ingest.files.source import Source
    from sector_xi.market.units import price_columns
    from sector_xi.report.wording import fixed

    read = load_settings(None, overrides or ()).read
    source = Source(path, "observations", read.observations)
    y = read_observations(source)
    if from_prices:
        y = simple_returns(y)
    elif price_columns(y.to_numpy(dtype=float), any_mean=True).any():
        say("Warning: these look like prices. Add --from-prices to use their returns.")
        y = y - y.mean()  # The estimators refuse prices, and no estimate depends on the mean.
    chosen: Any = blocks
    if blocks not in ("random", "threshold"):
        chosen = read_sector_spells(
            replace(source, path=Path(blocks), role="sectors", options=read.sectors)
        )
    say_warnings(source.findings)

    common: dict[str, Any] = {"m": m, "method": method, "seed": seed}
    with warnings.catch_warnings(action="ignore", category=estimators.FewRowsWarning):
        estimates = {
            "mae": estimators.mae(y, **common),
            "bae": estimators.bae(y, blocks=chosen, **common),
            "jackknife": estimators.jackknife_mae(y, m, confidence=confidence),
            "marginal": estimators.marginal(y, y.columns[0], confidence=confidence, **common),
        }
        test = estimators.ellipticity_test(y) if m == 2 and y.shape[1] > 1 else None
    if test:
        estimates["shared"] = test.shared
    records = {name: _record(estimate) for name, estimate in estimates.items()}
    gaussian = estimators.gaussian_theta(m, y.shape[1])
    if as_json:
        facts = {
            "n": len(y),
            "p": y.shape[1],
            "m": m,
            "confidence": confidence,
            "gaussian": gaussian,
        }
        verdict = {
            "ellipticity_test": test and {"statistic": test.statistic, "pvalue": test.pvalue}
        }
        print(json.dumps(facts | records | verdict, indent=2, allow_nan=False))
        return
    print(f"{len(y)} rows, {y.shape[1]} columns. Gaussian data has theta_{m} = {gaussian:.4f}.\n")
    labels = ("MAE", "BAE", "MAE, jackknife", f"Marginal ({y.columns[0]})", "Shared")
    rows = [
        [
            label,
            fixed(record["value"], ".4f"),
            " to ".join(fixed(bound, ".4f") for bound in record["interval"] or ()),
            *(
                "" if record[key] is None else fixed(record[key], ".3f")
                for key in ("leptokurtosis", "degrees_of_freedom")
            ),
        ]
        for label, record in zip(labels, records.values(), strict=False)
    ]
    print_table(
        ["Estimator", f"theta_{m}", f"{confidence:.0%} interval", "Leptokurtosis", "t d.f."], rows
    )
    if test:
        finding = "single columns jump on their own" if test.pvalue < 0.05 else "no sign against it"
        print(f"\nTest of ellipticity: p-value {test.pvalue:.3f}; {finding}.")
    for estimate in estimates.values():
        for warning in estimate.warnings:
            say(f"Warning: {warning}")


def _record(estimate: "MomentEstimate") -> dict[str, Any]:
    freedom = estimate.degrees_of_freedom if estimate.m == 2 else math.inf
    return {
        "value": estimate.value,
        "standard_error": estimate.standard_error,
        "interval": estimate.interval,
        "leptokurtosis": estimate.leptokurtosis if estimate.m == 2 else None,
        "degrees_of_freedom": freedom if math.isfinite(freedom) else None,
        "warnings": estimate.warnings,
    }


def experiments(
    output: Annotated[Path, typer.Option("--output", "-o", help="Folder for the results.")] = Path(
        "experiments"
    ),
    prices: Annotated[Path | None, typer.Option(help="Default: a simulated market.")] = None,
    factors: Annotated[Path | None, typer.Option(help="Default: principal components.")] = None,
    start: StartOption = None,
    end: EndOption = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes, 5 repetitions.")] = False,
    seed: SeedOption = 0,
) -> None:
    """Rerun the paper's simulations, and write tables and figures."""
    from sector_xi.experiments.calibration import calibrate
    from sector_xi.experiments.suite import PAPER, QUICK, run_experiments
    from sector_xi.ingest import read_factors, read_returns
    from sector_xi.simulate import simulate_market

    period = slice(
        start and str(parse_date(start, "--start")), end and str(parse_date(end, "--end"))
    )
    if prices:
        observed = read_factors(factors) if factors else None
        returns = read_returns(prices).loc[period]
        calibration = calibrate(returns, "pca" if observed is None else observed, prices.name)
    elif factors:
        raise InputError("--factors needs --prices.")
    else:
        market = simulate_market(seed=seed)
        calibration = calibrate(market.returns.loc[period], market.factors, "the simulated market")
    say(f"Calibrated on {calibration.description}.")
    run_experiments(calibration, QUICK if quick else PAPER, output, seed)
    print(f"Results: {output / 'README.md'}")
