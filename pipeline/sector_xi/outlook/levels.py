"""Each sector's level over the coming days, with 80% bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.frequency import Frequency, infer_frequency
from sector_xi.index.smoothing import by_sector
from sector_xi.market.universe import MARKET
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.outlook.bands import error_bands
from sector_xi.tables import as_long_table, refuse_rows
from sector_xi.threads import one_thread


@dataclass(frozen=True)
class Timescales:
    """All in rows of the index, but for `date_slack`."""

    horizons: tuple[int, int, int]
    least_history: int
    """Before the first forecast."""
    least_sector_history: int
    """Before that of a sector that begins later."""
    half_lives: tuple[float, float, float]
    season_half_life: float
    """Of the mean over which a season's excess is measured."""
    date_slack: int
    """Calendar days by which a row's date may miss the same point of an earlier quarter."""


TIMESCALES: dict[Frequency, Timescales] = {
    "daily": Timescales((1, 5, 21), 250, 63, (2, 10, 63), 21, 0),
    "weekly": Timescales((1, 4, 13), 104, 39, (1, 4, 26), 8, 3),
    "monthly": Timescales((1, 3, 6), 48, 24, (1, 3, 12), 6, 15),
}
LEVEL_TYPES = {
    "date": "datetime64[ns]",
    "sector": "str",
    "horizon": "int64",
    "forecast": "float64",
    "lower": "float64",
    "upper": "float64",
}

# Companies report on the same weekday 13 weeks on, and most faithfully 52 weeks on.
_QUARTERS_AGO = [91 * quarter for quarter in range(1, 9)]
_YEARS_AGO = [364 * year for year in range(1, 4)]
_LARGEST_SEASONAL_EXCESS = 0.5
_RIDGE = 4.0
_LEAST_LEVEL = 0.01


@dataclass(frozen=True)
class LevelForecasts:
    """For one horizon. The arrays are dates by sectors, each row made at its date's close."""

    horizon: int
    forecast: Floats
    lower: Floats
    upper: Floats
    outcome: Floats
    """What then came; NaN until it has."""


def forecast_levels(index: pd.DataFrame) -> pd.DataFrame:
    """Forecast the middle outcome of each sector's robust level, with an 80% band.

    Parameters
    ----------
    index : DataFrame
        The table `index` of `realized_xi`, or `load_index`. The columns `date`, `sector` and
        `level_robust` are used.

    Returns
    -------
    DataFrame
        `date`, `sector`, `horizon`, `forecast`, `lower` and `upper`. A row is made at the close
        of `date` and uses no later row. `horizon` is 1, 5 or 21 days; 1, 4 or 13 weeks; or 1, 3
        or 6 months. The first 249 days (103 weeks, 47 months) have no rows, so a short history
        gives an empty table. Nor has a sector any on a day without a value, or in its own first
        62 days.

    Raises
    ------
    InputError
        If a column is missing, a level is negative, or a sector has two rows on a date.

    Notes
    -----
    The target is `y = sqrt(mean(level_robust²))` over the next `horizon` rows. With `m(k)` the
    log of the exponentially weighted root mean square at half-life `k`::

        log y - m(63) = b0 + b1 (m(2) - m(63)) + b2 (m(10) - m(63)) + market terms + season terms.

    The season terms are the excess of `log y` at the same point of earlier quarters and years.
    `forecast` is the exponential of that fit: a middle outcome, like a median, and not the
    expected level, which rare high days put above it.
    The coefficients are a ridge regression, pooled over sectors, on the outcomes known by `date`.
    The band follows the sector's recent errors, and widens or narrows until a tenth of the
    outcomes fall on each side of it.

    An index in full-sample mode has itself seen later days. To judge the forecasts, use
    `mode="point-in-time"`.

    Examples
    --------
    >>> from sector_xi import outlook, realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=12, sectors=2, days=300)
    >>> result = realized_xi(market.returns, market.sectors, market.factors, model="constant")
    >>> forecasts = outlook.forecast_levels(result.index)
    >>> forecasts.tail(3)[["sector", "horizon"]].to_numpy().tolist()
    [['Market', 1], ['Market', 5], ['Market', 21]]
    >>> bool(forecasts.eval("lower < forecast < upper").all())
    True
    """
    index = as_long_table(index, "index", ["sector"], ["level_robust"])
    refuse_rows(index, index["level_robust"] < 0, "index has a negative level_robust")
    levels = robust_levels(index)
    return as_rows(levels, forecast_horizons(levels, infer_frequency(levels.index)))


def robust_levels(index: pd.DataFrame) -> pd.DataFrame:
    """Dates by sectors, the market last."""
    levels = by_sector(index.astype({"sector": "str"}), "level_robust")
    return levels[sorted(levels.columns, key=lambda name: (name == MARKET, name))]


@one_thread()
def forecast_horizons(levels: pd.DataFrame, frequency: Frequency) -> list[LevelForecasts]:
    """Empty if the history is too short."""
    scales = TIMESCALES[frequency]
    if len(levels) < scales.least_history:
        return []
    history = _History(levels, scales)
    return [history.forecast(horizon) for horizon in scales.horizons]


