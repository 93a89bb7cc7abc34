"""Hold factors that do not fit the stocks: a wrong month of them would be final at once."""

from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints
from sector_xi.factors.misfit import Misfit
from sector_xi.findings import FACTORS_HELD, Finding
from sector_xi.frequency import span
from sector_xi.index.models import LOADING
from sector_xi.job.plan import Plan
from sector_xi.market.alignment import factors_on, onto_trading_days
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.universe import rows_of
from sector_xi.record.revisions import wrong_final_day
from sector_xi.store.history import History

_LEAST_STOCKS = 6
_USUAL_DAYS = 120
_LEAST_USUAL_DAYS = 20
_MOST_DAYS = 250
_MONTH = 21
_STRETCHES = (1, 5, _MONTH)
_MOST_EXCESS = 1.3
_EXCESS_OF_FEW = 30
_MOST_MORE_MISSED = 0.2
_MISSED_IN_A_DAY = 0.5
# Less than this moves a level by under 7%.
_LEAST_INFLATION = 0.15
# Of a factor's standard deviation. The French library's revisions are far smaller.
MATERIAL_REVISION = 0.5


class FactorCheck:
    """The `merged` factors, which `data` has, beside the `recorded` ones."""

    def __init__(
        self, plan: Plan, recorded: pd.DataFrame, merged: pd.DataFrame, data: ScreenedMarket
    ) -> None:
        assert plan.previous is not None
        self._plan = plan
        self._history = History(plan.previous)
        self._data = data
        self._lacks_rate = "RF" in recorded and "RF" not in merged
        is_official = data.dates <= data.official_until
        self._is_new = is_official & (
            data.dates > pd.Timestamp(plan.previous.manifest.factors_until)
        )
        self._is_known = is_official & data.factors.notna().all(axis=1).to_numpy()
        self._is_screened = data.dates >= data.screened_from
        self._before = data.factors
        if not recorded.equals(merged.reindex(recorded.index)):
            before = factors_on(data.dates, onto_trading_days(recorded, data.dates))
            self._before = before[data.factors.columns]
        is_changed = (data.factors - self._before).abs() > MATERIAL_REVISION * self._before.std()
        self._is_revised = is_changed.any(axis=1).to_numpy() & ~self._is_new & self._is_screened

    def objection(self) -> str | None:
        """Why the factors cannot follow the recorded ones, if so."""
        dates = self._data.dates
        if self._lacks_rate:
            return "they lack the risk-free rate RF, which the recorded ones have"
        skipped = dates[self._is_new & ~self._is_known]
        if len(lost := skipped[skipped.isin(self._plan.published["date"])]):
            return f"they skip {len(lost)} published days, {span(lost)}, which would be removed"
        if self._revision:
            days, then, now = self._revision
            if (now.given - then.given).sum() > max(0.5, 0.25 * (then.given - then.best).sum()):
                return f"they revise {span(dates[days])} to values that fit the stocks worse"
        days = np.flatnonzero(self._is_new & self._is_known)[-_MOST_DAYS:]
        is_usual = self._is_known & self._is_screened & ~self._is_new & ~self._is_revised
        usual = np.flatnonzero(is_usual)[-_USUAL_DAYS:]
        if len(days) == 0 or len(usual) < _LEAST_USUAL_DAYS or len(self._models) < _LEAST_STOCKS:
            return None
        new = self._misfit(days, self._data.factors)
        worst = worst_stretch(new, self._misfit(usual, self._data.factors), len(self._models))
        if worst is None:
            return None
        return (
            f"from {span(dates[days[worst]])} they miss {min(new[worst].share, 1):.0%} of the "
            "stocks' common movement, as with another unit, shifted dates or exchanged columns"
        )

    def wrong_final_days(self) -> list[Finding]:
        """The first published day whose factors are revised to values that fit far better."""
        if self._revision is None:
            return []
        days, then, now = self._revision
        wrong = self._data.dates[days[then.given > (1 + _LEAST_INFLATION) * now.given]]
        wrong = wrong[wrong.isin(self._plan.published["date"])]
        return [wrong_final_day(day, "factors") for day in wrong[:1]]

    @cached_property
    def _revision(self) -> tuple[Ints, Misfit, Misfit] | None:
        """The revised days, with the fit before and now."""
        days = np.flatnonzero(self._is_revised)[-_MOST_DAYS:]
        if len(days) == 0 or len(self._models) < _LEAST_STOCKS:
            return None
        return days, self._misfit(days, self._before), self._misfit(days, self._data.factors)

    @cached_property
    def _models(self) -> pd.DataFrame:
        models = self._history.models_on(self._plan.published["date"].max())
        return rows_of(models[models["status"] == "ok"], self._data.tickers)

    def _misfit(self, days: Ints, factors: pd.DataFrame) -> Misfit:
        data = self._data
        returns = data.returns.frame(data.dates[days], pd.Index(self._models["ticker"])).to_numpy()
        excess = returns - data.risk_free[days, None]
        loadings = self._models[list(LOADING + factors.columns)].to_numpy(float)
        deviations = np.sqrt(self._models["residual_variance"].to_numpy(float))
        return Misfit.of(excess, factors.to_numpy(float)[days], loadings, deviations)


def held_finding(objection: str, day: pd.Timestamp) -> Finding:
    """The finding of factors that are held on their own, while the prices go out."""
    message = (
        f"The new factors are held: {objection}. Later days stay provisional. Run again with the "
        "right file, or with --accept if these are right."
    )
    return Finding(FACTORS_HELD, "held_back", message, date=day)


def worst_stretch(new: Misfit, usual: Misfit, stocks: int) -> slice | None:
    """The longest run of days that fits far worse than the user's factors usually do.

    Right factors on the S&P 500 reach twice the usual inflation in a month, and a sixteenth of its
    stocks 2.6 times. Shorter stretches stray further.
    """
    days = len(new.given)
    for length in sorted({min(days, length) for length in _STRETCHES}, reverse=True):
        noise = (_MONTH / length) ** 0.75
        times_usual = 1 + (_MOST_EXCESS + _EXCESS_OF_FEW / stocks) * noise
        most_inflation = max(_LEAST_INFLATION * noise**0.5, times_usual * usual.inflation.mean())
        most_share = usual.share + _MOST_MORE_MISSED + _MISSED_IN_A_DAY / length**0.5
        for start in range(days - length + 1):
            stretch = new[start : start + length]
            is_inflated = stretch.inflation.mean() > most_inflation and stretch.share > most_share
            # In a calm month even useless factors inflate little.
            is_useless = length >= _MONTH / 2 and stretch.share > max(0.9, usual.share + 0.55)
            if is_inflated or is_useless:
                return slice(start, start + length)
    return None
