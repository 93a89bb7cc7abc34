"""Each stock's specific variance for the next day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.tables import as_long_table, as_pandas, refuse_rows, sorted_codes
from sector_xi.threads import one_thread

LONGEST_HALT_DAYS = 5
"""A stock that has had no return for longer is taken to have stopped trading."""

# No squared surprise counts for more, so that one wrong price moves other stocks little.
_CAP = 25.0

# Every mean has a window, so that a daily run needs only recent contributions and no state.
_SHORT_WINDOW = 84
_LONG_WINDOW = 252

_REGIME_HALF_LIVES = (2, 10)
_REGIME_PRIOR = 0.02
# A sector of this many stocks counts for as much as the market.
_STOCKS_FOR_HALF = 40

_DAMPING = 0.6
_DAMPING_HALF_LIFE = 21

_OWN_SHARE = 0.7
_OWN_HALF_LIFE = 63
_OWN_PRIOR = 0.1

# By calendar days ago. Companies report on the same weekday 13 weeks on, or close to it.
_SEASON_WEIGHTS = {
    days + offset: weight * nearness
    for days, weight in {91: 0.07, 182: 0.07, 273: 0.07, 364: 0.12}.items()
    for offset, nearness in {-7: 0.2, -1: 0.2, 0: 1.0, 1: 0.2, 7: 0.2}.items()
}
_JUMP_FROM = 3.0
# The mean of max(e² - 3, 0) for Gaussian e.
_USUAL_JUMP = 0.142

_DAYS_AT_A_TIME = 1000


class StockPanel:
    """Makes a long table's columns arrays of dates by stocks, with NaN where a stock has no row.

    `dates` has every date of the rows. The `leading` tickers come first, with or without rows.
    """

    def __init__(
        self, rows: pd.DataFrame, dates: pd.DatetimeIndex, leading: pd.Index | None = None
    ) -> None:
        stock, names = sorted_codes(rows["ticker"])
        self.tickers = names if leading is None else leading.append(names.difference(leading))
        day = dates.searchsorted(rows["date"].to_numpy())
        self.cells = day, self.tickers.get_indexer(names)[stock]
        self._rows, self._shape = rows, (len(dates), len(self.tickers))

    def wide(self, values: pd.Series | np.ndarray) -> Floats:
        """From a value for each row."""
        array = np.full(self._shape, np.nan)
        array[self.cells] = values
        return array

    def sectors(self) -> tuple[Ints, pd.Index]:
        """Each cell's position among the names, and those. A stock without a row keeps its last."""
        codes, names = sorted_codes(self._rows["sector"])
        return pd.DataFrame(self.wide(codes)).ffill().bfill().fillna(0).to_numpy(np.intp), names


class Multipliers(NamedTuple):
    """Of the model's variance, dates by stocks."""

    regime: Floats
    """What the index has lately shown of the stock's sector and of the market."""
    stock: Floats
    """Tempers the model's reaction to the last days, and corrects its bias for this stock."""
    season: Floats
    """Above 1 where the stock jumped at the same point of recent quarters."""

    @property
    def total(self) -> Floats:
        return self.regime * self.stock * self.season


def forecast_variances(contributions: pd.DataFrame) -> pd.DataFrame:
    """Forecast the variance of each stock's factor-adjusted return, a day ahead.

    Parameters
    ----------
    contributions : DataFrame
        The table `contributions` of `realized_xi`. The columns `date`, `ticker`, `sector`,
        `residual` and `variance` are used.

    Returns
    -------
    DataFrame
        `date`, `ticker` and `variance`, with the rows and row labels of `contributions`.
        `variance` forecasts that date's squared residual from earlier days only. A stock without
        a past starts from its model's variance times its sector's regime.

    Raises
    ------
    InputError
        If a column is missing, a variance is not positive, or a stock has two rows on a date.

    Notes
    -----
    With `h` the model's variance and every squared surprise capped at 25::

        variance = h * regime * stock * season.

    `regime` is the exponentially weighted mean of `level_robust²`, at half-lives of 2 and 10
    days, partly the sector's and partly the market's. `stock` moves `log h` 60% of the way to its
    recent mean, and multiplies by `0.3 + 0.7 b`, where `b` is the stock's own mean squared
    surprise under the forecast so far (half-life 63). `season` rises where the stock jumped 13,
    26, 39 or 52 weeks earlier, as it does when it reports.

    In full-sample mode `h` has itself seen later days. To judge the forecasts, use
    `mode="point-in-time"`.

    Examples
    --------
    Two stocks keep moving twice as far as their model expects, and the forecast follows:

    >>> import pandas as pd
    >>> from sector_xi import outlook
    >>> days = pd.DataFrame({"date": pd.bdate_range("2024-01-01", periods=60)})
    >>> terms = days.merge(pd.DataFrame({"ticker": ["A", "B"]}), how="cross")
    >>> terms = terms.assign(sector="Energy", residual=0.02, variance=0.01**2)
    >>> volatility = outlook.forecast_variances(terms)["variance"] ** 0.5
    >>> volatility.iloc[[0, -1]].round(3).tolist()
    [0.01, 0.02]
    """
    contributions = as_pandas(contributions)
    terms = as_long_table(
        contributions, "contributions", ["ticker", "sector"], ["residual", "variance"]
    )
    refuse_rows(terms, terms["variance"] <= 0, "contributions has a variance that is not positive")
    day, days = pd.factorize(terms["date"], sort=True)
    dates, forecast = pd.DatetimeIndex(days), np.empty(len(terms))
    for first in range(0, len(dates), _DAYS_AT_A_TIME):
        start, stop = first_row_needed(dates, first), first + _DAYS_AT_A_TIME
        rows = terms[(day >= start) & (day < stop)]
        panel = StockPanel(rows, dates[start:stop])
        residual, variance = panel.wide(rows["residual"]), panel.wide(rows["variance"])
        variance *= multipliers(dates[start:stop], residual, variance, panel.sectors()[0]).total
        is_wanted = panel.cells[0] >= first - start
        forecast[rows.index[is_wanted]] = variance[panel.cells][is_wanted]
    return terms[["date", "ticker"]].assign(variance=forecast).set_axis(contributions.index)


