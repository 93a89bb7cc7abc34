"""The past days that a portfolio's risk replays, and the volatilities at which it does so."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.models import LOADING
from sector_xi.index.realized import RealizedXi
from sector_xi.market.renames import none_applied, with_current_tickers
from sector_xi.market.yearly import between
from sector_xi.outlook import variances
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.outlook.latest import dates_with_next
from sector_xi.store.history import History
from sector_xi.themes.components import LEAST_DAYS
from sector_xi.themes.finding import find_themes
from sector_xi.themes.view import THEMES

NEXT_DAY, NEXT_21 = 0, 1
"""The horizons, which are the first axis of every array of volatilities or variances."""
MIN_SCENARIOS = 30
_MAX_SCENARIOS = 750
# The scenarios' weights are a mixture: each half-life, with its share.
_SCENARIO_HALF_LIVES = {5: 0.1, 63: 0.65, 1000: 0.25}
_MONTHS_READ_TOGETHER = 96

# In standard deviations. One wrong price must not decide a forecast.
_MAX_STOCK_SURPRISE = 5.0
# The share of a day's squared residual in the next day's variance, beside the model's own.
_LAST_DAY_SHARE = 0.15
# Over the coming month a variance goes this far back towards its slow mean.
_REVERSION = 0.2
_SLOW_HALF_LIFE = 126
_SLOW_WINDOW = 252
# A stock's volatility looks back a few days further than the outlook's multipliers do.
_EXTRA_ROWS = 10
# A holding without a model has this many times the median stock's specific volatility. From 2001
# to 2012, the S&P 500's stocks had 1.7 when they got their first model.
_STAND_IN_VOLATILITY = 2.0

_MAX_FACTOR_SURPRISE = 3.5
_FACTOR_HALF_LIVES = (5, 21, 126, 500)
# Each half-life's share in a variance: for the next day, and for the next 21.
_SHARES = np.array([[0.5, 0.3, 0.2, 0.0], [0.25, 0.35, 0.3, 0.1]])
# Chosen on the US market from 1953 to 2012.
_MARKET_SHARES = np.array([[0.53, 0.17, 0.08, 0.22], [0.4, 0.05, 0.0, 0.55]])
# The market's falls foretell more volatility than its rises, and weigh so much more than 1.
_ASYMMETRY = 0.9
# Days before the oldest scenario, over which the factors' variances settle.
_RUN_IN = 250
_RIDGE = 1e-10


class Past:
    """A stored history or a result, as a portfolio's risk reads it.

    `dates` are the published days, and then the next one. Stocks have today's tickers, as holdings
    do, whichever day a history ends on.
    """

    def __init__(self, source: History | RealizedXi) -> None:
        self.dates, self.frequency = _dates_with_next(source)
        self._whole = History(source.source) if isinstance(source, History) else source
        self.renames = self._whole.renames if isinstance(self._whole, History) else none_applied()

    @cached_property
    def tickers(self) -> pd.Index:
        """Those that a holding may mean."""
        if isinstance(self._whole, History):
            models = self._whole.source.table("models", columns=["month", "ticker"], compact=True)
            models = with_current_tickers(models, self.renames, "month")
        else:
            models = self._whole.models
        return pd.Index([str(ticker) for ticker in models["ticker"].unique()], dtype="str")

    def contributions(self, dates: pd.DatetimeIndex, columns: list[str]) -> pd.DataFrame:
        """`date`, `ticker` and the columns, without any day after the history's last."""
        first, last = dates[0], min(dates[-1], self.dates[-2])
        if isinstance(self._whole, History):
            return self._whole.contributions(first, last, columns=columns, compact=True)
        rows = between(self._whole.contributions, first, last)[["date", "ticker", *columns]]
        return rows.assign(ticker=rows["ticker"].astype("category").cat.rename_categories(str))

    def themes(self, day: pd.Timestamp) -> pd.DataFrame:
        """Tickers by themes: the loadings at that day's close."""
        if self.dates.searchsorted(day) + 1 < LEAST_DAYS:
            return pd.DataFrame()
        if isinstance(self._whole, RealizedXi):
            return find_themes(self._whole.contributions, day).loadings.rename(index=str)
        rows = THEMES.of(History(self._whole.source, day))["theme_loadings"]
        rows = with_current_tickers(rows.assign(date=day), self.renames)
        return rows.pivot(index="ticker", columns="theme", values="loading")

    def loadings(self, days: pd.DatetimeIndex) -> Iterator[pd.DataFrame]:
        """For each day, tickers by factors, from the models in force."""
        if isinstance(self._whole, History):
            is_monthly = self._whole.settings.index.mode == "point-in-time"
            first = days[0].replace(day=1) if is_monthly else None
            models = self._whole.source.table("models", first, days[-1])
        else:
            models = self._whole.models
        fitted = models[models["status"] == "ok"].filter(regex=f"^(month$|ticker$|{LOADING})")
        fitted = with_current_tickers(fitted.astype({"ticker": "str"}), self.renames, "month")
        months = fitted.pop("month").to_numpy()
        fitted = fitted.set_index("ticker").rename(columns=lambda name: name.removeprefix(LOADING))
        for day in days.to_numpy():
            # A month may have fewer principal components than another.
            yield fitted[months == months[months <= day].max()].dropna(axis="columns")


