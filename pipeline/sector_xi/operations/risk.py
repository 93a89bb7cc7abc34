"""For `sector-xi risk`: the risk of a file's holdings, from the stored history alone."""

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.ingest.inputs import open_input
from sector_xi.job.holdings import read_book
from sector_xi.portfolios.holdings import BENCHMARK, held_on, join_files, settle_holdings
from sector_xi.portfolios.months import MIN_SCENARIOS
from sector_xi.portfolios.namesakes import home_of
from sector_xi.portfolios.past import Past
from sector_xi.portfolios.risk_view import risk_tables
from sector_xi.report.portfolio_risk import RiskView
from sector_xi.report.snapshot import Snapshot

_BENCHMARK_NAME = "the benchmark"


def assess(
    snapshot: Snapshot, settings: Settings, file: str, benchmark: str | None
) -> tuple[RiskView, list[Finding]]:
    """The file's portfolios, against that benchmark or else the stored one."""
    past = Past(snapshot.history)
    holdings, findings = _read(file, "portfolios", snapshot, past, settings)
    if snapshot.is_latest:
        holdings = _brought_forward(holdings, past.dates[-1])
    theirs = holdings.iloc[:0]
    if benchmark is not None:
        theirs, remarks = _read(benchmark, BENCHMARK, snapshot, past, settings)
        theirs = _brought_forward(theirs, past.dates[-1]) if snapshot.is_latest else theirs
        findings += remarks
    elif "holdings" in snapshot.release.names:
        stored = snapshot.release.table("holdings")
        theirs = stored[stored["role"] == BENCHMARK]
    tables = risk_tables(past, pd.concat([holdings, theirs.assign(portfolio=_BENCHMARK_NAME)]))
    own = {name: table[table["portfolio"] != _BENCHMARK_NAME] for name, table in tables.items()}
    view = RiskView.of(own, holdings, snapshot, settings.notify)
    if not view.today:
        raise InputError(
            f"There is no forecast for {past.dates[-1]:%Y-%m-%d}. That needs {MIN_SCENARIOS} "
            f"{snapshot.unit}s of the index before it, and weights that have begun."
        )
    return view, findings


def _read(
    name: str, role: str, snapshot: Snapshot, past: Past, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    with open_input(name, role, settings) as source:
        rows = join_files([(source.name, read_book(source, past.tickers))])
    home = home_of(settings, snapshot.companies.reset_index())
    holdings, findings = settle_holdings(rows, past.tickers, past.renames, home)
    return holdings, [*source.findings, *(one for one in findings if one.portfolio is not None)]


def _brought_forward(holdings: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """A trade that is tried may be dated after the day that is forecast, and must still count."""
    newest = held_on(holdings, pd.Timestamp.max)
    earlier = holdings[(holdings["date"] < day) & ~holdings.index.isin(newest.index)]
    return pd.concat([earlier, newest.assign(date=newest["date"].mask(newest["date"] > day, day))])
