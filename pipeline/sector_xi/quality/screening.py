"""Apply the corrections and the screens, and line the result up for the numerical stages."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sector_xi.config.method import Method
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.frequency import Frequency, infer_frequency, span
from sector_xi.market.alignment import factors_on, onto_trading_days, require_fine_enough
from sector_xi.market.arguments import require_factor_returns
from sector_xi.market.corrections import Correction, apply_corrections, under_current_tickers
from sector_xi.market.data import FactorInput, ScreenedMarket
from sector_xi.market.grid import Grid
from sector_xi.market.members import Members
from sector_xi.market.names import factor_name
from sector_xi.market.universe import Universe
from sector_xi.quality.coverage import check_coverage
from sector_xi.quality.stretches import Screened, memory_of_screens
from sector_xi.quality.surges import USUAL_OVER
from sector_xi.record.record import Record

FirstNeeded = Callable[[pd.DatetimeIndex, pd.Timestamp], pd.Timestamp]
"""Gives the first day to screen, from all dates and the last one with official factors."""

SCREENED_KINDS = (
    *("correction", "unused_correction", "fault_gone"),
    *("standstill", "impossible_return", "stale_price", "duplicate"),
    *("factor_of_100", "reversed_spike", "split_like_jump", "disturbed_variance"),
    *("low_coverage", "sector_withheld", "thin_day", "missing_returns"),
    *("stocks_given_up", "sector_empty"),
)
"""The findings that rest on the returns, and so are made only for the days that are screened."""


def screen_record(
    record: Record,
    settings: Settings,
    corrections: list[Correction],
    first_needed: FirstNeeded | None = None,
) -> tuple[ScreenedMarket, list[Finding]]:
    """The record as the numerical stages take it, for a run and a repair alike."""
    record = record.with_every_trading_day(settings.data.calendar)
    factors = record.factors
    if factors is not None:
        factors = onto_trading_days(factors, record.returns.dates)
    return prepare(
        record.returns,
        record.universe,
        "pca" if settings.data.factors == "pca" else factors,
        settings,
        proxies=record.proxies,
        corrections=under_current_tickers(corrections, record.renames, record.returns),
        first_needed=first_needed,
    )


def prepare(
    returns: Grid,
    universe: Universe,
    factors: FactorInput,
    method: Method,
    *,
    proxies: pd.DataFrame | None = None,
    corrections: Sequence[Correction] = (),
    first_needed: FirstNeeded | None = None,
) -> tuple[ScreenedMarket, list[Finding]]:
    """Apply corrections and screens, by default to all days."""
    findings: list[Finding] = []
    hindsight = method.index.mode == "full-sample"
    if len(returns) == 0 or returns.tickers.empty:
        raise InputError("There are no returns: a stock needs prices on two consecutive days.")
    frequency = infer_frequency(returns.dates)
    table = _factor_table(factors, returns.dates, frequency, method)
    table = table.iloc[_period(returns, table, method, findings)]
    dates = pd.DatetimeIndex(table.index)
    known = table.notna().all(axis=1).to_numpy()
    official_until = dates[known][-1]
    no_factors = ~known & (dates <= official_until)
    held = [
        Finding("no_factors", "held_back", f"{day:%Y-%m-%d} has no factors.", None, day, day)
        for day in dates[no_factors]
    ]

    needed = int(dates.searchsorted(first_needed(dates, official_until))) if first_needed else 0
    # A day's coverage is judged against that of the year before.
    start = max(0, needed - USUAL_OVER)
    if start > memory_of_screens(method):
        read_from = dates[start - memory_of_screens(method)]
        corrections = [one for one in corrections if one.date >= read_from]
    returns, corrected = apply_corrections(returns, list(corrections))
    returns = returns.on(dates)
    tickers = universe.tickers_among(returns.lives.index, findings)
    members = Members.of(universe, returns.lives["first"][tickers])
    screened = Screened(returns, members, method, ~no_factors, start)
    tally = screened.tally
    if start == 0 and not tally.members.any():
        raise InputError(
            f"No stock is in a sector from {span(dates)}. Check the dates in the sectors, the "
            "membership and the market caps."
        )

    # A full-sample result is for research, and takes its input as it comes.
    least = 0.0 if hindsight else method.quality.min_coverage
    coverage = check_coverage(dates, tally, members.sectors, least)
    found = screened.findings
    is_complete = ~(coverage.held_days | coverage.withheld.any(axis=1))
    # The next delivery confirms or mends a suspect price.
    last = dates[-1]
    is_suspect = any(finding.action == "flagged" and finding.date == last for finding in found)
    is_complete[-1] &= hindsight or not is_suspect
    data = ScreenedMarket(
        dates=dates,
        sectors=members.sectors,
        factors=table.drop(columns="RF", errors="ignore"),
        risk_free=table["RF"].ffill().to_numpy() if "RF" in table else np.zeros(len(dates)),
        use_components=isinstance(factors, str),
        proxies=None if proxies is None else proxies.reindex(dates).to_numpy(dtype=float),
        official_until=official_until,
        complete_until=dates[is_complete][-1],
        publishable=~no_factors & ~coverage.held_days,
        withheld=coverage.withheld,
        member_counts=tally.members,
        frequency=frequency,
        members=members,
        returns=screened.returns,
        quotes=screened.quotes,
        screened_from=dates[needed],
    )
    return data, [*findings, *corrected, *held, *coverage.findings, *found]


def _factor_table(
    factors: FactorInput, dates: pd.DatetimeIndex, frequency: Frequency, method: Method
) -> pd.DataFrame:
    if not isinstance(factors, pd.DataFrame):
        return pd.DataFrame(index=dates)
    require_fine_enough(factors, frequency, "factors")
    factors = factors.rename(columns=lambda name: factor_name(str(name)))
    names = [factor_name(name) for name in method.factors.columns or factors.columns]
    if unknown := [name for name in names if name not in factors]:
        raise InputError(
            f"factors.columns names {name_some(unknown)}, but the factors are "
            f"{name_some(factors.columns)}."
        )
    require_factor_returns(factors[list(dict.fromkeys(names))])
    # Sorted, so that the order of a file's columns cannot move even the last digit.
    table = factors_on(dates, factors[sorted({*names, *factors.columns.intersection(["RF"])})])
    if not table.notna().all(axis=1).any():
        raise InputError(
            f"The factors ({span(factors.index)}) and the returns ({span(dates)}) have no "
            "day in common."
        )
    return table


def _period(returns: Grid, factors: pd.DataFrame, method: Method, findings: list[Finding]) -> slice:
    """The rows to work on: none after the end, and none before the factors begin."""
    dates, start, end = returns.dates, method.index.start, method.index.end
    first = 0 if start is None else int(dates.searchsorted(pd.Timestamp(start)))
    stop = len(dates) if end is None else int(dates.searchsorted(pd.Timestamp(end), side="right"))
    if not returns.counts.iloc[first:stop].any():
        raise InputError(
            f"No returns from {start or 'the start'} to {end or 'the end'}: the data covers "
            f"{span(dates)}."
        )
    first = first if method.index.mode == "full-sample" else 0
    known = np.flatnonzero(factors.iloc[first:stop].notna().all(axis=1))
    if len(known) == 0:
        covered = span(factors.dropna().index)
        raise InputError(f"No factors for {span(dates[first:stop])}: they cover {covered}.")
    if known[0] > 0:
        message = f"Returns of {span(dates[first : first + known[0]])} precede the factors."
        findings.append(Finding("before_factors", "warning", f"{message} They are not used."))
    return slice(first + known[0], stop)
