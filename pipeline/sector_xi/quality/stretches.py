"""Screen a history a few years at a time, each on the stocks alive in it.

A stretch begins early enough for every screen to know its past, so the result is that of
screening all days at once.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.config.method import Method
from sector_xi.findings import Finding
from sector_xi.market.data import UNQUOTED
from sector_xi.market.grid import Grid
from sector_xi.market.members import Members
from sector_xi.market.runs import Fault
from sector_xi.market.universe import EXPECTED_FOR, OUTSIDE
from sector_xi.market.yearly import by_year
from sector_xi.progress import track
from sector_xi.quality import standstills
from sector_xi.quality.aftermath import disturbed_variances
from sector_xi.quality.coverage import Tally
from sector_xi.quality.days import judge_days
from sector_xi.quality.flags import flag_returns
from sector_xi.quality.screens import screen
from sector_xi.record.usual import STEP
from sector_xi.tables import is_among

_CELLS_AT_ONCE = 20_000_000


class Stretch(NamedTuple):
    """Rows of the history."""

    read: slice
    own: slice


class Screened:
    """The usable `returns` and the `quotes` from one row on, with what was found in them."""

    def __init__(
        self,
        recorded: Grid,
        members: Members,
        method: Method,
        has_factors: Mask,
        start: int,
        acceptances: pd.DataFrame,
    ) -> None:
        self._recorded = recorded
        self._members = members
        self._method = method
        self._has_factors = has_factors
        self._acceptances = acceptances
        self.returns = Grid(recorded.dates, members.first_days.index)
        self.quotes = Grid(recorded.dates, members.first_days.index, UNQUOTED)
        self._tallies = [Tally.of_nothing(start, len(members.sectors))]
        self._faults: dict[tuple[str, str, str], list[Fault]] = defaultdict(list)
        self._others: list[Finding] = []
        for stretch in track(list(_stretches(recorded, method, start)), "Screening"):
            self._screen(stretch)

    @property
    def tally(self) -> Tally:
        return Tally(*map(np.concatenate, zip(*self._tallies, strict=True)))

    @property
    def findings(self) -> list[Finding]:
        faults = [fault.finding() for own in self._faults.values() for fault in own]
        return [*faults, *self._others]

    def _screen(self, stretch: Stretch) -> None:
        method = self._method
        hindsight = method.index.mode == "full-sample"
        dates = self._recorded.dates[stretch.read]
        own = slice(stretch.own.start - stretch.read.start, stretch.own.stop - stretch.read.start)
        tickers = self.returns.tickers
        tickers = tickers[is_among(tickers, self._recorded.tickers_during(dates))]
        returns = self._recorded.frame(dates, tickers)
        codes = self._members.codes(dates, tickers)
        member = codes != OUTSIDE

        still, stood = standstills.standstills(returns, codes, hindsight)
        is_quoted = returns.notna().to_numpy()
        impossible, judged = judge_days(returns, codes, self._acceptances)
        if (left_out := still | impossible).any():
            returns = returns.mask(left_out)
        returns, unchanged, faults = screen(returns, member, method.quality, hindsight)
        found = flag_returns(returns)
        usable = returns.notna()
        if not hindsight:
            is_old = (self._members.first_days[tickers] < dates[0]).to_numpy()
            found += disturbed_variances(usable, member, is_old, found, method.volatility.order)
        members = self._members.counts(dates[own], tickers, codes[own])
        self._tallies.append(Tally.of(usable, codes, own, members))

        days = dates[own]
        self._others += [one for one in (*stood, *judged, *found) if one.date in days]
        for fault in faults:
            self._add(fault, days[0])
        has_factors = self._has_factors[stretch.own, None]
        returns = returns[own]
        if not has_factors.all():
            returns = returns.where(np.broadcast_to(has_factors, returns.shape))
        quotes = is_quoted[own].astype(np.int8) + unchanged[own]
        self.returns = self.returns.with_years(returns)
        self.quotes = self.quotes.with_years(pd.DataFrame(quotes, days, tickers, copy=False))

    def _add(self, fault: Fault, since: pd.Timestamp) -> None:
        """A fault that the last stretch saw too is one fault, which goes on."""
        if fault.days[-1] < since:
            return
        known = self._faults[fault.kind, fault.ticker, fault.problem]
        if known and known[-1].days[-1] >= fault.days[0]:
            earlier = known.pop().days
            fault = fault._replace(days=earlier.append(fault.days[fault.days > earlier[-1]]))
        known.append(fault)


def memory_of_screens(method: Method) -> int:
    """The rows before a day on which its screening depends."""
    runs = method.quality.stale_days + method.quality.duplicate_days
    return standstills.MEMORY + runs + EXPECTED_FOR + method.volatility.order


def _stretches(returns: Grid, method: Method, start: int) -> Iterator[Stretch]:
    """Each has whole calendar years, as many as fit in memory. Hindsight needs all at once."""
    if method.index.mode == "full-sample":
        yield Stretch(slice(0, len(returns)), slice(0, len(returns)))
        return

    def stretch(first: int, stop: int) -> Stretch:
        early = max(0, first - memory_of_screens(method))
        # One day more shows whether a spike on the last is reversed.
        return Stretch(slice(early - early % STEP, stop + 1), slice(first, stop))

    stops = [rows.stop for _, rows in by_year(returns.dates) if rows.stop > start]
    for stop, later in pairwise(stops):
        dates = returns.dates[stretch(start, later).read]
        if len(dates) * len(returns.tickers_during(dates)) > _CELLS_AT_ONCE:
            yield stretch(start, stop)
            start = stop
    yield stretch(start, stops[-1])
