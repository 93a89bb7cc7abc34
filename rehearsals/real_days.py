"""Check that nothing is held on real prices: `python -m rehearsals.real_days`.

Every day and month from 2004 on is judged as a delivery would be, for all stocks and for an eighth
of them. October 2008 and March 2020 are then played through `run` with two-day files.
"""

import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import FACTORS, PRICES, SECTORS
from sector_xi import load_history, realized_xi
from sector_xi.config import load_settings
from sector_xi.factors.misfit import Misfit
from sector_xi.findings import UNRESOLVED
from sector_xi.ingest import read_factors
from sector_xi.ingest.delivery import Known, load_delivery
from sector_xi.job.factor_check import worst_stretch
from sector_xi.market.grid import Grid
from sector_xi.record.fit import judge_returns
from sector_xi.record.record import Record
from sector_xi.record.usual import UsualMoves
from tests.support.projects import cli

_CRISES = ("2008-10", "2020-03")
_USUAL_DAYS = 120


def judge_days(record: Record, prices: pd.DataFrame) -> Counter[str]:
    """The kinds of findings over all days, each judged as the last of its delivery."""
    counts: Counter[str] = Counter()
    returns = record.returns.frame()
    for _, month in returns["2004":].groupby(pd.Grouper(freq="MS")):
        start = returns.index.get_loc(month.index[0])
        usual = UsualMoves.of(record.returns.on(returns.index[:start]), returns.columns)
        for row in range(start, start + len(month)):
            recent = returns[row - 300 : row + 1]
            so_far = replace(record, returns=Grid.of(recent), closes=prices.loc[recent.index[-2:]])
            findings = judge_returns(so_far, recent[-1:].notna(), usual).findings
            counts.update(["days", *(finding.kind for finding in findings)])
            for finding in findings:
                if finding.action == "held_back":
                    print(finding.message)
    return counts


def judge_factors(
    returns: pd.DataFrame, factors: pd.DataFrame, models: pd.DataFrame
) -> Counter[str]:
    """The months whose official factors would be held."""
    counts: Counter[str] = Counter()
    excess = returns.sub(factors["RF"], axis=0).loc[returns.index]
    factors = factors.drop(columns="RF").loc[returns.index]
    for month, fitted in models[models["status"] == "ok"].groupby("month"):
        days = np.flatnonzero(returns.index.to_period("M") == month.to_period("M"))
        rows = slice(days[0] - _USUAL_DAYS, days[-1] + 1)
        loadings = fitted["loading_" + factors.columns].to_numpy()
        deviations = np.sqrt(fitted["residual_variance"].to_numpy())
        values = excess[rows][fitted["ticker"]].to_numpy()
        misfit = Misfit.of(values, factors[rows].to_numpy(), loadings, deviations)
        worst = worst_stretch(misfit[_USUAL_DAYS:], misfit[:_USUAL_DAYS], len(fitted))
        counts.update(["months", *([] if worst is None else [f"factors held in {month:%Y-%m}"])])
    return counts


def play(folder: Path, prices: pd.DataFrame, factors: pd.DataFrame, month: str) -> Counter[str]:
    """Evenings of a month. Each brings the factors of ten days before, so that they are judged."""
    counts: Counter[str] = Counter()
    days = prices.index[prices.index.to_period("M") == month]
    first = prices.index.get_loc(days[0])
    files = ["--prices", folder / "prices.parquet", "--factors", folder / "factors.csv"]
    files += ["--sectors", SECTORS, "--start", str(prices.index[first - 30].date())]
    common = ["-w", folder / month, "--set", "data.simulated=true"]
    for row in range(first - 1, first + len(days)):
        prices[row - 1100 if row < first else row - 1 : row + 1].to_parquet(
            folder / "prices.parquet"
        )
        factors[: prices.index[row - 10]][-1200:].to_csv(folder / "factors.csv")
        result = cli("run", "--direct", "--engine", "batch", *files, *common)
        assert result.code == 0, result.err
        history = load_history(folder / month)
        assert history.day == prices.index[row], result.err
        findings = history.findings
        is_held = (findings["action"] == "held_back") | findings["kind"].isin(UNRESOLVED)
        counts.update(["evenings", *findings["kind"][is_held]])
    return counts


def main() -> None:
    settings = load_settings(
        None, [f"data.prices={PRICES}", f"data.sectors={SECTORS}", f"data.factors={FACTORS}"]
    )
    record = Record.of(load_delivery(settings, Path(), Known()))
    prices = pd.read_parquet(PRICES).rename_axis("date")
    factors = read_factors(FACTORS)
    returns = record.returns.frame()
    models = realized_xi(
        returns, record.universe.spells, factors, mode="point-in-time", start="2004-01-01"
    ).models
    for name, tickers in (("An eighth", prices.columns[::8]), ("All", prices.columns)):
        own = replace(record, returns=Grid.of(returns[tickers]))
        print(
            name,
            dict(judge_factors(returns[tickers], factors, models[models["ticker"].isin(tickers)])),
            flush=True,
        )
        print(name, dict(judge_days(own, prices[tickers])), flush=True)
        for month in _CRISES:
            with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
                print(
                    name,
                    month,
                    dict(play(Path(folder), prices[tickers], factors, month)),
                    flush=True,
                )


if __name__ == "__main__":
    main()
