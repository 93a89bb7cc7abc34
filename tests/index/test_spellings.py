"""Tickers are matched in one way, and each list on its own."""

from pathlib import Path

import pandas as pd
import pytest

from sector_xi import load_history, realized_xi
from tests.support.projects import cli

CASE = Path(__file__).parents[1] / "fixtures/cases/spelling-across-portfolios"


def test_one_portfolios_spelling_does_not_change_anothers_level():
    files = [
        "--prices",
        CASE / "prices.csv",
        "--sectors",
        CASE / "sectors.csv",
        "--factors",
        "none",
    ]
    both = f"data.portfolios={[str(CASE / name) for name in ('one.csv', 'two.csv')]}"
    assert cli("run", "--direct", *files, "--mode", "full-sample", "--set", both).code == 0
    last = load_history().portfolios.tail(2)
    assert last["coverage"].tolist() == [1, 1]
    assert last["level"].tolist() == pytest.approx([1.95925] * 2, abs=1e-4)


@pytest.mark.parametrize(
    ("priced", "listed"),
    [("BRK-B", "brk.b"), ("BRK.B", "BRK/B US Equity"), ("000991", "991"), ("BP.L", "BP")],
)
def test_the_library_matches_as_a_run_does(market, priced, listed):
    returns = market.returns.rename(columns={"S01": priced})
    sectors = market.sectors.rename({"S01": listed})
    membership = pd.DataFrame({"ticker": sectors.index})
    result = realized_xi(returns, sectors, model="constant", membership=membership)
    assert set(result.contributions["ticker"]) == set(returns.columns)
