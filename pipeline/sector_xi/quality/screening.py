"""Apply the corrections and the screens, and line the result up for the numerical stages."""

from collections.abc import Sequence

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

SCREENED_KINDS = (
    *("correction", "unused_correction", "fault_gone"),
    *("standstill", "impossible_return", "stale_price", "duplicate"),
    *("factor_of_100", "reversed_spike", "split_like_jump", "disturbed_variance"),
    *("low_coverage", "sector_withheld", "thin_day", "missing_returns"),
    *("stocks_given_up", "sector_empty"),
)
"""The findings that rest on the returns, and so are made only for the days that are screened."""


class Screening:
    """Returns lined up with their factors, and ready for the corrections and screens.

    The `dates` and `official_until` are known at once, so a caller can tell how far back to `run`.
    """

    def __init__(
        self,
        returns: Grid,
        universe: Universe,
        factors: FactorInput,
        method: Method,
        *,
        proxies: pd.DataFrame | None = None,
        corrections: Sequence[Correction] = (),
    ) -> None:
        if len(returns) == 0 or returns.tickers.empty:
            raise InputError("There are no returns: a stock needs prices on two consecutive days.")
        self._returns = returns
        self._universe = universe
        self._use_components = isinstance(factors, str)
        self._method = method
        self._proxies = proxies
        self._corrections = corrections
        self._findings: list[Finding] = []
        self._frequency = infer_frequency(returns.dates)
        table = _factor_table(factors, returns.dates, self._frequency, method)
        self._factors = table.iloc[_period(returns, table, method, self._findings)]
        self.dates = pd.DatetimeIndex(self._factors.index)
        has_factors = self._factors.notna().all(axis=1).to_numpy()
        self.official_until = self.dates[has_factors][-1]
        self._lacks_factors = ~has_factors & (self.dates <= self.official_until)

    @classmethod
    def of(cls, record: Record, settings: Settings, corrections: list[Correction]) -> "Screening":
        """Of a stored record, for a run and a repair alike."""
        record = record.with_every_trading_day(settings.data.calendar)
        factors = record.factors
        if factors is not None:
            factors = onto_trading_days(factors, record.returns.dates)
        return cls(
            record.returns,
            record.universe,
            "pca" if settings.data.factors == "pca" else factors,
            settings,
            proxies=record.proxies,
            corrections=under_current_tickers(corrections, record.renames, record.returns),
        )

    def run(self, first: pd.Timestamp | None = None) -> tuple[ScreenedMarket, list[Finding]]:
        """The market as the numerical stages take it, screened from the `first` day, or whole."""
        dates = self.dates
        method = self._method
        findings = list(self._findings)
        needed = 0 if first is None else int(dates.searchsorted(first))
        # A day's coverage is judged against that of the year before.
        start = max(0, needed - USUAL_OVER)
        returns, corrected = apply_corrections(self._returns, self._corrections_from(start))
        returns = returns.on(dates)
        tickers = self._universe.tickers_among(returns.lives.index, findings)
        members = Members.of(self._universe, returns.lives["first"][tickers])
        screened = Screened(returns, members, method, ~self._lacks_factors, start)
        if start == 0 and not screened.tally.members.any():
            raise InputError(
                f"No stock is in a sector from {span(dates)}. Check the dates in the sectors, the "
                "membership and the market caps."
            )

        # A full-sample result is for research, and takes its input as it comes.
        hindsight = method.index.mode == "full-sample"
        least = 0.0 if hindsight else method.quality.min_coverage
        coverage = check_coverage(dates, screened.tally, members.sectors, least)
        found = screened.findings
        is_complete = ~(coverage.held_days | coverage.withheld.any(axis=1))
        # The next delivery confirms or mends a suspect price.
        is_suspect = any(one.action == "flagged" and one.date == dates[-1] for one in found)
        is_complete[-1] &= hindsight or not is_suspect

        table = self._factors
        proxies = self._proxies
        data = ScreenedMarket(
            dates=dates,
            sectors=members.sectors,
            factors=table.drop(columns="RF", errors="ignore"),
            risk_free=table["RF"].ffill().to_numpy() if "RF" in table else np.zeros(len(dates)),
            use_components=self._use_components,
            proxies=None if proxies is None else proxies.reindex(dates).to_numpy(dtype=float),
            official_until=self.official_until,
            complete_until=dates[is_complete][-1],
            publishable=~self._lacks_factors & ~coverage.held_days,
            withheld=coverage.withheld,
            member_counts=screened.tally.members,
            frequency=self._frequency,
            members=members,
            returns=screened.returns,
            quotes=screened.quotes,
            screened_from=dates[needed],
        )
        held = [
            Finding("no_factors", "held_back", f"{day:%Y-%m-%d} has no factors.", None, day, day)
            for day in dates[self._lacks_factors]
        ]
        return data, [*findings, *corrected, *held, *coverage.findings, *found]

    def _corrections_from(self, start: int) -> list[Correction]:
        """Those that the screens see, if they begin at that row."""
        first_read = start - memory_of_screens(self._method)
        if first_read <= 0:
            return list(self._corrections)
        return [one for one in self._corrections if one.date >= self.dates[first_read]]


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
