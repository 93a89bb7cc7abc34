"""Which factor days fit the stocks. Each month is judged on the year of sound days before it."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.factors import misfit
from sector_xi.findings import FACTORS_LEFT_OUT, FACTORS_UNUSABLE, Finding, is_accepted
from sector_xi.frequency import Frequency, span
from sector_xi.market.grid import Grid
from sector_xi.market.runs import runs
from sector_xi.market.yearly import by_year

_LEAST_STOCKS = 6
_BROAD_STOCKS = 24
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
# The rise of the stocks' mean R², times the days, when other dates are clearly the right ones.
_CLEAR_GAIN = 2.0
_IMPLIED_Z = 0.4
_CLEAR_Z = 2.0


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
        self._values = self._factors.to_numpy()
        self._mistakes = misfit.mistakes(self._factors)
        self._rate = factors.get("RF", pd.Series(0.0, factors.index)).to_numpy()
        self._dates = pd.DatetimeIndex(factors.index)
        self._returns = returns
        self._sectors = sectors
        self._acceptances = acceptances
        self._periods = pd.factorize(self._dates.to_period(_JUDGED_TOGETHER[frequency]))[0]
        self._is_sound = np.ones(len(factors), bool)
        self._mean_returns, self._mean_squares = np.full((2, len(factors)), np.nan)
        self._losses = np.full((len(factors), 3), np.nan)
        self._implied = np.full(self._values.shape, np.nan)
        self.misdated: Finding | None = None
        """If some were never on their days, and so have no loadings that could show it."""
        self.findings: list[Finding] = []
        if self._factors.empty:
            return
        self._leave_out_the_impossible()
        for _, year in by_year(self._dates):
            rows = np.arange(max(0, year.start - _PAST_DAYS), year.stop)
            self._judge(rows, np.unique(self._periods[year]))
        if self._dates[0] == returns.dates[0]:
            # The first months have no past, and no point-in-time value either: time runs backwards.
            first = self._periods[: _LEAST_PAST_DAYS + _LEAST_USUAL_DAYS]
            rows = np.arange(len(factors))[: len(first) + _PAST_DAYS]
            self._judge(rows[::-1], np.unique(first)[::-1])

    @property
    def left_out(self) -> pd.DatetimeIndex:
        return self._dates[~self._is_sound]

    def repeated(self) -> Finding | None:
        """If some of the factors say the same."""
        years = (self._factors[rows] for _, rows in by_year(self._dates))
        tables = [self._factors, *(year for year in years if len(year) >= _USUAL_DAYS)]
        return self._unusable(next(filter(None, map(misfit.repeated_factors, tables)), None))

    def unrelated(self, are_chosen: bool) -> Finding | None:
        """If they explain next to nothing. Named ones without the market may, on purpose."""
        has_market = "Mkt-RF" in self._factors
        rows = np.flatnonzero(self._is_sound & ~np.isnan(self._mean_returns))
        if len(rows) < _LEAST_PAST_DAYS or (are_chosen and not has_market):
            return None
        is_a_market = has_market and self._sectors >= _BROAD_SECTORS
        least = _LEAST_EXPLAINED_OF_A_MARKET if is_a_market else _LEAST_EXPLAINED
        # A sector alone may go its own way for a year.
        for part in np.array_split(rows, max(1, is_a_market * len(rows) // _PAST_DAYS)):
            means = self._mean_returns[part, None]
            moves_as_one = np.mean(means**2) > 1.5 * np.mean(self._mean_squares[part])
            share = misfit.explained_share(means, self._values[part])
            if moves_as_one and share < least:
                return self._unusable(
                    f"From {span(self._dates[part])} the factors explain {max(share, 0):.0%} of "
                    "the stocks' mean return, as when they are a day off or another market's. Use "
                    "this market's factors, or pca."
                )
        return None

    def _unusable(self, reason: str | None) -> Finding | None:
        finding = Finding(FACTORS_UNUSABLE, "warning", reason or "", value=self._factors.shape[1])
        return finding if reason and not is_accepted(finding, self._acceptances) else None

    def _leave_out_the_impossible(self) -> None:
        """These need no stocks."""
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

    def _judge(self, rows: Ints, periods: Ints) -> None:
        """Each of the `periods`, on the sound ones of the `rows` that come before it."""
        days = self._dates[np.sort(rows)]
        tickers = self._returns.tickers_during(days)
        sample = self._returns.frame(days, tickers[:: 1 + len(tickers) // _STOCKS_COMPARED])
        excess = sample.to_numpy()[rows - rows.min()] - self._rate[rows, None]
        stocks = np.count_nonzero(~np.isnan(excess), axis=1)
        rows, excess, stocks = (one[stocks >= _LEAST_STOCKS] for one in (rows, excess, stocks))
        tamed = excess.clip(-0.25, 0.25)
        self._mean_returns[rows] = np.nansum(tamed, axis=1) / stocks
        # What the mean's square would be if the stocks were independent.
        self._mean_squares[rows] = np.nansum(tamed**2, axis=1) / stocks**2
        for period in periods:
            own = np.flatnonzero(self._is_sound[rows] & (self._periods[rows] == period))
            past = np.flatnonzero(self._is_sound[rows[: own.min(initial=len(rows))]])[-_PAST_DAYS:]
            if len(own) and len(past) >= _LEAST_PAST_DAYS:
                own = own[np.argsort(rows[own])]
                self._judge_period(rows[own], excess[own], rows[past], excess[past])
        is_sound = self._is_sound[rows]
        self.misdated = self.misdated or self._better_dates(rows[is_sound], excess[is_sound])

    def _judge_period(self, rows: Ints, excess: Floats, past: Ints, before: Floats) -> None:
        is_known = _are_known(before)
        stocks = int(is_known.sum())
        if stocks < _LEAST_STOCKS:
            return
        given = self._values[rows]
        losses, implied = misfit.losses_and_implied(
            excess[:, is_known], given, before[:, is_known], self._values[past]
        )
        self._losses[rows], self._implied[rows] = losses, implied
        usual = past[-_USUAL_DAYS:]
        usual = usual[~np.isnan(self._losses[usual, 0])]
        if len(usual) < _LEAST_USUAL_DAYS:
            return
        is_narrow = self._sectors < _LEAST_SECTORS
        for start, stop in runs(misfit.wrong_days(losses, self._losses[usual], stocks, is_narrow)):
            share = min(float(misfit.missed_share(losses[start:stop])), 1)
            reason = (
                f"they miss {share:.0%} of the stocks' common movement, as when they or the "
                "returns have another unit, shifted dates or exchanged columns"
            )
            self._leave_out(rows[start:stop], reason)
        if self._mistakes and self._is_broad(stocks):
            # The stocks imply some factors too poorly to tell.
            is_implied = misfit.closeness(self._values[usual], self._implied[usual]) > _IMPLIED_Z
            rivals = np.stack([given, *(mended[rows] for mended in self._mistakes.values())])
            scores = misfit.closeness(rivals, implied) @ is_implied * max(len(rows) - 3, 0) ** 0.5
            # The more rivals there are, the further the best one leads by chance.
            if scores.max() - scores[0] > _CLEAR_Z + np.log(len(rivals)):
                self._leave_out(rows, f"they seem to have {[*self._mistakes][scores.argmax() - 1]}")

    def _better_dates(self, rows: Ints, excess: Floats) -> Finding | None:
        if len(rows) < _USUAL_DAYS or not self._is_broad(_are_known(excess).sum()):
            return None
        excess = excess[:, _are_known(excess)]
        enough = misfit.explained_share(excess, self._values[rows]) + _CLEAR_GAIN / len(rows)
        for fault, mended in self._mistakes.items():
            if misfit.explained_share(excess, mended[rows]) > enough:
                return self._unusable(
                    f"From {span(self._dates[np.sort(rows)])} the factors seem to have {fault}. "
                    "Mend the file, or choose others with factors.columns."
                )
        return None

    def _is_broad(self, stocks: int) -> bool:
        return self._sectors >= _LEAST_SECTORS and stocks >= _BROAD_STOCKS

    def _leave_out(self, rows: Ints, reason: str) -> None:
        days = self._dates[rows]
        message = f"The factors of {span(days)} are not used: {reason}."
        size = float(np.abs(self._values[rows]).sum())
        finding = Finding(FACTORS_LEFT_OUT, "held_back", message, None, days[0], days[-1], size)
        if self._is_sound[rows].any() and not is_accepted(finding, self._acceptances):
            self._is_sound[rows] = False
            self.findings.append(finding)


def _are_known(excess: Floats) -> Mask:
    return np.asarray(np.mean(~np.isnan(excess), axis=0) >= 0.75)