class _Stocks:
    """Arrays of dates by all stocks, of which the `held` ones come first.

    A `volatility` is the residual's, from earlier days. It is NaN without a model the day before.
    `surprises` is the held stocks by dates, and `is_missing` is dates by those.
    """

    def __init__(self, past: Past, dates: pd.DatetimeIndex, held: pd.Index) -> None:
        rows = past.contributions(dates, ["sector", "return", "residual", "variance"])
        panel = variances.StockPanel(rows, dates, held)
        self.dates, self.held, self.tickers = dates, held, panel.tickers
        codes, self.sectors = panel.sectors()
        self.sector_codes = codes = np.vstack([codes[:1], codes[:-1]])  # As of the day before.
        self.returns = panel.wide(rows["return"])
        residuals, model = panel.wide(rows["residual"]), panel.wide(rows["variance"])
        self.observed = (~np.isnan(residuals)).astype(float)
        self.explained = np.nan_to_num(self.returns - residuals)

        # A day's own `h` may come from a new month's model, which the evening before did not have.
        squares = np.minimum(residuals**2, _MAX_STOCK_SURPRISE**2 * model)
        expected = (1 - _LAST_DAY_SHARE) * model + _LAST_DAY_SHARE * squares
        halt = to_rows(variances.LONGEST_HALT_DAYS, past.frequency)
        expected = pd.DataFrame(delayed(expected, 1)).ffill(limit=halt).to_numpy()
        parts = variances.multipliers(dates, residuals, expected, codes)
        next_day = expected * parts.total
        usual_season = weighted_mean(parts.season, _SLOW_HALF_LIFE, window=_SLOW_WINDOW)
        any_day = next_day * usual_season / parts.season
        slow = delayed(weighted_mean(squares, _SLOW_HALF_LIFE, window=_SLOW_WINDOW), 1)
        self.volatility = np.sqrt([next_day, (1 - _REVERSION) * any_day + _REVERSION * slow])

        # A missing surprise is the sector's mean, so that a young stock moves with its sector.
        surprises = residuals / self.volatility[NEXT_DAY]
        surprises = surprises.clip(-_MAX_STOCK_SURPRISE, _MAX_STOCK_SURPRISE)
        total, count = variances.sector_sums(surprises, codes)
        means = np.take_along_axis(total / np.maximum(count, 1), codes[:, : len(held)], axis=1)
        surprises = surprises[:, : len(held)]
        self.is_missing = np.isnan(surprises)
        self.surprises = np.ascontiguousarray(np.where(self.is_missing, means, surprises).T)


