"""Find the themes of the days up to one day."""

import datetime as dt

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.market.universe import MARKET
from sector_xi.moments.observations import check_whole
from sector_xi.tables import as_dates, as_long_table, refuse_rows
from sector_xi.themes.components import (
    LEAST_DAYS,
    MOST_THEMES,
    beyond_noise,
    noise_share,
    principal_components,
)
from sector_xi.themes.result import Themes
from sector_xi.themes.surprises import Surprises
from sector_xi.threads import one_thread

NEW, GOES_ON = "new", "goes on"

_LEAST_OVERLAP = 0.4


def find_themes(
    contributions: pd.DataFrame, day: str | dt.date | None = None, days: int = 65
) -> Themes:
    """Find the lines along which stocks moved apart within their sectors.

    Parameters
    ----------
    contributions : DataFrame
        The table `contributions` of `realized_xi`, or `History.contributions`. The columns
        `date`, `ticker`, `sector`, `residual` and `contribution` are used.
    day : str or date, optional
        The window ends on this day, or the last one before it. By default on the last of all.
        No later row is used.
    days : int, default 65
        The number of dates in the window, at least 20. The window before it tells whether a
        theme is new.

    Returns
    -------
    Themes
        Its `loadings` are tickers by themes, with no column where none is beyond noise.

    Raises
    ------
    InputError
        If a column is missing, a stock has two rows on a date, or there are under 20 days.

    Notes
    -----
    The surprises ``Z / sqrt(h)`` are clipped at 5, each day's sector means are subtracted, and
    each day is scaled to the same size. The first three principal components are the candidates.
    One is a theme if its share of the variance is over 1.1 times the largest first share among 19
    copies with random signs. The signs are seeded, so the same rows give the same themes.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import realized_xi, simulate, themes
    >>> market = simulate.simulate_market(stocks=60, sectors=2, days=300)
    >>> returns = market.returns.copy()
    >>> swings = np.random.default_rng(0).normal(0, 0.03, (300, 1))
    >>> returns[["S01", "S02", "S03", "S04"]] += swings
    >>> returns[["S31", "S32", "S33"]] -= swings
    >>> result = realized_xi(returns, market.sectors, market.factors, model="constant")
    >>> found = themes.find_themes(result.contributions)
    >>> sorted(found.loadings[1].abs().nlargest(7).index)
    ['S01', 'S02', 'S03', 'S04', 'S31', 'S32', 'S33']
    >>> found.table["status"].tolist()
    ['goes on']
    """
    days = check_whole(days, "days", LEAST_DAYS)
    numbers = ["residual", "contribution"]
    rows = as_long_table(contributions, "contributions", ["ticker", "sector"], numbers)
    rows = rows.dropna(subset=numbers)
    dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
    if day is not None:
        dates = dates[dates <= as_dates(pd.Index([day]), "day")[0]]
    if len(dates) < LEAST_DAYS:
        until = "" if day is None else f" up to {str(day)[:10]}"
        raise InputError(
            f"Themes need {LEAST_DAYS} days, and contributions has {len(dates)}{until}."
        )
    rows = rows[rows["date"].between(dates[-2 * days :][0], dates[-1])]
    refuse_rows(rows, rows["contribution"] < 0, "contributions has a negative contribution")
    return latest_themes(Surprises.of(rows), days)


@one_thread()
def latest_themes(surprises: Surprises, days: int) -> Themes:
    """Those of the last `days` rows. Twice as many are used, where there are."""
    stop = len(surprises.dates)
    window = surprises.window(stop, days)
    noise = noise_share(window)
    shares, weights = beyond_noise(window, noise)
    numbers = pd.RangeIndex(1, len(shares) + 1, name="theme")
    tickers = window.tickers.rename("ticker")
    loadings = pd.DataFrame(weights, tickers, numbers)
    scores = window.within_sectors(window.filled) @ weights

    overlap = _overlap(loadings, surprises.window(stop - days, days))
    status = pd.Series(np.where(overlap >= _LEAST_OVERLAP, GOES_ON, NEW), numbers, "str")
    today_score, today_share = _last_day(loadings, surprises, days)
    table = {
        "share": shares,
        "status": status.mask(np.isnan(overlap)),
        "overlap": overlap,
        "today_score": today_score,
        "today_share": today_share,
    }
    return Themes(
        loadings=loadings,
        table=pd.DataFrame(table, numbers),
        scores=pd.DataFrame(scores, window.dates.rename("date"), numbers),
        sector_shares=_sector_shares(window, scores, loadings),
        sectors=pd.Series(window.latest_sectors, tickers, name="sector"),
        noise=noise,
    )


def _overlap(loadings: pd.DataFrame, before: Surprises) -> Floats:
    """The length of each theme's projection on the themes of the window before."""
    if loadings.empty or len(before.dates) < LEAST_DAYS:
        return np.full(loadings.shape[1], np.nan)
    earlier = beyond_noise(before, noise_share(before)).loadings
    return np.asarray(np.linalg.norm(earlier.T @ _for_stocks(loadings, before), axis=0))


def _last_day(loadings: pd.DataFrame, surprises: Surprises, days: int) -> tuple[Floats, Floats]:
    """Each theme's score, and its share of the day's squares, along the day before's loadings.

    Loadings that had seen the day would find it along them, even in noise.
    """
    if loadings.empty:
        return np.empty(0), np.empty(0)
    stop = len(surprises.dates)
    before = surprises.window(stop - 1, days)
    today = surprises.window(stop, 1)
    # Components of like size change places from one day to the next.
    candidates = principal_components(before, 2 * MOST_THEMES).loadings
    likeness = candidates.T @ _for_stocks(loadings, before)
    nearest = np.abs(likeness).argmax(axis=0)
    signs = np.sign(likeness[nearest, np.arange(len(nearest))])
    earlier = _for_stocks(pd.DataFrame(candidates[:, nearest] * signs, before.tickers), today)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = today.within_sectors(today.filled)[0] @ earlier / np.linalg.norm(earlier, axis=0)
        return scores, scores**2 / np.sum(today.filled**2)


def _for_stocks(loadings: pd.DataFrame, window: Surprises) -> Floats:
    return loadings.reindex(window.tickers, fill_value=0.0).to_numpy()


def _sector_shares(window: Surprises, scores: Floats, loadings: pd.DataFrame) -> pd.DataFrame:
    """The squares of score times loading, over the squares of the surprises."""
    squares = pd.Series(window.sum_by_sector(window.filled**2), window.sectors)
    along = pd.DataFrame(index=window.sectors, columns=loadings.columns, dtype=float)
    for theme, score in zip(loadings.columns, scores.T, strict=True):
        along[theme] = window.sum_by_sector(np.outer(score, loadings[theme]) ** 2)
    shares = along.div(squares, axis=0)[squares > 0]
    market = (along.sum() / squares.sum()).to_frame(MARKET).T
    return pd.concat([shares, market]).rename_axis(index="sector", columns="theme")
