"""Hold factors that do not fit the stocks: a wrong month of them would be final at once."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.factors.misfit import Misfit
from sector_xi.findings import FACTORS_HELD, Finding
from sector_xi.frequency import span
from sector_xi.index.models import LOADING
from sector_xi.job.plan import Plan
from sector_xi.market.alignment import factors_on, onto_trading_days
from sector_xi.market.data import MarketData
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
_MATERIAL_REVISION = 0.5


def factor_objection(
    plan: Plan, recorded: pd.DataFrame, merged: pd.DataFrame, data: MarketData
) -> str | None:
    """Why the `merged` factors, which `data` has, cannot follow the `recorded` ones, if so."""
    assert plan.previous is not None
    if "RF" in recorded and "RF" not in merged:
        return "they lack the risk-free rate RF, which the recorded ones have"
    until = pd.Timestamp(plan.previous.manifest.factors_until)
    is_known = data.factors.notna().all(axis=1).to_numpy() & (data.dates <= data.official_until)
    is_new = (data.dates > until) & (data.dates <= data.official_until)
    if len(lost := data.dates[is_new & ~is_known].intersection(plan.published["date"].tolist())):
        return f"they skip {len(lost)} published days, {span(lost)}, which would be removed"
    is_revised = np.zeros(len(data.dates), bool)
    if not recorded.equals(merged.reindex(recorded.index)):
        before = factors_on(data.dates, onto_trading_days(recorded, data.dates))
        before = before[data.factors.columns]
        change = (data.factors - before).abs() > _MATERIAL_REVISION * before.std()
        is_revised = change.any(axis=1).to_numpy() & ~is_new
    if not (is_new | is_revised).any():
        return None

    stocks = _Stocks(plan, data)
    usual = np.flatnonzero(is_known & ~is_new & ~is_revised)[-_USUAL_DAYS:]
    if len(stocks.deviations) < _LEAST_STOCKS:
        return None
    if len(days := np.flatnonzero(is_revised)[-_MOST_DAYS:]):
        now = stocks.misfit(days, data.factors)
        then = stocks.misfit(days, before)
        if (now.given - then.given).sum() > max(0.5, 0.25 * (then.given - then.best).sum()):
            return f"they revise {span(data.dates[days])} to values that fit the stocks worse"
    days = np.flatnonzero(is_new & is_known)[-_MOST_DAYS:]
    if len(days) == 0 or len(usual) < _LEAST_USUAL_DAYS:
        return None
    new = stocks.misfit(days, data.factors)
    worst = worst_stretch(new, stocks.misfit(usual, data.factors), len(stocks.deviations))
    if worst is None:
        return None
    return (
        f"from {span(data.dates[days[worst]])} they miss {min(new[worst].share, 1):.0%} of "
        "the stocks' common movement, as with another unit, shifted dates or exchanged columns"
    )


def held_finding(objection: str, day: pd.Timestamp) -> Finding:
    """The finding of factors that are held on their own, while the prices go out."""
    message = (
        f"The new factors are held: {objection}. Later days stay provisional. Run again with the "
        "right file, or with --accept if these are right."
    )
    return Finding(FACTORS_HELD, "held_back", message, date=day)


class _Stocks:
    """Those with a model on the last published day."""

    def __init__(self, plan: Plan, data: MarketData) -> None:
        assert plan.previous is not None
        models = History(plan.previous).models_on(plan.published["date"].max())
        models = models[(models["status"] == "ok") & models["ticker"].isin(data.tickers)]
        self._data = data
        self._rows = data.tickers.get_indexer(pd.Index(models["ticker"]))
        self._loadings: Floats = models[LOADING + data.factors.columns].to_numpy(float)
        self.deviations: Floats = np.sqrt(models["residual_variance"].to_numpy(float))

    def misfit(self, days: Ints, factors: pd.DataFrame) -> Misfit:
        excess = self._data.returns[np.ix_(self._rows, days)] - self._data.risk_free[days]
        return Misfit.of(excess.T, factors.to_numpy(float)[days], self._loadings, self.deviations)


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
