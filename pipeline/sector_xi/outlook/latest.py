"""View: the outlook at one day's close, as a release stores it and a report shows it."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.config.volatility import Volatility
from sector_xi.errors import ConfigError
from sector_xi.factors.limits import clipped
from sector_xi.frequency import Frequency, infer_frequency, to_rows
from sector_xi.index.models import RESIDUAL_LIMIT
from sector_xi.index.result import RealizedXi
from sector_xi.market.alignment import DEFAULT_EXCHANGE
from sector_xi.market.calendar import sessions
from sector_xi.outlook import track_record
from sector_xi.outlook.levels import as_rows, forecast_horizons, robust_levels
from sector_xi.outlook.panel import PANEL_COLUMNS, StockPanel
from sector_xi.outlook.variances import Multipliers, first_row_needed, multipliers
from sector_xi.store.history import History, Tables, View
from sector_xi.volatility.recursion import continue_recursion, final_state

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

_YEAR = 252
_RECORD_ROWS = 252
# A stock that has had no return for longer is taken to have stopped trading.
_LONGEST_HALT_DAYS = 5

_log = logging.getLogger("sector_xi")


def outlook_stage(history: History) -> Tables:
    """The forecasts of the last day and the one before, each stock's risk, and their record."""
    frequency = history.manifest.frequency
    levels = robust_levels(history.rows)
    horizons = forecast_horizons(levels, frequency)
    if not any(np.isfinite(one.forecast).any() for one in horizons):
        _log.info("The history is too short for an outlook.")
        return {}
    dates = pd.DatetimeIndex(levels.index)
    days = days_needed(dates)
    contributions = history.contributions(days[0], columns=PANEL_COLUMNS, compact=True)
    next_day = next_date(history)
    models = history.models_on(history.day)
    panel = StockPanel.of(contributions, days)
    panel = with_next_day(panel, next_day, models, history.settings.volatility, frequency)
    factors = multipliers(panel)
    risk = stock_risk(panel, factors)
    _log.info("Made the outlook of %s, for %d stocks.", history.day.date(), len(risk))
    record_from = max(0, len(days) - _RECORD_ROWS)
    return {
        "level_outlook": as_rows(levels, horizons, first_row=len(levels) - 2),
        "level_record": track_record.level_record(levels, horizons, frequency),
        "stock_risk": risk,
        "stock_record": track_record.stock_record(
            panel, panel.variance * factors.total, record_from
        ),
    }


OUTLOOK = View(("level_outlook", "level_record", "stock_risk", "stock_record"), outlook_stage)


def days_needed(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Those whose contributions the stocks' forecasts and their track record rest on."""
    return dates[first_row_needed(dates, max(0, len(dates) - _RECORD_ROWS)) :]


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


def next_date(history_or_result: History | RealizedXi) -> pd.Timestamp:
    """The date that follows the last. A result knows no calendar, but may keep New York's."""
    if isinstance(history_or_result, History):
        history = history_or_result
        dates = pd.DatetimeIndex(history.rows["date"].unique())
        # The factors' days may reach further, which saves loading the exchange's calendar.
        factor_days = pd.Index(history.source.table("factors")["date"])
        exchange = history.settings.data.calendar
        return next_period(dates, history.manifest.frequency, exchange, factor_days)
    dates = pd.DatetimeIndex(history_or_result.index["date"].unique())
    recent = dates[-_YEAR:]
    is_new_york = recent.isin(sessions(DEFAULT_EXCHANGE, recent[0], recent[-1])).all()
    return next_period(dates, infer_frequency(dates), DEFAULT_EXCHANGE if is_new_york else "none")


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


def with_next_day(
    panel: StockPanel,
    day: pd.Timestamp,
    models: pd.DataFrame,
    volatility: Volatility,
    frequency: Frequency,
) -> StockPanel:
    """One more row, with the models' variances and no residuals yet."""
    observed = ~np.isnan(panel.residual)
    rows_since_seen = observed[::-1].argmax(axis=0)
    is_trading = rows_since_seen < to_rows(_LONGEST_HALT_DAYS, frequency)
    names = volatility.parameter_names
    fitted = models[models["status"] == "ok"].set_index("ticker")
    fitted = fitted.reindex(panel.tickers[is_trading], columns=[*names, RESIDUAL_LIMIT])
    params = fitted[names].to_numpy(dtype=float)
    residual, variance = (values[:, is_trading].T for values in (panel.residual, panel.variance))
    residual = clipped(residual, fitted[RESIDUAL_LIMIT].to_numpy(dtype=float))
    state = final_state(residual, variance, volatility.model, len(names) - 1)

    unknown = np.full(len(panel.tickers), np.nan)
    next_variance = unknown.copy()
    # A day's variance does not depend on its own residual, so any will do.
    one_day = continue_recursion(np.zeros((len(params), 1)), params, state, volatility.model)
    next_variance[is_trading] = one_day[:, 0]
    last_sector = panel.sector_codes[-1 - rows_since_seen, np.arange(len(panel.tickers))]
    return replace(
        panel,
        dates=panel.dates.insert(len(panel.dates), day),
        residual=np.vstack([panel.residual, unknown]),
        variance=np.vstack([panel.variance, next_variance]),
        sector_codes=np.vstack([panel.sector_codes, last_sector]),
    )


def stock_risk(panel: StockPanel, factors: Multipliers) -> pd.DataFrame:
    """The last row, as standard deviations."""
    parts = {f"{name}_multiplier": np.sqrt(values[-1]) for name, values in vars(factors).items()}
    arch = np.sqrt(panel.variance[-1])
    multiplier = np.prod(list(parts.values()), axis=0)
    table = pd.DataFrame(
        {
            "date": panel.dates[-1],
            "ticker": panel.tickers,
            "sector": panel.sectors[panel.sector_codes[-1]],
            "volatility": arch * multiplier,
            "arch_volatility": arch,
            "multiplier": multiplier,
            **parts,
            "as_of": panel.dates[-2],
        }
    )
    return table.dropna(subset="volatility", ignore_index=True).astype(STOCK_RISK_TYPES)