class Scenarios:
    """For the days whose forecasts rest on one month's models, and the tickers that are held.

    Attributes
    ----------
    is_modelled, is_priced, returns, explained, sector_codes, stock_volatility
        Days by holdings. A return, and the factors' part of it, are 0 without a price.
    loadings, mean_loadings
        Holdings by factors; and days by factors, which stand in for a holding without a model.
    stock_surprises, factor_surprises, weights
        Holdings, factors and days by scenarios. One too old for a day, or not before it, weighs 0.
    unseen
        Days by holdings: the weight of the scenarios that lack the holding.
    variances
        Each holding's whole specific variance, then the replayed one, then the unseen one.
    factor_moments
        For each day, the weighted mean products of the factors' surprises.
    """

    def __init__(self, stocks: _Stocks, rows: Ints, models: pd.DataFrame) -> None:
        days, held = slice(rows[0], rows[-1] + 1), slice(len(stocks.held))
        scenarios = slice(max(0, days.start - _MAX_SCENARIOS), days.stop)
        self.dates, self.tickers, self.factors = stocks.dates[days], stocks.held, models.columns
        self.sectors, self.sector_codes = stocks.sectors, stocks.sector_codes[days, held]
        self.is_priced = stocks.observed[days, held] > 0
        self.returns = np.nan_to_num(stocks.returns[days, held])
        self.explained = stocks.explained[days, held]
        self.stock_surprises = stocks.surprises[:, scenarios]
        self.weights = _scenario_weights(len(rows), days.stop - scenarios.start)

        volatility = stocks.volatility[:, days]
        has_model = models.index.get_indexer(stocks.tickers) >= 0
        is_live = ~np.isnan(volatility[NEXT_DAY]) & has_model
        live = is_live.sum(axis=1, keepdims=True)
        median = np.nanmedian(np.where(live > 0, volatility, 0.0), axis=2, keepdims=True)
        self.is_modelled = is_live[:, held]
        stand_in = _STAND_IN_VOLATILITY * median
        self.stock_volatility = np.where(self.is_modelled, volatility[..., held], stand_in)
        lacking = self.weights @ stocks.is_missing[scenarios]
        self.unseen = np.where(self.is_modelled, lacking, 1.0)
        whole = self.stock_volatility**2
        self.variances = np.array([whole, whole * self.is_modelled, whole * self.unseen])

        loadings = models.reindex(stocks.tickers, fill_value=0.0).to_numpy(float)
        self.loadings = loadings[held]
        self.mean_loadings = is_live @ loadings / np.maximum(live, 1)
        self.market = _market(loadings)
        run = slice(max(0, _oldest_scenario(stocks.dates, rows) - _RUN_IN), days.stop)
        returns = _factor_returns(stocks.explained[run], stocks.observed[run], loadings)
        surprises, volatility = _factor_surprises(returns, self.market)
        self.factor_volatility = volatility[:, -len(rows) :]
        self.factor_surprises = surprises[scenarios.start - days.stop :].T
        weighted = self.weights[:, None] * self.factor_surprises
        self.factor_moments = weighted @ self.factor_surprises.T


def monthly_scenarios(past: Past, tickers: pd.Index, rows: range) -> Iterator[Scenarios]:
    """Cover those rows of the past's dates that have `MIN_SCENARIOS` before them.

    A day belongs to the month of the day before it, whose models were known that evening.
    """
    dates = past.dates
    wanted = np.arange(max(rows.start, MIN_SCENARIOS), rows.stop)
    months = np.split(wanted, np.flatnonzero(~dates[wanted - 1].to_period("M").duplicated()))[1:]
    for start in range(0, len(months), _MONTHS_READ_TOGETHER):
        batch = months[start : start + _MONTHS_READ_TOGETHER]
        needed = variances.first_row_needed(dates, _oldest_scenario(dates, batch[0]))
        first = max(0, needed - _EXTRA_ROWS)
        stocks = _Stocks(past, dates[first : batch[-1][-1] + 1], tickers)
        eves = dates[[month[0] - 1 for month in batch]]
        for month, models in zip(batch, past.loadings(eves), strict=True):
            yield Scenarios(stocks, month - first, models)


