"""Each sector's level over the coming days, with 80% bands, and how past forecasts fared."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.frequency import Frequency, infer_frequency, to_rows
from sector_xi.index.aggregation import by_sector
from sector_xi.market.universe import MARKET
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.tables import as_long_table, refuse_rows
from sector_xi.threads import one_thread


class Timescales(NamedTuple):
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
_KEY_TYPES = {"date": "datetime64[ns]", "sector": "str", "horizon": "int64"}
LEVEL_TYPES = _KEY_TYPES | dict.fromkeys(["forecast", "lower", "upper"], "float64")
_RECORD_TYPES = {"horizon": "int64", "since": "datetime64[ns]", "days": "int64"}
_RECORD_TYPES |= dict.fromkeys(["coverage", "above", "error_saved"], "float64")
LEAST_DAYS_ON_RECORD = 20

# Companies report on the same weekday 13 weeks on, and most faithfully 52 weeks on.
_QUARTERS_AGO = [91 * quarter for quarter in range(1, 9)]
_YEARS_AGO = [364 * year for year in range(1, 4)]
_LARGEST_SEASONAL_EXCESS = 0.5
_RIDGE = 4.0
_LEAST_LEVEL = 0.01

_BEYOND_EACH_SIDE = 0.1
_ERROR_HALF_LIFE = 63
_LEAST_ERRORS = 8
_LEAST_ERROR_SIZE = 1e-6
# The half-width of an 80% band on Gaussian errors, in mean absolute errors.
_GAUSSIAN_WIDTH = 1.6
_LEAST_WIDTH = 0.3
_WIDTH_STEP = 0.024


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
    return forecasts_and_outcomes(index)[list(LEVEL_TYPES)]


@one_thread()
def forecasts_and_outcomes(index: pd.DataFrame, frequency: Frequency | None = None) -> pd.DataFrame:
    """The rows of `forecast_levels`, with the `outcome` that then came and the `plain` mean."""
    levels = by_sector(index.astype({"sector": "str"}), "level_robust")
    levels = levels[sorted(levels.columns, key=lambda name: (name == MARKET, name))]
    dates = pd.DatetimeIndex(levels.index)
    frequency = frequency or infer_frequency(dates)
    scales = TIMESCALES[frequency]
    if len(dates) < scales.least_history:
        return pd.DataFrame(columns=list(LEVEL_TYPES)).astype(LEVEL_TYPES)

    # Until the features are made, the arrays have the market once more, as their last column.
    squares = levels.clip(lower=_LEAST_LEVEL) ** 2
    market = squares[MARKET] if MARKET in squares else squares.mean(axis=1)
    squares = pd.concat([squares, market], axis=1)
    half_lives = (scales.season_half_life, *scales.half_lives)
    before_season, *means = (np.log(weighted_mean(squares.to_numpy(), k)) / 2 for k in half_lives)
    anchor = means[-1][:, :-1]
    trends = [mean[:, :-1] - anchor for mean in means[:-1]]
    trends += [mean[:, -1:] - anchor for mean in means]

    observed = levels.notna().to_numpy()
    age = observed.cumsum(axis=0)
    is_settled = observed & (age > scales.least_sector_history // 3)
    is_long_enough = observed.any(axis=1).cumsum() >= scales.least_history
    is_shown = (age >= scales.least_sector_history) & is_long_enough[:, None]
    window = plain_mean_rows(frequency)
    plain = np.sqrt((levels**2).rolling(window, min_periods=window // 2).mean())

    by_horizon = []
    for horizon in scales.horizons:
        # An outcome needs values on at least half of its days.
        coming = squares.rolling(horizon, min_periods=(horizon + 1) // 2).mean().shift(-horizon)
        outcome = np.log(coming.to_numpy()) / 2
        excess = (outcome - before_season).clip(-_LARGEST_SEASONAL_EXCESS, _LARGEST_SEASONAL_EXCESS)
        terms = [np.ones_like(anchor), *trends]
        for days_ago in (_QUARTERS_AGO, _YEARS_AGO):
            season = _season(excess, dates.to_numpy(), days_ago, horizon, scales.date_slack)
            terms += [season[:, :-1], season[:, -1:]]
        features = np.stack(np.broadcast_arrays(*terms), axis=-1)
        features[~is_settled] = np.nan
        outcome = outcome[:, :-1]
        centre = anchor + _expanding_regression(features, outcome - anchor, horizon)
        below, above = _error_bands(outcome - centre, horizon)
        centre[~is_shown] = np.nan
        by_horizon.append([*np.exp([centre, centre + below, centre + above, outcome]), plain])

    keys = pd.MultiIndex.from_product([dates, levels.columns, scales.horizons], names=[*_KEY_TYPES])
    values = np.transpose(by_horizon, (2, 3, 0, 1)).reshape(len(keys), -1)
    table = pd.DataFrame(values, keys, ["forecast", "lower", "upper", "outcome", "plain"])
    return table.dropna(subset="upper").reset_index().astype(LEVEL_TYPES)


def plain_mean_rows(frequency: Frequency) -> int:
    """The window of the mean that the forecasts must beat: a quarter, or else 12 rows."""
    return max(to_rows(65, frequency), 12)


def level_record(forecasts: pd.DataFrame) -> pd.DataFrame:
    """For each horizon, over all sectors: how the bands held, and the squared log error saved."""
    scored = forecasts[forecasts["outcome"].notna() & (forecasts["plain"] > 0)]
    rows = []
    for horizon, own in scored.groupby("horizon"):
        days, outcome = own["date"].unique(), own["outcome"]
        held = outcome.between(own["lower"], own["upper"]).mean()
        above = (outcome > own["upper"]).mean()
        ours, plain = (np.mean(np.log(own[name] / outcome) ** 2) for name in ("forecast", "plain"))
        if len(days) >= LEAST_DAYS_ON_RECORD:
            rows.append((horizon, days[0], len(days), held, above, 1 - ours / (plain or np.nan)))
    return pd.DataFrame(rows, columns=list(_RECORD_TYPES)).astype(_RECORD_TYPES)


def _season(
    excess: Floats, dates: np.ndarray, days_ago: list[int], horizon: int, slack: int
) -> Floats:
    """The mean excess so many calendar days ago, shrunk as by one more observation of 0."""
    total, count = np.zeros_like(excess), np.ones_like(excess)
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


def _error_bands(errors: Floats, horizon: int) -> tuple[Floats, Floats]:
    """The 10% and 90% points of each forecast's error, from errors known when it was made.

    `errors` is dates by sectors, and a row becomes known `horizon` rows later. Each side is a
    width times the sector's recent mean absolute error. The widths are shared by all sectors,
    and take a step whenever more or fewer than a tenth of them fall outside.
    """
    size = np.maximum(weighted_mean(np.abs(errors), _ERROR_HALF_LIFE), _LEAST_ERROR_SIZE)
    size[(~np.isnan(errors)).cumsum(axis=0) < _LEAST_ERRORS] = np.nan
    size = delayed(size, horizon)
    scaled = errors / size
    return -_widths(-scaled, horizon) * size, _widths(scaled, horizon) * size


def _widths(scaled: Floats, horizon: int) -> Floats:
    """For the upper side, as a column."""
    counts = (~np.isnan(scaled)).sum(axis=1).tolist()
    widths = [_GAUSSIAN_WIDTH] * horizon
    # Sorting puts NaN last. On rows this short, plain lists are far quicker than arrays.
    for row, errors in enumerate(np.sort(scaled[:-horizon]).tolist()):
        width, count = widths[-1], counts[row]
        if count:
            beyond = 1 - bisect_right(errors, widths[row], hi=count) / count
            width = max(_LEAST_WIDTH, width + _WIDTH_STEP * (beyond - _BEYOND_EACH_SIDE))
        widths.append(width)
    return np.array(widths)[:, None]
