"""For `inspect`: what a run would make of each row of a holdings file."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, count, name_some
from sector_xi.ingest.files.lists import read_companies, read_sector_spells
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings
from sector_xi.market.names import CASH
from sector_xi.market.renames import none_applied
from sector_xi.portfolios.files import index_tickers
from sector_xi.portfolios.holdings import held_on, match_holdings, settle_holdings
from sector_xi.portfolios.namesakes import home_of
from sector_xi.store.record import stored_record
from sector_xi.store.workspace import Workspace


def inspect_holdings(
    source: Source, settings: Settings, workspace: Path
) -> tuple[dict[str, str], pd.DataFrame]:
    """Facts, and a row for each position, the largest first. The source gets the findings.

    Tickers are matched to the stored index, or before a first run to the list of sectors.
    """
    matched_to = "nothing: name a workspace with -w, or a file in data.sectors"
    known: pd.Index = pd.Index([])
    renames, home = none_applied(), None
    sectors = Source(Path(settings.data.sectors), "sectors", settings.read.sectors)
    if release := Workspace(workspace).current():
        record = stored_record(release)
        matched_to = f"the index of release {release.manifest.release}"
        known, renames = index_tickers(record), record.renames
        home = home_of(settings, record.universe.companies)
    elif sectors.path.is_file():
        matched_to, known = sectors.name, pd.Index(read_sector_spells(sectors)["ticker"].unique())
        home = home_of(settings, read_companies(sectors))
    rows = read_holdings(replace(source, priced=known))
    if len(faults := rows["fault"][rows["fault"] != ""]):
        raise InputError("\n".join(faults))
    if known.empty:
        is_stock = rows["is_stock"] & ~rows["ticker"].str.fullmatch(CASH, case=False)
        known = pd.Index(rows["ticker"][is_stock].unique())
    matched, _ = match_holdings(rows, known, renames, home)
    _, findings = settle_holdings(rows, known, renames, home)
    source.findings.extend(finding for finding in findings if finding.portfolio is not None)

    sets = [rows["portfolio"], rows["date"]]
    gross = rows["weight"].abs().groupby(sets, dropna=False).transform("sum")
    table = rows[["portfolio", "date", "ticker"]].assign(
        weight=rows["weight"] / gross,
        matched=matched["ticker"].where(matched["kind"] == "stock", ""),
        left_out=_reasons(matched),
    )
    table = table.sort_values("weight", key=abs, ascending=False, kind="stable")
    table = table.sort_values(["portfolio", "date"], ascending=[True, False], kind="stable")
    facts = {"portfolios": name_some(table["portfolio"].unique()), "matched to": matched_to}
    return facts | _summary(held_on(table, pd.Timestamp.max)), table.reset_index(drop=True)


def _reasons(matched: pd.DataFrame) -> pd.Series:
    reasons = matched["kind"].map({"stock": "", "cash": "cash", "unknown": "not in the index"})
    reasons = reasons.mask(matched["nature"] != "", matched["nature"].replace("other", "no stock"))
    return reasons.mask(matched["verdict"] == "namesake", "listed elsewhere")


def _summary(newest: pd.DataFrame) -> dict[str, str]:
    """The matched rows, then those left out for each reason. Portfolios count equally."""
    facts = {"matched": "none"}
    for reason, rows in newest.groupby("left_out"):
        share = rows["weight"].abs().sum() / newest["portfolio"].nunique()
        names = name_some(rows["ticker"].unique())
        label = f"left out, {reason!s}" if reason else "matched"
        facts[label] = f"{count(len(rows), 'row')}, {share:.1%} of the weight: {names}"
    return facts
