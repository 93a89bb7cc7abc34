"""Which factor days fit the stocks. Each month is judged on the year of sound days before it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.factors.misfit import Misfit, explained_share, repeated_factors
from sector_xi.findings import FACTORS_LEFT_OUT, FACTORS_UNUSABLE, Finding
from sector_xi.frequency import Frequency, span
from sector_xi.market.grid import Grid
from sector_xi.market.runs import runs
from sector_xi.market.yearly import by_year
from sector_xi.quality.acceptances import is_accepted

_LEAST_STOCKS = 6
_STOCKS_COMPARED = 200
_PAST_DAYS = 250
_LEAST_PAST_DAYS = 60
_USUAL_DAYS = 120
_LEAST_USUAL_DAYS = 20
_STUCK_DAYS = 5
_OF_STOCKS = ("Mkt-RF", "SMB", "HML", "RMW", "CMA", "Mom")
_LARGEST_MOVE = 0.25
_LARGEST_OF_MEDIAN = 35
_JUDGED_TOGETHER = {"daily": "M", "weekly": "Q", "monthly": "Y"}
_LEAST_SECTORS = 3
_BROAD_SECTORS = 5
# The R² of the stocks' mean return. An eighth of the S&P 500 has 0.8 or more in every year.
_LEAST_EXPLAINED_OF_A_MARKET = 0.35
_LEAST_EXPLAINED = 0.05


class FactorJudge:
    """The screened `returns` beside their `factors`, which may have `RF` and empty days."""

    def __init__(
        self,
        returns: Grid,
        factors: pd.DataFrame,
        frequency: Frequency,
        sectors: int,
        acceptances: pd.DataFrame,
    ) -> None:
        factors = factors.dropna()
        self._factors = factors.drop(columns="RF", errors="ignore")
        self._rate = factors.get("RF", pd.Series(0.0, factors.index)).to_numpy()
        self._dates = pd.DatetimeIndex(factors.index)
        self._returns = returns
        self._sectors = sectors
        self._acceptances = acceptances
        self._periods = pd.factorize(self._dates.to_period(_JUDGED_TOGETHER[frequency]))[0]
        self._is_sound = np.ones(len(factors), bool)
        self._mean_returns = np.full(len(factors), np.nan)
        self._mean_squares = self._mean_returns.copy()
        self._losses = np.full((len(factors), 3), np.nan)
        self.findings: list[Finding] = []
        if self._factors.size:
            self._leave_out_the_impossible()
            for _, rows in by_year(self._dates):
                self._judge_year(rows)

    @property
    def left_out(self) -> pd.DatetimeIndex:
        return self._dates[~self._is_sound]

    def repeated(self) -> Finding | None:
        """If some of the factors say the same."""
        years = (self._factors.iloc[rows] for _, rows in by_year(self._dates))
        tables = [self._factors, *(year for year in years if len(year) >= _USUAL_DAYS)]
        return self._unusable(next(filter(None, map(repeated_factors, tables)), None))

    def unrelated(self, are_chosen: bool) -> Finding | None:
        """If they explain next to nothing. Named ones without the market may, on purpose."""
        has_market = "Mkt-RF" in self._factors
        if self._factors.empty or (are_chosen and not has_market):
            return None
        is_a_market = has_market and self._sectors >= _BROAD_SECTORS
        return self._unusable(next(self._unexplained_spans(is_a_market), None))

    def _unusable(self, reason: str | None) -> Finding | None:
        finding = Finding(FACTORS_UNUSABLE, "warning", reason or "", value=self._factors.shape[1])
        return finding if reason and not is_accepted(finding, self._acceptances) else None

    def _unexplained_spans(self, is_a_market: bool) -> Iterator[str]:
        rows = np.flatnonzero(self._is_sound & ~np.isnan(self._mean_returns))
        least = _LEAST_EXPLAINED_OF_A_MARKET if is_a_market else _LEAST_EXPLAINED
        # A sector alone may go its own way for a year.
        parts = max(1, len(rows) // _PAST_DAYS) if is_a_market else 1
        for part in np.array_split(rows, parts) if len(rows) >= _LEAST_PAST_DAYS else []:
            means = self._mean_returns[part]
            moves_as_one = np.mean(means**2) > 1.5 * np.mean(self._mean_squares[part])
            share = explained_share(means, self._factors.to_numpy()[part])
            if moves_as_one and share < least:
                yield (
                    f"From {span(self._dates[part])} the factors explain {max(share, 0):.0%} of "
                    "the stocks' mean return, as when they are a day off or another market's. Use "
                    "this market's factors, or pca."
                )

    def _leave_out_the_impossible(self) -> None:
        """These need no past, so they hold for the first months too."""
        for name, values in self._factors.items():
            repeats = (values.diff() == 0).to_numpy()
            # A factor of the user's own may rarely change, and a constant one is refused later.
            most = 0.95 if name in _OF_STOCKS else 0.5
            for start, stop in runs(repeats & (repeats.mean() < most)):
                if stop - start >= _STUCK_DAYS - 1:
                    self._leave_out(np.arange(start - 1, stop), f"{name} does not change")
            largest = max(_LARGEST_MOVE, _LARGEST_OF_MEDIAN * values.abs().median())
            for start, stop in runs((values.abs() > largest).to_numpy() & (name in _OF_STOCKS)):
                self._leave_out(np.arange(start, stop), f"{name} has never moved so far")

    def _judge_year(self, year: slice) -> None:
        first = max(0, year.start - _PAST_DAYS)
        days = self._dates[first : year.stop]
        tickers = self._returns.tickers_during(days)
        if len(tickers) < _LEAST_STOCKS:
            return
        sample = self._returns.frame(days, tickers[:: 1 + len(tickers) // _STOCKS_COMPARED])
        excess = sample.to_numpy() - self._rate[first : year.stop, None]
        stocks = np.count_nonzero(~np.isnan(excess), axis=1)
        stocks = np.where(stocks >= _LEAST_STOCKS, stocks, np.nan)
        tamed = excess.clip(-0.25, 0.25)
        self._mean_returns[first : year.stop] = np.nansum(tamed, axis=1) / stocks
        # What the mean's square would be if the stocks were independent.
        self._mean_squares[first : year.stop] = np.nansum(tamed**2, axis=1) / stocks**2
        rows = np.arange(first, year.stop)
        for period in np.unique(self._periods[year]):
            is_usable = self._is_sound[rows] & ~np.isnan(stocks)
            is_own = (self._periods[rows] == period) & is_usable
            is_past = (self._periods[rows] < period) & is_usable
            past = np.flatnonzero(is_past)[-_PAST_DAYS:]
            if is_own.any() and len(past) >= _LEAST_PAST_DAYS:
                self._judge_period(rows[is_own], excess[is_own], rows[past], excess[past])

    def _judge_period(
        self, rows: np.ndarray, excess: Floats, past: np.ndarray, before: Floats
    ) -> None:
        is_known: Mask = np.mean(~np.isnan(before), axis=0) >= 0.75
        if is_known.sum() < _LEAST_STOCKS:
            return
        factors = self._factors.to_numpy()
        misfit = Misfit.of(excess[:, is_known], factors[rows], before[:, is_known], factors[past])
        self._losses[rows] = misfit.losses
        usual = Misfit(self._losses[past[-_USUAL_DAYS:]])
        usual = usual[~np.isnan(usual.losses[:, 0])]
        if len(usual) < _LEAST_USUAL_DAYS:
            return
        is_wrong = misfit.wrong_days(usual, int(is_known.sum()), self._sectors < _LEAST_SECTORS)
        for start, stop in runs(is_wrong):
            reason = (
                f"they miss {min(misfit[start:stop].share, 1):.0%} of the stocks' common movement, "
                "as with another unit, shifted dates or exchanged columns"
            )
            self._leave_out(rows[start:stop], reason)

    def _leave_out(self, rows: np.ndarray, reason: str) -> None:
        days = self._dates[rows]
        message = f"The factors of {span(days)} are not used: {reason}."
        size = float(np.abs(self._factors.to_numpy()[rows]).sum())
        finding = Finding(FACTORS_LEFT_OUT, "held_back", message, None, days[0], days[-1], size)
        if self._is_sound[rows].any() and not is_accepted(finding, self._acceptances):
            self._is_sound[rows] = False
            self.findings.append(finding)
