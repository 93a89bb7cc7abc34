"""View: the outlook at one day's close, as a release stores it and a report shows it."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.config.method import Volatility
from sector_xi.config.variance_models import VARIANCE_MODELS
from sector_xi.errors import ConfigError, InputError
from sector_xi.factors.limits import clipped
from sector_xi.frequency import Frequency, infer_frequency, to_rows
from sector_xi.index.models import RESIDUAL_LIMIT
from sector_xi.index.realized import RealizedXi
from sector_xi.market.calendar import DEFAULT_EXCHANGE, sessions
from sector_xi.outlook import levels
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.outlook.variances import LONGEST_HALT_DAYS, StockPanel, first_row_needed, multipliers
from sector_xi.store.history import History, Tables, View
from sector_xi.volatility.recursion import expected_variances, final_state

STOCK_RISK_TYPES = {
    "date": "datetime64[ns]",
    "ticker": "str",
    "sector": "str",
    "volatility": "float64",
    "arch_volatility": "float64",
    "multiplier": "float64",
    "regime_multiplier": "float64",
    "stock_multiplier": "float64",
    "season_multiplier": "float64",
    "as_of": "datetime64[ns]",
}
_RECORD_TYPES = {"method": "str", "since": "datetime64[ns]", "days": "int64"}
_RECORD_TYPES |= dict.fromkeys(["log_score", "beyond_3_sigma"], "float64")

PLAIN_HALF_LIFE = 42
"""Of the weighted mean that the stocks' forecasts must beat."""
_YEAR = 252
_PANEL_COLUMNS = ["sector", "residual", "variance"]
# One wrong price would otherwise decide the comparison. This is ten standard deviations.
_LARGEST_SCORED_SQUARE = 100.0

_log = logging.getLogger("sector_xi")


def outlook_stage(history: History) -> Tables:
    """The forecasts of the last day and the one before, each stock's risk, and their record."""
    forecasts = levels.forecasts_and_outcomes(history.rows, history.manifest.frequency)
    if forecasts.empty:
        _log.info("The history is too short for an outlook.")
        return {}
    day_before = history.rows["date"].unique()[-2]
    latest = forecasts[forecasts["date"] >= day_before].reset_index(drop=True)
    risk, record = _stock_outlook(history)
    _log.info("Made the outlook of %s, for %d stocks.", history.day.date(), len(risk))
    return {
        "level_outlook": latest[list(levels.LEVEL_TYPES)],
        "level_record": levels.level_record(forecasts),
        "stock_risk": risk,
        "stock_record": record,
    }


OUTLOOK = View(("level_outlook", "level_record", "stock_risk", "stock_record"), outlook_stage)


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
    if not isinstance(history_or_result, History):
        return _stock_outlook(history_or_result)[0]
    if not (tables := OUTLOOK.of(history_or_result)):
        raise InputError("The history is too short for an outlook.")
    return tables["stock_risk"]


