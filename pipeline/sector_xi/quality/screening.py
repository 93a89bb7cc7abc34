"""Apply the corrections and the screens, and line the result up as `MarketData`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.config.method import Method
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.frequency import Frequency, infer_frequency, span
from sector_xi.market.alignment import factors_on, onto_trading_days, require_fine_enough
from sector_xi.market.arguments import require_factor_returns
from sector_xi.market.corrections import Correction, apply_corrections, under_current_tickers
from sector_xi.market.data import FactorInput, MarketData
from sector_xi.market.names import factor_name
from sector_xi.market.runs import describe_runs
from sector_xi.market.universe import OUTSIDE, Universe
from sector_xi.quality.aftermath import disturbed_variances
from sector_xi.quality.coverage import check_coverage
from sector_xi.quality.flags import flag_returns
from sector_xi.quality.screens import duplicate_returns, stale_returns
from sector_xi.quality.standstills import standstills
from sector_xi.record.record import Record


def screen_record(
    record: Record, settings: Settings, corrections: list[Correction]
) -> tuple[MarketData, list[Finding]]:
    """The record as the numerical stages take it, for a run and a repair alike."""
    record = record.with_every_trading_day(settings.data.calendar)
    factors = record.factors
    if factors is not None:
        factors = onto_trading_days(factors, record.returns.index)
    return prepare(
        record.returns,
        record.universe,
        "pca" if settings.data.factors == "pca" else factors,
        settings,
        proxies=record.proxies,
        corrections=under_current_tickers(corrections, record.renames, record.returns),
    )


def prepare(
    returns: pd.DataFrame,
    universe: Universe,
    factors: FactorInput,
    method: Method,
    *,
    proxies: pd.DataFrame | None = None,
    corrections: Sequence[Correction] = (),
) -> tuple[MarketData, list[Finding]]:
    """Apply corrections and screens."""
    findings: list[Finding] = []
    hindsight = method.index.mode == "full-sample"
    if returns.empty:
        raise InputError("There are no returns: a stock needs prices on two consecutive days.")
    frequency = infer_frequency(returns.index)
    returns, corrected = apply_corrections(returns, list(corrections))
    table = _factor_table(factors, pd.DatetimeIndex(returns.index), frequency, method)
    days = _period(returns, table, method, findings)
    returns, table = returns.iloc[days], table.iloc[days]
    tickers = universe.tickers_among(returns.columns[returns.notna().any()], findings)
    returns, dates = returns[tickers], pd.DatetimeIndex(returns.index)

    has_begun = np.logical_or.accumulate(returns.notna().to_numpy())
    codes, sectors = universe.sector_codes(dates, tickers, has_begun)
    member = codes != OUTSIDE
    if not member.any():
        raise InputError(
            f"No stock is in a sector from {span(dates)}. Check the dates in the sectors, the "
            "membership and the market caps."
        )
    known = table.notna().all(axis=1).to_numpy()
    official_until = dates[known][-1]
    no_factors = ~known & (dates <= official_until)
    held = [
        Finding("no_factors", "held_back", f"{day:%Y-%m-%d} has no factors.", None, day, day)
        for day in dates[no_factors]
    ]

    still, standstill_findings = standstills(returns, codes, hindsight)
    values, unchanged, screened = screen(
        returns.mask(still) if still.any() else returns, member, method, hindsight
    )
    usable = pd.DataFrame(~np.isnan(values), dates, tickers, copy=False)
    # A full-sample result is for research, and takes its input as it comes.
    least = 0.0 if hindsight else method.quality.min_coverage
    coverage = check_coverage(usable, codes, sectors, least)
    if not hindsight:
        screened += disturbed_variances(usable, member, screened, method.volatility.order)
    is_complete = ~(coverage.held_days | coverage.withheld.any(axis=1))
    # The next delivery confirms or mends a suspect price.
    is_suspect = any(found.action == "flagged" and found.date == dates[-1] for found in screened)
    is_complete[-1] &= hindsight or not is_suspect
    values[no_factors] = np.nan
    risk_free = table["RF"].ffill().to_numpy() if "RF" in table else np.zeros(len(dates))
    data = MarketData(
        dates=dates,
        tickers=tickers,
        returns=values.T,
        unchanged=unchanged.T,
        sector_codes=codes.T,
        sectors=sectors,
        factors=table.drop(columns="RF", errors="ignore"),
        risk_free=risk_free,
        use_components=isinstance(factors, str),
        proxies=None if proxies is None else proxies.reindex(dates).to_numpy(dtype=float),
        official_until=official_until,
        complete_until=dates[is_complete][-1],
        publishable=~no_factors & ~coverage.held_days,
        withheld=coverage.withheld,
        frequency=frequency,
    )
    findings += [*corrected, *held, *coverage.findings, *standstill_findings, *screened]
    return data, findings


def screen(
    returns: pd.DataFrame, member: Mask, method: Method, hindsight: bool
) -> tuple[Floats, Mask, list[Finding]]:
    """The usable returns, where a stock's own price stood still, and what was found."""
    values = np.array(returns.to_numpy(dtype=float), order="F")
    screened = pd.DataFrame(values, returns.index, returns.columns, copy=False)
    impossible = screened < -1
    findings = describe_runs(impossible, "impossible_return", "left_out", "a loss of over 100%")
    values[impossible.to_numpy()] = np.nan
    stale, found = stale_returns(screened, method.quality.stale_days, hindsight)
    values[stale] = np.nan
    copies, copied = duplicate_returns(screened, member, method.quality.duplicate_days, hindsight)
    values[copies] = np.nan
    unchanged = (returns.to_numpy() == 0) & ~copies
    return values, unchanged, [*findings, *found, *copied, *flag_returns(screened)]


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


def _period(
    returns: pd.DataFrame, factors: pd.DataFrame, method: Method, findings: list[Finding]
) -> slice:
    """The rows to work on: none after the end, and none before the factors begin."""
    dates, start, end = returns.index, method.index.start, method.index.end
    first = 0 if start is None else int(dates.searchsorted(pd.Timestamp(start)))
    stop = len(dates) if end is None else int(dates.searchsorted(pd.Timestamp(end), side="right"))
    if not returns.iloc[first:stop].notna().to_numpy().any():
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
