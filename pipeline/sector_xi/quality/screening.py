"""The one judge of a record: corrections, checks and screens, for a run and `realized_xi` alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.config.method import Method
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import EXTREME, HUNDREDFOLD, RETURNS_LEFT_OUT, Finding
from sector_xi.frequency import Frequency, infer_frequency, span
from sector_xi.market.alignment import factors_on, onto_trading_days, require_fine_enough
from sector_xi.market.arguments import require_factor_returns
from sector_xi.market.corrections import Correction, apply_corrections, under_current_tickers
from sector_xi.market.data import FactorInput, ScreenedMarket
from sector_xi.market.grid import Grid
from sector_xi.market.members import Members
from sector_xi.market.names import factor_name
from sector_xi.market.universe import Universe
from sector_xi.quality.acceptances import no_acceptances
from sector_xi.quality.coverage import check_coverage
from sector_xi.quality.factors import FactorJudge
from sector_xi.quality.stretches import Screened, memory_of_screens
from sector_xi.quality.surges import USUAL_OVER
from sector_xi.record.record import Record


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
        acceptances: pd.DataFrame | None = None,
    ) -> None:
        if len(returns) == 0 or returns.tickers.empty:
            raise InputError("There are no returns: a stock needs prices on two consecutive days.")
        self._returns = returns
        self._universe = universe
        self._use_components = isinstance(factors, str)
        self._method = method
        self._proxies = proxies
        self._corrections = corrections
        self._acceptances = no_acceptances() if acceptances is None else acceptances
        self._findings: list[Finding] = []
        self._frequency = infer_frequency(returns.dates)
        table = _factor_table(factors, returns.dates, self._frequency, method)
        self._factors = table.iloc[_period(returns, table, method, self._findings)]
        self.dates = pd.DatetimeIndex(self._factors.index)
        has_factors = self._factors.notna().all(axis=1).to_numpy()
        self.official_until = self.dates[has_factors][-1]
        self._lacks_factors = ~has_factors & (self.dates <= self.official_until)

    @classmethod
    def of(
        cls,
        record: Record,
        settings: Settings,
        corrections: list[Correction],
        acceptances: pd.DataFrame | None = None,
    ) -> "Screening":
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
            acceptances=acceptances,
        )

    def run(
        self, first: pd.Timestamp | None = None, open_from: pd.Timestamp = pd.Timestamp.max
    ) -> tuple[ScreenedMarket, list[Finding]]:
        """The market as the numerical stages take it, and what was found in it.

        A history that goes on is screened from the `first` day. If factors do not fit on a day
        from `open_from` on, all from then on count as not yet published.
        """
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
        screened = Screened(
            returns, members, method, ~self._lacks_factors, start, self._acceptances
        )
        if start == 0 and not screened.tally.members.any():
            raise InputError(
                f"No stock is in a sector from {span(dates)}. Check the dates in the sectors, the "
                "membership and the market caps."
            )

        rejected = [one for one in screened.findings if one.kind == RETURNS_LEFT_OUT]
        if first is None and len(rejected) > len(dates) / 3:
            raise InputError(f"Over a third of the days are impossible. {rejected[-1].message}")
        table, misfits = self._fitting_factors(
            screened.returns, members, start, open_from, is_new=first is None
        )
        has_factors = table.notna().all(axis=1).to_numpy()
        official_until = dates[has_factors][-1]

        # A full-sample result is for research, and keeps its thin days.
        hindsight = method.index.mode == "full-sample"
        least = 0.0 if hindsight else method.quality.min_coverage
        coverage = check_coverage(dates, screened.tally, members.sectors, least)
        mended = {(one.ticker, one.date) for one in self._corrections}
        found = [
            one
            for one in screened.findings
            if one.kind != EXTREME or (one.ticker, one.date) not in mended
        ]
        is_complete = ~(coverage.held_days | coverage.withheld.any(axis=1))
        # The next delivery confirms or mends a suspect price.
        is_suspect = any(
            one.date == dates[-1]
            for one in found
            if one.action == "flagged" or one.kind == HUNDREDFOLD
        )
        is_complete[-1] &= hindsight or not is_suspect

        proxies = self._proxies
        data = ScreenedMarket(
            dates=dates,
            sectors=members.sectors,
            factors=table.drop(columns="RF", errors="ignore"),
            risk_free=table["RF"].ffill().to_numpy() if "RF" in table else np.zeros(len(dates)),
            use_components=self._use_components,
            proxies=None if proxies is None else proxies.reindex(dates).to_numpy(dtype=float),
            official_until=official_until,
            complete_until=dates[is_complete][-1],
            publishable=(has_factors | (dates > official_until)) & ~coverage.held_days,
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
        return data, [*findings, *corrected, *held, *misfits, *coverage.findings, *found]

    def _fitting_factors(
        self, returns: Grid, members: Members, start: int, open_from: pd.Timestamp, is_new: bool
    ) -> tuple[pd.DataFrame, list[Finding]]:
        """Without those that do not fit. A history that `is_new` is not begun on useless ones."""
        table = self._factors
        sectors = len(members.sectors)
        judge = FactorJudge(
            returns, table.iloc[start:], self._frequency, sectors, self._acceptances
        )
        repeated = judge.repeated()
        unrelated = judge.unrelated(are_chosen=self._method.factors.columns is not None)
        if unrelated and not repeated and self._method.index.mode == "full-sample":
            names = table.columns.difference(["RF"])
            message = f"{name_some(names)} are left out. {unrelated.message}"
            return table.drop(columns=names), [replace(unrelated, message=message)]
        unusable = repeated or unrelated
        if unusable and is_new:
            raise InputError(unusable.message)
        is_left_out = self.dates.isin(judge.left_out)
        if (judge.left_out >= open_from).any():
            # Their neighbours may be wrong by less, and would be final at once.
            is_left_out |= self.dates >= open_from
        table = table.mask(pd.Series(is_left_out, self.dates), axis=0)
        return table, [*judge.findings, *filter(None, [unusable])]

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