def against_forecast(today: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """By sector: a day's `level_robust`, and the `forecast`, `lower` and `upper` for it.

    `verdict` is `above`, `within` or `below`. `excess` is the log of level over forecast, in units
    of the band's upper side: 1 is the band's edge. A sector that lacks either has no row.
    """
    rows = today[["sector", "level_robust"]].dropna()
    rows = rows.merge(expected[["sector", "forecast", "lower", "upper"]], on="sector")
    beyond = [rows["level_robust"] > rows["upper"], rows["level_robust"] < rows["lower"]]
    verdict = np.select(beyond, ["above", "below"], "within")
    ratios = rows[["level_robust", "upper"]].div(rows["forecast"], axis=0).clip(lower=1e-9)
    excess = np.log(ratios["level_robust"]) / np.log(ratios["upper"])
    return rows.assign(verdict=verdict, excess=excess).set_index("sector")


def dates_with_next(source: History | RealizedXi) -> tuple[pd.DatetimeIndex, Frequency]:
    """The published dates and the one that follows them, and their frequency."""
    if isinstance(source, History):
        dates = pd.DatetimeIndex(source.rows["date"].unique())
        frequency = source.manifest.frequency
        # The factors' days may reach further, which saves loading the exchange's calendar.
        factor_days = pd.Index(source.source.table("factors", columns=["date"])["date"])
        next_date = next_period(dates, frequency, source.settings.data.calendar, factor_days)
    elif isinstance(source, RealizedXi):
        dates = pd.DatetimeIndex(source.index["date"].unique())
        frequency = infer_frequency(dates)
        # A result knows no calendar, but may keep New York's.
        recent = dates[-_YEAR:]
        is_new_york = recent.isin(sessions(DEFAULT_EXCHANGE, recent[0], recent[-1])).all()
        next_date = next_period(dates, frequency, DEFAULT_EXCHANGE if is_new_york else "none")
    else:
        given = type(source).__name__
        raise InputError(f"Pass what load_history or realized_xi returns, not a {given}.")
    return dates.insert(len(dates), next_date).as_unit("ns"), frequency


def next_period(
    dates: pd.DatetimeIndex,
    frequency: Frequency,
    calendar: str,
    trading_days: pd.Index | None = None,
) -> pd.Timestamp:
    """The date that the row after the last is expected to have."""
    last = dates[-1]
    if frequency == "monthly":
        return (last.to_period("M") + 1).end_time.normalize()
    if frequency == "weekly":
        usual_weekday = int(np.bincount(dates[-13:].day_of_week).argmax())
        return last + pd.Timedelta(days=4 + (usual_weekday - last.day_of_week - 4) % 7)
    coming = pd.date_range(last, periods=15)[1:]
    if trading_days is not None and len(known := coming[coming.isin(trading_days)]):
        return known[0]
    if calendar != "none":
        try:
            return sessions(calendar, coming[0], coming[-1])[0]
        except (ConfigError, IndexError):
            pass  # The calendar ends here, and the usual weekdays are the best guess.
    return coming[coming.day_of_week.isin(dates[-15:].day_of_week)][0]


def _stock_outlook(source: History | RealizedXi) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The next day's standard deviations, and the track record of the last year."""
    dates, frequency = dates_with_next(source)
    dates = dates[first_row_needed(dates, max(0, len(dates) - 1 - _YEAR)) :]
    if isinstance(source, History):
        rows = source.contributions(dates[0], columns=_PANEL_COLUMNS, compact=True)
        models, model = source.models_on(source.day), source.settings.volatility
    else:
        rows = source.contributions[source.contributions["date"] >= dates[0]]
        months = source.models["month"]
        models = source.models[months == months[months <= dates[-2]].max()]
        model = _variance_model(models)
    panel = StockPanel(rows, dates)
    residual, variance = panel.wide(rows["residual"]), panel.wide(rows["variance"])
    codes, sectors = panel.sectors()

    recent = residual[-1 - to_rows(LONGEST_HALT_DAYS, frequency) :]
    trading = np.flatnonzero(~np.isnan(recent).all(axis=0))
    fitted = models[models["status"] == "ok"].set_index("ticker")
    columns = [*model.parameter_names, RESIDUAL_LIMIT]
    fitted = fitted.reindex(panel.tickers[trading], columns=columns)
    params, limits = fitted.to_numpy(float)[:, :-1], fitted[RESIDUAL_LIMIT].to_numpy(float)
    past = clipped(residual[:-1, trading].T, limits), variance[:-1, trading].T
    state = final_state(*past, model.model, params.shape[1] - 1)
    variance[-1, trading] = expected_variances(params, state, model.model, horizon=1)[:, 0]

    factors = multipliers(dates, residual, variance, codes)
    forecast = variance * factors.total
    variances = {"volatility": forecast, "arch_volatility": variance, "multiplier": factors.total}
    variances |= {f"{name}_multiplier": values for name, values in factors._asdict().items()}
    risk = pd.DataFrame({"date": dates[-1], "ticker": panel.tickers, "sector": sectors[codes[-1]]})
    risk = risk.assign(**{name: values[-1] ** 0.5 for name, values in variances.items()})
    risk = risk.assign(as_of=dates[-2]).dropna(subset="volatility", ignore_index=True)
    return risk.astype(STOCK_RISK_TYPES), stock_record(dates, residual, variance, forecast)


def stock_record(
    dates: pd.DatetimeIndex, residual: Floats, variance: Floats, forecast: Floats
) -> pd.DataFrame:
    """Each method's Gaussian log score on the same stocks, in the year before the last date."""
    squares = residual**2
    # Capped like the outlook's own inputs, so that a wrong price does not flatter the outlook.
    capped = np.minimum(squares, _LARGEST_SCORED_SQUARE * variance)
    plain = delayed(weighted_mean(capped, PLAIN_HALF_LIFE), 1)
    observed = ~np.isnan(squares)
    scored = observed & (plain > 0) & (observed.cumsum(axis=0) > levels.LEAST_DAYS_ON_RECORD)
    scored[: -1 - _YEAR] = False
    days, rows = dates[np.flatnonzero(scored.any(axis=1))], []
    methods = {"outlook": forecast, "model": variance, "weighted_mean": plain}
    for method, expected in methods.items() if len(days) >= levels.LEAST_DAYS_ON_RECORD else ():
        surprise = squares[scored] / expected[scored]
        loss = np.log(2 * np.pi * expected[scored]) + np.minimum(surprise, _LARGEST_SCORED_SQUARE)
        rows.append((method, days[0], len(days), -loss.mean() / 2, np.mean(surprise > 9)))
    return pd.DataFrame(rows, columns=list(_RECORD_TYPES)).astype(_RECORD_TYPES)


def _variance_model(models: pd.DataFrame) -> Volatility:
    """The model whose parameters are the table's columns."""
    names = list(models.filter(regex=r"^[a-z]\d+$"))
    candidates = (Volatility(model=name, order=max(1, len(names) - 1)) for name in VARIANCE_MODELS)
    return next(one for one in candidates if one.parameter_names == names)