def _dates_with_next(source: History | RealizedXi) -> tuple[pd.DatetimeIndex, Frequency]:
    """The stored outlook has the next date, which spares loading the exchange's calendar."""
    if isinstance(source, History) and source.is_latest and "stock_risk" in source.names:
        dates = pd.concat([source.rows["date"], source.stock_risk["date"]]).unique()
        if dates[-1] > source.day:
            return pd.DatetimeIndex(dates).as_unit("ns"), source.manifest.frequency
    return dates_with_next(source)


def _factor_returns(explained: Floats, observed: Floats, loadings: Floats) -> Floats:
    """Regress each day's `explained` returns, dates by stocks, on one month's loadings.

    That gives every past day in that month's terms, be its factors official, provisional, or
    principal components of another basis. `observed` is 1 for a stock with a return. Stocks
    without a return, or without loadings, have zeros.
    """
    days, count = len(explained), loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), count**2)
    grams = (observed @ products).reshape(days, count, count)
    grams += _RIDGE * np.diag((loadings**2).sum(axis=0))
    returns = np.linalg.solve(grams, (explained @ loadings)[..., None])[..., 0]
    returns[~observed.any(axis=1)] = np.nan
    return np.asarray(returns, float)


def _factor_surprises(returns: Floats, market: Floats) -> tuple[Floats, Floats]:
    """The returns over their own day's volatility, and the volatilities, from earlier days."""
    squares = returns**2 * (1 - _ASYMMETRY * np.sign(returns * market))
    shares = np.where(market, _MARKET_SHARES[..., None], _SHARES[..., None])
    means = [delayed(weighted_mean(squares, half_life), 1) for half_life in _FACTOR_HALF_LIVES]
    volatility = np.sqrt(np.einsum("hlf,ldf->hdf", shares, np.nan_to_num(means)))
    surprises = returns / np.where(volatility[NEXT_DAY] > 0, volatility[NEXT_DAY], np.nan)
    return np.nan_to_num(surprises).clip(-_MAX_FACTOR_SURPRISE, _MAX_FACTOR_SURPRISE), volatility


def _market(loadings: Floats) -> Floats:
    """By factor: the sign of the loadings on the one that stocks load on most alike, or else 0."""
    fitted = loadings[loadings.any(axis=1)]
    if not fitted.size:
        return np.zeros(loadings.shape[1])
    likeness = fitted.mean(axis=0) ** 2 / (fitted**2).mean(axis=0)
    is_market = (np.arange(len(likeness)) == likeness.argmax()) & (likeness > 0.5)
    return np.asarray(is_market * np.sign(fitted.mean(axis=0)))


def _oldest_scenario(dates: pd.DatetimeIndex, rows: Ints) -> int:
    """That of the whole month, so that one day alone gets the forecast that it has among all."""
    return max(0, int(dates.searchsorted(dates[rows[0] - 1].replace(day=1))) - _MAX_SCENARIOS)


@lru_cache(maxsize=16)
def _scenario_weights(days: int, scenarios: int) -> Floats:
    """Days by scenarios, where the days are the last of the scenarios. Each row sums to 1."""
    ages = np.arange(scenarios - days, scenarios)[:, None] - np.arange(scenarios)
    is_used = (ages >= 1) & (ages <= _MAX_SCENARIOS)
    weights = np.zeros(ages.shape)
    for half_life, share in _SCENARIO_HALF_LIVES.items():
        curve = is_used * 0.5 ** (ages / half_life)
        weights += share * curve / curve.sum(axis=1, keepdims=True)
    return weights
