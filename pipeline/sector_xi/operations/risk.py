"""For `sector-xi risk`: the risk of a file's holdings, from the stored history alone."""

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.ingest.inputs import open_input
from sector_xi.portfolios.files import read_book
from sector_xi.portfolios.holdings import BENCHMARK, held_on, join_files, settle_holdings
from sector_xi.portfolios.namesakes import home_of
from sector_xi.portfolios.risk_view import risk_tables
from sector_xi.portfolios.scenarios import MIN_SCENARIOS, Past
from sector_xi.report.portfolio_risk import RiskView
from sector_xi.report.snapshot import Snapshot

_BENCHMARK_NAME = "the benchmark"


def assess(
    snapshot: Snapshot, settings: Settings, file: str, benchmark: str | None
) -> tuple[RiskView, list[Finding]]:
    """The file's portfolios, against that benchmark or else the stored one."""
    past = Past(snapshot.history)
    home = home_of(settings, snapshot.companies.reset_index())
    findings: list[Finding] = []

    def read(name: str, role: str) -> pd.DataFrame:
        with open_input(name, role, settings) as source:
            rows = join_files([(source.name, read_book(source, past.tickers))])
        held, remarks = settle_holdings(rows, past.tickers, past.renames, home)
        findings.extend([*source.findings, *(one for one in remarks if one.portfolio is not None)])
        return _brought_forward(held, past.dates[-1]) if snapshot.is_latest else held

    holdings = read(file, "portfolios")
    theirs = holdings.iloc[:0] if benchmark is None else read(benchmark, BENCHMARK)
    if benchmark is None and "holdings" in snapshot.release.names:
        stored = snapshot.release.table("holdings")
        theirs = stored[stored["role"] == BENCHMARK]
    both = pd.concat([holdings, theirs.assign(portfolio=_BENCHMARK_NAME)], ignore_index=True)
    tables = risk_tables(past, both)
    own = {name: table[table["portfolio"] != _BENCHMARK_NAME] for name, table in tables.items()}
    view = RiskView(own, holdings, snapshot, settings.notify)
    if not view.today:
        raise InputError(
            f"There is no forecast for {past.dates[-1]:%Y-%m-%d}. That needs {MIN_SCENARIOS} "
            f"{snapshot.unit}s of the index before it, and weights that have begun."
        )
    return view, findings


def _brought_forward(holdings: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """A trade that is tried may be dated after the day that is forecast, and must still count."""
    newest = held_on(holdings, pd.Timestamp.max)
    earlier = holdings[(holdings["date"] < day) & ~holdings.index.isin(newest.index)]
    return pd.concat([earlier, newest.assign(date=newest["date"].mask(newest["date"] > day, day))])
