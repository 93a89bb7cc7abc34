"""Find the themes of the days up to one day."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_whole, count
from sector_xi.frequency import span
from sector_xi.results import Result, Summary, axes
from sector_xi.tables import as_dates, as_long_table, refuse_rows
from sector_xi.themes.components import LEAST_DAYS, MOST_THEMES, Window
from sector_xi.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEW, GOES_ON = "new", "goes on"
_LEAST_OVERLAP = 0.4


@dataclass(frozen=True, repr=False, eq=False)
class Themes(Result):
    """Up to three themes, numbered from 1, the strongest first. `find_themes` gives them.

    Attributes
    ----------
    loadings : DataFrame
        Tickers by themes, with no column where none is beyond noise. Each column has length 1,
        and its heavier side is positive.
    table : DataFrame
        By theme: its `share` of the window's variance within sectors; its `status`, `new` or
        `goes on`, from its `overlap` with the themes of the window before; and the last day's
        `today_score` and `today_share` of the market's squared level, from the loadings of the
        day before.
    scores : DataFrame
        Dates by themes: the surprises' sum, weighted by the loadings.
    sector_shares : DataFrame
        Sectors, and `Market`, by themes: the part of the squared clipped surprises along each.
    sectors : Series
        Each ticker's sector.
    noise : float
        The share that a theme had to exceed.
    """

    loadings: pd.DataFrame
    table: pd.DataFrame
    scores: pd.DataFrame
    sector_shares: pd.DataFrame
    sectors: pd.Series
    noise: float

    def __repr__(self) -> str:
        found = count(len(self.table), "theme")
        return f"<Themes: {found} in {len(self.loadings)} stocks, {span(self.scores.index)}>"

    def summary(self) -> Summary:
        """The window, the noise, and each theme's figures and leading stocks."""
        facts = {
            "Period": span(self.scores.index),
            "Stocks": str(len(self.loadings)),
            "Noise": f"a share of {self.noise:.1%}",
        }
        if self.table.empty:
            return Summary("Themes", facts | {"Found": "none beyond noise"})
        table = self.table[["share", "status", "today_share"]]
        table[["one side", "the other"]] = [
            [", ".join(map(str, side.index)) for side in sides(loadings, most=4)]
            for _, loadings in self.loadings.items()
        ]
        return Summary("Themes", facts, table)

    def plot(self, ax: "Axes | None" = None, theme: int = 1) -> "Axes":
        """Draw the loadings of the stocks on a theme's two sides, on `ax` or a new figure."""
        ax = axes(ax)
        if theme not in self.loadings:
            ax.set_title(f"No theme {theme} beyond noise")
            return ax
        first, second = sides(self.loadings[theme])
        for side in (second, first[::-1]):
            ax.barh([str(ticker).replace("$", r"\$") for ticker in side.index], side.to_numpy())
        share = self.table["share"][theme]
        ax.set(xlabel="Loading", title=f"Theme {theme}: {share:.1%}, {span(self.scores.index)}")
        return ax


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
    return latest_themes(Window.of(rows), days)


@one_thread()
def latest_themes(whole: Window, days: int) -> Themes:
    """Those of the last `days` rows. Twice as many are used, where there are."""
    window, before = whole.last(days), whole.last(days, skip=days)
    noise = window.noise()
    shares, loadings = window.components(above=noise)
    scores = window.within_sectors(window.surprises) @ loadings.to_numpy()

    overlap = today = np.full(len(shares), np.nan)
    if len(shares):
        today = _last_scores(loadings, whole.last(days, skip=1), whole.last(1))
    if len(shares) and len(before.dates) >= LEAST_DAYS:
        _, earlier = before.components(above=before.noise())
        overlap = np.linalg.norm(_cosines(earlier, loadings), axis=0)
    status = np.where(overlap >= _LEAST_OVERLAP, GOES_ON, NEW)
    table = pd.DataFrame({"share": shares, "status": status, "overlap": overlap}, loadings.columns)
    table["status"] = table["status"].astype("str").mask(np.isnan(overlap))
    table["today_score"] = today
    table["today_share"] = table["today_score"] ** 2 / np.sum(window.surprises[-1] ** 2)

    squares = window.sum_of_squares(window.clipped)
    along = pd.DataFrame(index=squares.index, columns=table.index, dtype=float)
    apart = window.within_sectors(window.clipped)
    for theme, line in loadings.items():
        score = apart @ line.to_numpy()
        along[theme] = window.sum_of_squares(np.outer(score, line)) / squares
    return Themes(
        loadings=loadings,
        table=table,
        scores=pd.DataFrame(scores, window.dates.rename("date"), table.index),
        sector_shares=along[squares > 0],
        sectors=pd.Series(window.latest_sectors(), loadings.index, name="sector"),
        noise=noise,
    )


def sides(loadings: pd.Series, most: int = 10) -> tuple[pd.Series, pd.Series]:
    """The largest positive loadings and the largest negative ones, each from the largest down."""
    return loadings[loadings > 0].nlargest(most), loadings[loadings < 0].nsmallest(most)


def _last_scores(loadings: pd.DataFrame, before: Window, today: Window) -> Floats:
    """Along the day before's loadings: those that had seen the day would find it even in noise."""
    # Components of like size change places from one day to the next.
    _, candidates = before.components(2 * MOST_THEMES)
    likeness = _cosines(candidates, loadings)
    nearest = np.abs(likeness).argmax(axis=0)
    signs = np.sign(likeness[nearest, np.arange(len(nearest))])
    earlier = candidates.reindex(today.tickers, fill_value=0.0).to_numpy()[:, nearest] * signs
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.linalg.norm(earlier, axis=0)
        return np.asarray(today.within_sectors(today.surprises)[0] @ earlier / lengths)


def _cosines(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """Between two sets of loadings. A stock that one of them lacks counts as 0."""
    return (first.T @ second.reindex(first.index, fill_value=0.0)).to_numpy()