def as_rows(
    levels: pd.DataFrame, horizons: list[LevelForecasts], first_row: int = 0
) -> pd.DataFrame:
    """The forecasts that exist from `first_row` on, by date, sector and horizon."""
    if not horizons:
        return pd.DataFrame(columns=list(LEVEL_TYPES)).astype(LEVEL_TYPES)
    values = {
        name: np.stack([getattr(one, name)[first_row:] for one in horizons], axis=-1)
        for name in ("forecast", "lower", "upper")
    }
    day, sector, step = np.nonzero(~np.isnan(values["upper"]))
    columns = {
        "date": levels.index[first_row:][day],
        "sector": levels.columns[sector],
        "horizon": np.array([one.horizon for one in horizons])[step],
        **{name: array[day, sector, step] for name, array in values.items()},
    }
    return pd.DataFrame(columns).astype(LEVEL_TYPES)


class _History:
    """What the horizons share. The arrays have the market once more, as their last column."""

    def __init__(self, levels: pd.DataFrame, scales: Timescales) -> None:
        self.dates, self.scales = pd.DatetimeIndex(levels.index), scales
        squares = levels.clip(lower=_LEAST_LEVEL) ** 2
        market = squares[MARKET] if MARKET in squares else squares.mean(axis=1)
        self.squares = np.column_stack([squares, market])
        self.means = [self._log_mean(half_life) for half_life in scales.half_lives]
        self.before_season = self._log_mean(scales.season_half_life)

        observed = ~np.isnan(self.squares[:, :-1])
        age = observed.cumsum(axis=0)
        self.is_settled = observed & (age > scales.least_sector_history // 3)
        is_long_enough = observed.any(axis=1).cumsum() >= scales.least_history
        self.is_shown = (age >= scales.least_sector_history) & is_long_enough[:, None]

    def forecast(self, horizon: int) -> LevelForecasts:
        outcome = self._log_outcome(horizon)
        excess = outcome - self.before_season
        excess = excess.clip(-_LARGEST_SEASONAL_EXCESS, _LARGEST_SEASONAL_EXCESS)
        seasons = [self._season(excess, lags, horizon) for lags in (_QUARTERS_AGO, _YEARS_AGO)]
        anchor, outcome = self.means[-1][:, :-1], outcome[:, :-1]
        terms = [
            np.ones_like(anchor),
            *(mean[:, :-1] - anchor for mean in self.means[:-1]),
            *(mean[:, -1:] - anchor for mean in self.means),
            *(season[:, :-1] for season in seasons),
            *(season[:, -1:] for season in seasons),
        ]
        features = np.stack(np.broadcast_arrays(*terms), axis=-1)
        features[~self.is_settled] = np.nan
        centre = anchor + _expanding_regression(features, outcome - anchor, horizon)
        below, above = error_bands(outcome - centre, horizon)
        centre = np.where(self.is_shown & ~np.isnan(above), centre, np.nan)
        return LevelForecasts(
            horizon, np.exp(centre), np.exp(centre + below), np.exp(centre + above), np.exp(outcome)
        )

    def _log_mean(self, half_life: float) -> Floats:
        return np.log(weighted_mean(self.squares, half_life)) / 2

    def _log_outcome(self, horizon: int) -> Floats:
        """It needs values on at least half of its days."""
        means = pd.DataFrame(self.squares).rolling(horizon, min_periods=(horizon + 1) // 2).mean()
        return np.asarray(np.log(means.shift(-horizon).to_numpy()) / 2)

    def _season(self, excess: Floats, days_ago: list[int], horizon: int) -> Floats:
        """The mean excess so many calendar days ago, shrunk as by one more observation of 0."""
        total, count = np.zeros_like(excess), np.ones_like(excess)
        dates, slack = self.dates.to_numpy(), self.scales.date_slack
        for days in days_ago:
            then = dates - np.timedelta64(days - slack, "D")
            rows = dates.searchsorted(then, "right") - 1
            is_near = then - dates[rows] <= np.timedelta64(2 * slack + 4, "D")
            has_ended = rows + horizon <= np.arange(len(dates))
            earlier = excess[rows]
            usable = ((rows >= 0) & is_near & has_ended)[:, None] & ~np.isnan(earlier)
            total += np.where(usable, earlier, 0.0)
            count += usable
        return total / count


def _expanding_regression(features: Floats, target: Floats, horizon: int) -> Floats:
    """Each day's fitted values, from the days whose outcome is known by then.

    `features` is dates by sectors by terms.
    """
    known = ~np.isnan(target + features.sum(axis=-1))
    x, y = np.where(known[..., None], features, 0.0), np.where(known, target, 0.0)[..., None]
    gram = delayed(np.cumsum(x.mT @ x, axis=0), horizon, 0.0)
    moments = delayed(np.cumsum(x.mT @ y, axis=0), horizon, 0.0)
    # Longer outcomes overlap, so as many of them say less.
    gram += (_RIDGE + horizon) * np.eye(features.shape[-1])
    return np.asarray((features @ np.linalg.solve(gram, moments))[..., 0])
