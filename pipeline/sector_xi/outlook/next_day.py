"""Each stock's volatility on the day after a history or a result ends."""

from __future__ import annotations

import pandas as pd

from sector_xi.config.variance_models import VARIANCE_MODELS
from sector_xi.config.volatility import Volatility
from sector_xi.errors import InputError
from sector_xi.frequency import infer_frequency
from sector_xi.index.result import RealizedXi
from sector_xi.outlook.latest import OUTLOOK, days_needed, next_date, stock_risk, with_next_day
from sector_xi.outlook.panel import StockPanel
from sector_xi.outlook.variances import multipliers
from sector_xi.store.history import History


def next_day_risk(history_or_result: History | RealizedXi) -> pd.DataFrame:
    """Forecast each stock's own volatility for the next day, as in `stock_risk.csv`.

    Parameters
    ----------
    history_or_result : History or RealizedXi
        From `load_history` or `realized_xi`.

    Returns
    -------
    DataFrame
        A row for each stock that still trades: the `date` forecast, `ticker`, `sector`, and the
        `volatility` of its factor-adjusted return, in decimals. That is `arch_volatility` times
        `multiplier`, whose three parts follow. `as_of` is the last day that was used.

    Raises
    ------
    InputError
        If a stored history is too short for an outlook.

    Notes
    -----
    `forecast_variances` has the formula. A result knows no calendar: its next day is New York's
    if its last year of dates are New York's trading days, and otherwise the next weekday.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=12, sectors=2, days=500)
    >>> risk = next_day_risk(realized_xi(market.returns, market.sectors, market.factors))
    >>> len(risk), f"{risk['as_of'][0]:%Y-%m-%d}", f"{risk['date'][0]:%Y-%m-%d}"
    (12, '2020-12-01', '2020-12-02')
    """
    if isinstance(history_or_result, RealizedXi):
        return _of_result(history_or_result)
    if not isinstance(history_or_result, History):
        given = type(history_or_result).__name__
        raise InputError(f"Pass what load_history or realized_xi returns, not a {given}.")
    tables = OUTLOOK.of(history_or_result)
    if not tables:
        raise InputError("The history is too short for an outlook.")
    return tables["stock_risk"]


def _of_result(result: RealizedXi) -> pd.DataFrame:
    dates = pd.DatetimeIndex(result.index["date"].unique())
    frequency = infer_frequency(dates)
    days = days_needed(dates)
    panel = StockPanel.of(result.contributions[result.contributions["date"] >= days[0]], days)
    months = result.models["month"]
    models = result.models[months == months[months <= dates[-1]].max()]
    panel = with_next_day(panel, next_date(result), models, _variance_model(models), frequency)
    return stock_risk(panel, multipliers(panel))


def _variance_model(models: pd.DataFrame) -> Volatility:
    """The model whose parameters are the table's columns."""
    names = list(models.filter(regex=r"^[a-z]\d+$"))
    candidates = (Volatility(model=name, order=max(1, len(names) - 1)) for name in VARIANCE_MODELS)
    return next(one for one in candidates if one.parameter_names == names)