def first_row_needed(dates: pd.DatetimeIndex, row: int) -> int:
    """No earlier row has any effect on the forecasts from `row` on."""
    oldest_season = dates[row] - pd.Timedelta(days=max(_SEASON_WEIGHTS))
    return max(0, min(row - _LONG_WINDOW, int(dates.searchsorted(oldest_season))) - _SHORT_WINDOW)


@one_thread()
def multipliers(
    dates: pd.DatetimeIndex, residual: Floats, variance: Floats, sector_codes: Ints
) -> Multipliers:
    """Each row from its own `variance`, which is the model's, and the residuals of earlier rows."""
    squares = residual**2 / variance
    regime = _regime(np.minimum(squares, _CAP), sector_codes)

    log_variance = np.log(variance)
    usual = weighted_mean(log_variance, _DAMPING_HALF_LIFE, window=_SHORT_WINDOW)
    damping = np.exp(_DAMPING * (usual - log_variance))

    squares = np.minimum(squares / (regime * damping), _CAP)
    bias = weighted_mean(squares, _OWN_HALF_LIFE, window=_LONG_WINDOW, prior_weight=_OWN_PRIOR)
    stock = damping * (1 - _OWN_SHARE + _OWN_SHARE * delayed(bias, 1, fill=1.0))
    return Multipliers(regime, stock, _season(squares, dates))


def sector_sums(values: Floats, sector_codes: Ints) -> Floats:
    """Two arrays of dates by sectors: the sum of the values that there are, and their number."""
    days, sectors = len(values), sector_codes.max(initial=0) + 1
    cells = (np.arange(days)[:, None] * sectors + sector_codes).ravel()
    observed = ~np.isnan(values)
    terms = np.where(observed, values, 0.0), observed
    sums = [np.bincount(cells, term.ravel(), days * sectors) for term in terms]
    return np.reshape(sums, (2, days, sectors))


def _regime(capped_squares: Floats, sector_codes: Ints) -> Floats:
    total, count = sector_sums(capped_squares, sector_codes)
    # A small sector leans on the market, and one without a stock that day follows it.
    market_count = count.sum(axis=1, keepdims=True)
    market = total.sum(axis=1, keepdims=True) / np.where(market_count, market_count, np.nan)
    blend = (total + _STOCKS_FOR_HALF * market) / (count + _STOCKS_FOR_HALF)
    means = [
        weighted_mean(blend, half_life, window=_SHORT_WINDOW, prior_weight=_REGIME_PRIOR)
        for half_life in _REGIME_HALF_LIVES
    ]
    return np.take_along_axis(delayed(np.mean(means, axis=0), 1, fill=1.0), sector_codes, axis=1)


def _season(squares: Floats, dates: pd.DatetimeIndex) -> Floats:
    excess = np.nan_to_num(np.maximum(squares - _JUMP_FROM, 0.0) - _USUAL_JUMP)
    season, days = np.ones_like(squares), dates.to_numpy()
    for days_ago, weight in _SEASON_WEIGHTS.items():
        then = days - np.timedelta64(days_ago, "D")
        rows = days.searchsorted(then)
        season += (weight * (days[rows] == then))[:, None] * excess[rows]
    return season
