"""Read the user's portfolio files, and match them to the index.

A portfolio that cannot be read is withheld. It stops neither the others nor the index.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import SectorXiError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import name_of_file, read_holdings
from sector_xi.ingest.inputs import checksum, input_name, open_input
from sector_xi.market.data import ScreenedMarket
from sector_xi.portfolios.holdings import (
    BENCHMARK,
    PortfolioError,
    about_portfolio,
    join_files,
    settle_holdings,
)
from sector_xi.portfolios.namesakes import home_of
from sector_xi.record.record import Record
from sector_xi.store.release import Release

_log = logging.getLogger("sector_xi")


def holdings_roles(settings: Settings) -> dict[str, str]:
    """Each holdings file's role, in the order of their checksums in a manifest."""
    roles = dict.fromkeys(settings.data.names("portfolios"), "portfolios")
    if settings.data.benchmark:
        roles[settings.data.benchmark] = BENCHMARK
    return roles


def read_portfolios(
    settings: Settings, record: Record, data: ScreenedMarket, previous: Release | None
) -> tuple[pd.DataFrame | None, list[Finding], dict[str, str]]:
    """The holdings if any are usable, and the files' findings and checksums."""
    # The record, and not the screened data, so that a held delivery changes no match.
    known = index_tickers(record)
    roles = holdings_roles(settings)
    paths = settings.data.names("portfolios")
    findings: list[Finding] = []
    files, checksums, errors = {}, {}, {}
    for name, role in roles.items():
        shown = input_name(name, paths)
        try:
            with open_input(name, role, settings) as source:
                files[shown] = read_book(source, known)
                key = f"{role}:{source.path.name}"
                checksums[f"{role}:{shown}" if key in checksums else key] = checksum(source)
            findings += source.findings
        except SectorXiError as error:
            errors[shown] = str(error)
        except OSError as error:
            errors[shown] = f"{shown}: cannot be read: {error.strerror}."

    last_day = data.dates[data.publishable][-1]
    names = {name for rows in files.values() for name in rows["portfolio"].unique()}
    lost = _lost_portfolios(files, names, previous) if previous and errors else set()
    unreadable = _unreadable(errors, list(files), lost)
    findings += [_withheld(name, "unreadable", why, last_day) for name, why in unreadable.items()]
    findings += _idle_limits(settings, names | unreadable.keys())
    usable = names - unreadable.keys()
    home = home_of(settings, record.universe.companies)
    holdings = None
    # All at once, which is far quicker than one by one; and again without each that is faulty.
    while usable and holdings is None:
        parts = [(file, rows[rows["portfolio"].isin(usable)]) for file, rows in files.items()]
        try:
            holdings, remarks = settle_holdings(join_files(parts), known, record.renames, home)
        except PortfolioError as error:
            usable.remove(error.portfolio)
            findings.append(_withheld(error.portfolio, "faulty", str(error), last_day))
        else:
            findings += [*remarks, *_late_starts(holdings, data.dates)]
    _log.info("Read the holdings of %d portfolios.", len(usable))
    return holdings, findings, checksums


def read_book(source: Source, known: pd.Index) -> pd.DataFrame:
    """A file's rows, with their `role`. The stocks of a bare list share a weight of 1."""
    rows = read_holdings(replace(source, priced=known))
    if source.role == BENCHMARK and rows["portfolio"].nunique() > 1:
        names = name_some(rows["portfolio"].unique())
        raise source.error(f"a benchmark is one portfolio, and this file has {names}.")
    if (rows["weight"] == 1).all():
        sets = rows.groupby(["portfolio", "date"], dropna=False)
        rows["weight"] /= sets["weight"].transform("size")
    return rows.assign(role=source.role)


def index_tickers(record: Record) -> pd.Index:
    """The stocks that a portfolio's tickers may mean: those with prices and a sector."""
    return record.returns.tickers.intersection(record.universe.spells["ticker"].tolist())


def _unreadable(errors: dict[str, str], read: list[str], lost: set[str]) -> dict[str, str]:
    """The reason for each portfolio of a file that cannot be read.

    Such a file does not say which portfolios it has. They are those that have `lost` weights, and
    failing that the one called as the file is.
    """
    unexplained = lost - set(map(name_of_file, [*errors, *read]))
    of_others = [file for file in errors if unexplained and name_of_file(file) not in lost]
    reasons = {name_of_file(file): errors[file] for file in errors if file not in of_others}
    if of_others:
        reasons |= dict.fromkeys(sorted(unexplained), " ".join(errors[f] for f in of_others))
    return reasons


def _lost_portfolios(files: dict[str, pd.DataFrame], read: set[str], previous: Release) -> set[str]:
    """Those that were withheld in the last release, or had a set of weights that no file has."""
    findings = previous.table("findings")
    lost = set(findings["portfolio"][findings["kind"] == "portfolio_unreadable"])
    lost |= set(findings["portfolio"][findings["kind"] == "portfolio_faulty"]) - read
    if "holdings" not in previous.names:
        return lost
    stored = previous.table("holdings")[["portfolio", "date"]].drop_duplicates()
    for rows in files.values():
        for dates in (rows["date"], rows["exported"].fillna(rows["date"])):
            sets = pd.MultiIndex.from_arrays([rows["portfolio"], dates])
            stored = stored[~pd.MultiIndex.from_frame(stored).isin(sets.unique())]
    return lost | set(stored["portfolio"])


def _withheld(name: str, kind: str, reason: str, last_day: pd.Timestamp) -> Finding:
    remark = f"it is withheld until its file is mended. {reason}"
    return replace(about_portfolio(name, kind, "held_back", remark), date=last_day, end=last_day)


def _idle_limits(settings: Settings, names: set[str]) -> Iterator[Finding]:
    """A limit that is never checked must not pass for one that is kept."""
    for key in ("var_limits", "tracking_limits"):
        if unknown := sorted(getattr(settings.notify, key).keys() - names):
            message = (
                f"notify.{key} names no portfolio: {name_some(unknown)}. "
                f"There are {name_some(sorted(names))}."
            )
            yield Finding("portfolio_limit", "warning", message)


def _late_starts(holdings: pd.DataFrame, days: pd.DatetimeIndex) -> Iterator[Finding]:
    """A single date is easily that of the file, and cuts the history short."""
    spans = holdings.groupby("portfolio")["date"].agg(["min", "max"]).dropna()
    for name, start, end in spans.itertuples():
        remark = (
            f"it has no values before its first weights, of {start:%Y-%m-%d}. "
            "Without the column of dates, the weights would apply to the whole history."
        )
        if start > days[-1]:
            yield about_portfolio(name, "not_begun", "warning", remark)
        elif start > days[0] and start == end:
            yield about_portfolio(name, "one_date", "note", remark)
