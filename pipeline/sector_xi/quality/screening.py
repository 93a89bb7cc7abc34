"""The one judge of a record: corrections, checks and screens, for a run and `realized_xi` alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sector_xi.config.method import Method
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, name_some
from sector_xi.findings import EXTREME, HUNDREDFOLD, RETURNS_LEFT_OUT, Finding, no_acceptances
from sector_xi.frequency import Frequency, infer_frequency, span
from sector_xi.market.arguments import require_factor_returns
from sector_xi.market.corrections import Correction, apply_corrections, under_current_tickers
from sector_xi.market.data import (
    UNQUOTED,
    FactorInput,
    ScreenedMarket,
    factors_on,
    onto_trading_days,
    require_fine_enough,
)
from sector_xi.market.grid import Grid
from sector_xi.market.names import factor_name
from sector_xi.market.runs import Fault
from sector_xi.market.universe import EXPECTED_FOR, OUTSIDE, Members, Universe
from sector_xi.market.yearly import by_year
from sector_xi.progress import track
from sector_xi.quality.coverage import MEMORY, USUAL_OVER, Tally, check_coverage, standstills
from sector_xi.quality.days import judge_days
from sector_xi.quality.factors import FactorJudge
from sector_xi.quality.stocks import disturbed_variances, flag_returns, screen
from sector_xi.record.record import Record
from sector_xi.record.usual import STEP

_CELLS_AT_ONCE = 20_000_000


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
        self._hindsight = method.index.mode == "full-sample"
        runs = method.quality.stale_days + method.quality.duplicate_days
        # The rows before a day on which its screening depends.
        self._memory = MEMORY + runs + EXPECTED_FOR + method.volatility.order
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
        findings = list(self._findings)
        needed = 0 if first is None else int(dates.searchsorted(first))
        # A day's coverage is judged against that of the year before.
        start = max(0, needed - USUAL_OVER)
        first_read = dates[start - self._memory] if start > self._memory else pd.Timestamp.min
        corrections = [one for one in self._corrections if one.date >= first_read]
        recorded, corrected = apply_corrections(self._returns, corrections)
        recorded = recorded.on(dates)
        tickers = self._universe.tickers_among(recorded.lives.index, findings)
        members = Members.of(self._universe, recorded.lives["first"][tickers])
        returns, quotes, tally, found = self._screen(recorded, members, start)
        if start == 0 and not tally.members.any():
            raise InputError(
                f"No stock is in a sector from {span(dates)}. Check the dates in the sectors, the "
                "membership and the market caps."
            )
        rejected = [one for one in found if one.kind == RETURNS_LEFT_OUT]
        if first is None and len(rejected) > len(dates) / 3:
            raise InputError(f"Over a third of the days are impossible. {rejected[-1].message}")

        table, misfits = self._fitting_factors(returns, members, start, open_from, first is None)
        has_factors = table.notna().all(axis=1).to_numpy()
        official_until = dates[has_factors][-1]
        # A full-sample result is for research, and keeps its thin days.
        least = 0.0 if self._hindsight else self._method.quality.min_coverage
        coverage = check_coverage(dates, tally, members.sectors, least)
        mended = {(EXTREME, one.ticker, one.date) for one in corrections}
        found = [one for one in found if (one.kind, one.ticker, one.date) not in mended]
        is_complete = ~(coverage.held_days | coverage.withheld.any(axis=1))
        # The next delivery confirms or mends a suspect price.
        suspect = [one.date for one in found if one.action == "flagged" or one.kind == HUNDREDFOLD]
        is_complete[-1] &= self._hindsight or dates[-1] not in suspect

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
            member_counts=tally.members,
            frequency=self._frequency,
            members=members,
            returns=returns,
            quotes=quotes,
            screened_from=dates[needed],
        )
        held = [
            Finding("no_factors", "held_back", f"{day:%Y-%m-%d} has no factors.", None, day, day)
            for day in dates[self._lacks_factors]
        ]
        return data, [*findings, *corrected, *held, *misfits, *coverage.findings, *found]

    def _screen(
        self, recorded: Grid, members: Members, start: int
    ) -> tuple[Grid, Grid, Tally, list[Finding]]:
        """The usable returns and the quotes from one row on, with what was found in them."""
        usable = Grid(self.dates, members.first_days.index)
        quotes = Grid(self.dates, usable.tickers, UNQUOTED)
        zeros = np.zeros((start, len(members.sectors) + 1), np.int64)
        tallies = [Tally(zeros, zeros, zeros, zeros, np.full(start, "", object))]
        faults: dict[tuple[str, str, str], list[Fault]] = defaultdict(list)
        findings: list[Finding] = []
        for dates, days in track(list(self._stretches(recorded, start)), "Screening"):
            own = dates.slice_indexer(days[0], days[-1])
            tickers = usable.tickers.intersection(recorded.tickers_during(dates), sort=False)
            given = recorded.frame(dates, tickers)
            codes = members.codes(dates, tickers)
            member = codes != OUTSIDE

            still, stood = standstills(given, codes, self._hindsight)
            impossible, judged = judge_days(given, codes, self._acceptances)
            left_out = still | impossible
            returns = given.mask(left_out) if left_out.any() else given
            quality = self._method.quality
            returns, unchanged, screened = screen(returns, member, quality, self._hindsight)
            found = flag_returns(returns)
            present = returns.notna()
            if not self._hindsight:
                is_old = (members.first_days[tickers] < dates[0]).to_numpy()
                lags = self._method.volatility.order
                found += disturbed_variances(present, member, is_old, found, lags)

            tallies.append(Tally.of(present, codes, own, members.counts(days, tickers, codes[own])))
            findings += [one for one in (*stood, *judged, *found) if one.date in days]
            for fault in (fault for fault in screened if fault.days[-1] >= days[0]):
                _add_or_extend(faults[fault.kind, fault.ticker, fault.problem], fault)
            without_factors = days.intersection(self.dates[self._lacks_factors])
            usable = usable.with_years(returns[own].drop(without_factors))
            quotes = quotes.with_years(given[own].notna().astype(np.int8) + unchanged[own])
        tally = Tally(*map(np.concatenate, zip(*tallies, strict=True)))
        left = [fault.finding() for own in faults.values() for fault in own]
        return usable, quotes, tally, [*left, *findings]

    def _stretches(self, returns: Grid, start: int) -> Iterator[tuple[pd.Index, pd.Index]]:
        """The days to read and those to judge: whole calendar years, as many as fit in memory.

        A stretch is read early enough for every screen to know its past, so the result is that of
        screening all days at once, which is what hindsight needs.
        """

        def read(stop: int) -> pd.Index:
            early = max(0, start - self._memory)
            # The next weeks show whether the last days' faults are undone, or go on.
            return self.dates[early - early % STEP : stop + STEP]

        stops = [rows.stop for _, rows in by_year(self.dates) if rows.stop > start]
        for stop, later in () if self._hindsight else pairwise(stops):
            if len(read(later)) * len(returns.tickers_during(read(later))) > _CELLS_AT_ONCE:
                yield read(stop), self.dates[start:stop]
                start = stop
        yield read(stops[-1]), self.dates[start:]

    def _fitting_factors(
        self, returns: Grid, members: Members, start: int, open_from: pd.Timestamp, is_new: bool
    ) -> tuple[pd.DataFrame, list[Finding]]:
        """Without those that do not fit. A history that `is_new` is not begun on useless ones."""
        table = self._factors
        sectors = len(members.sectors)
        judge = FactorJudge(returns, table[start:], self._frequency, sectors, self._acceptances)
        repeated = judge.repeated()
        unrelated = judge.unrelated(are_chosen=self._method.factors.columns is not None)
        if unrelated and self._hindsight and not repeated:
            names = table.columns.difference(["RF"])
            message = f"{name_some(names)} are left out. {unrelated.message}"
            return table.drop(columns=names), [replace(unrelated, message=message)]
        unusable = repeated or unrelated or judge.misdated
        if unusable and is_new:
            raise InputError(unusable.message)
        is_left_out = self.dates.isin(judge.left_out)
        if (judge.left_out >= open_from).any():
            # Their neighbours may be wrong by less, and would be final at once.
            is_left_out |= self.dates >= open_from
        table = table.mask(pd.Series(is_left_out, self.dates), axis=0)
        return table, [*judge.findings, *filter(None, [unusable])]


def _add_or_extend(known: list[Fault], fault: Fault) -> None:
    """A fault that the last stretch saw too is one fault, which goes on."""
    if known and known[-1].days[-1] >= fault.days[0]:
        fault = fault._replace(days=known.pop().days.union(fault.days))
    known.append(fault)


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
