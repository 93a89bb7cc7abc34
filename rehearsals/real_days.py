"""Check that nothing is held on real prices: `python -m rehearsals.real_days`.

The whole history is judged for all stocks, for an eighth of them, and for single sectors. October
2008 and March 2020 are then played through `run` with two-day files.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd

from benchmarks.common import FACTORS, PRICES, SECTORS
from sector_xi import findings as kinds
from sector_xi import load_history
from sector_xi.config.method import Method
from sector_xi.ingest import read_factors, read_sectors
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening
from tests.support import real
from tests.support.projects import cli

_CRISES = ("2008-10", "2020-03")
_JUDGED = (kinds.RETURNS_LEFT_OUT, kinds.HUNDREDFOLD, kinds.FACTORS_LEFT_OUT)


def left_out_of(chosen: str) -> list[str]:
    """What the judge leaves out of "all" stocks, "an eighth" of them, or one sector."""
    spells = as_spells(read_sectors(SECTORS))
    parts = {"all": spells, "an eighth": spells[::8]}
    universe = Universe(parts.get(chosen, spells[spells["sector"] == chosen]))
    returns = real.returns()
    universe = universe.spelled_as(returns.columns, [])
    _, findings = Screening(Grid.of(returns), universe, real.factors(), Method()).run()
    return [finding.message for finding in findings if finding.kind in _JUDGED]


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
        is_held = (findings["action"] == "held_back") | findings["kind"].isin(kinds.UNRESOLVED)
        counts.update(["evenings", *findings["kind"][is_held]])
    return counts


def main() -> None:
    wrongly_left_out = []
    for chosen in ("all", "an eighth", *sorted(set(as_spells(read_sectors(SECTORS))["sector"]))):
        left_out = left_out_of(chosen)
        print(f"{chosen}: {len(left_out)} left out", *left_out, sep="\n  ", flush=True)
        wrongly_left_out += left_out
    prices = pd.read_parquet(PRICES).rename_axis("date")
    factors = read_factors(FACTORS)
    for name, tickers in (("An eighth", prices.columns[::8]), ("All", prices.columns)):
        for month in _CRISES:
            with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
                counts = play(Path(folder), prices[tickers], factors, month)
            print(name, month, dict(counts), flush=True)
            wrongly_left_out += counts.keys() - {"evenings", kinds.UNCONFIRMED}
    sys.exit(bool(wrongly_left_out))


if __name__ == "__main__":
    main()
