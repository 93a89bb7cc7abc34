"""How the sectors move together: the tables of a report, and the same from any index."""

from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from sector_xi.config.settings import Report
from sector_xi.correlations import links
from sector_xi.correlations.estimates import LEAST_DAYS, METHODS, Table, with_intervals
from sector_xi.errors import InputError
from sector_xi.frequency import PERIOD_NAMES, Frequency, infer_frequency, to_rows
from sector_xi.index.aggregation import by_sector
from sector_xi.market.universe import MARKET
from sector_xi.tables import as_long_table

USUAL_METHODS = {"level": "pearson", "level_typical": "spearman"}
"""The paper's table, and the recommended one: a false return moves one rank, and nothing else."""

_QUARTER = 65
_YEAR = 252
_LEAST_RECENT_ROWS = 24


class Period(NamedTuple):
    """The correlations over some days, by measure and method."""

    label: str
    dates: pd.Index
    tables: dict[tuple[str, str], Table]


class Correlations:
    """Of `levels`: dates by sectors for each measure. `draws` are those of the bootstrap."""

    def __init__(self, levels: dict[str, pd.DataFrame], frequency: Frequency, draws: int) -> None:
        self.levels, self._frequency, self._draws = levels, frequency, draws
        self._typical = levels["level_typical"]
        self.recent_rows = max(to_rows(_QUARTER, frequency), _LEAST_RECENT_ROWS)
        earlier = max(to_rows(_YEAR, frequency), 2 * self.recent_rows)
        self.earlier_rows = min(earlier, len(self._typical) - self.recent_rows)

    @cached_property
    def periods(self) -> dict[str, Period]:
        """All days, the last year and the last quarter. With none, ask for nothing else."""
        days, sectors = self._typical.shape
        if sectors < 2 or days < LEAST_DAYS:
            return {}
        year, quarter = (to_rows(length, self._frequency) for length in (_YEAR, _QUARTER))
        periods = {"all": self._period("Whole period", days)}
        if year < days:
            periods["year"] = self._period("Last year", year)
        if LEAST_DAYS <= quarter < days:
            label = f"Last {quarter} {PERIOD_NAMES[self._frequency]}s"
            periods["recent"] = self._period(label, quarter)
        return periods

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        """Each pair now and before, surest change first. Empty if the history is too short."""
        return links.changed_pairs(self._typical, self.recent_rows, self.earlier_rows, self._draws)

    @cached_property
    def links(self) -> pd.DataFrame:
        """Every pair that could be tested, strongest first."""
        return links.direct_links(self._typical)

    def _period(self, label: str, rows: int) -> Period:
        tables = {
            (measure, method): with_intervals(levels.iloc[-rows:], method)
            for measure, levels in self.levels.items()
            for method in METHODS
        }
        return Period(label, self._typical.index[-rows:], tables)


def correlation_table(
    index: pd.DataFrame, measure: str = "level", method: Literal["pearson", "spearman"] = "pearson"
) -> pd.DataFrame:
    """Correlate the sectors' daily levels. The default is the table of `correlations.csv`.

    Parameters
    ----------
    index : DataFrame
        The table `index` of `realized_xi` or `load_history`. For a shorter period, pass fewer rows.
    measure : str, default "level"
        The column to correlate. `level_typical` is moved least by single stocks.
    method : {"pearson", "spearman"}
        Correlate the values, or their ranks. One false return can halve the first, so the report
        recommends the ranks of `level_typical`.

    Returns
    -------
    DataFrame
        Sectors by sectors, without the market. Each pair uses the days that both have, and is NaN
        with fewer than ten.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=30, sectors=3, days=400)
    >>> index = realized_xi(market.returns, market.sectors, market.factors, model="constant").index
    >>> correlation_table(index).columns.tolist()
    ['Energy', 'Industrials', 'Materials']
    """
    if method not in METHODS:
        raise InputError(f"method must be pearson or spearman, not {method!r}.")
    return _by_sector(index, measure).corr(method, min_periods=LEAST_DAYS)


def direct_links(index: pd.DataFrame) -> pd.DataFrame:
    """Find the pairs of sectors that move together beyond what all the others explain.

    Parameters
    ----------
    index : DataFrame
        The table `index` of `realized_xi` or `load_history`. For a shorter period, pass fewer rows.

    Returns
    -------
    DataFrame
        A row for each pair, strongest first: `first`, `second`, their `partial` correlation, a
        `p_value` that allows for the number of pairs, and `beyond_noise`. It is empty with fewer
        than 60 days.

    Notes
    -----
    What is correlated is the part of each day's `level_typical` that earlier days do not predict.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=30, sectors=3, days=400)
    >>> index = realized_xi(market.returns, market.sectors, market.factors, model="constant").index
    >>> direct_links(index).shape
    (3, 5)
    """
    return _correlations(index).links


def changed_pairs(index: pd.DataFrame) -> pd.DataFrame:
    """Compare each pair's correlation in the last 65 days with that of the year before.

    Parameters
    ----------
    index : DataFrame
        The table `index` of `realized_xi` or `load_history`. For a shorter period, pass fewer rows.

    Returns
    -------
    DataFrame
        A row for each pair, surest first: `first`, `second`, the correlation `before` and `now`,
        its `change`, a `p_value` that allows for the number of pairs, and `beyond_noise`. It is
        empty with fewer than 130 days.

    Notes
    -----
    What is correlated is the part of each day's `level_typical` that earlier days do not predict.
    The p-values come from 500 seeded draws of a stationary bootstrap.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=30, sectors=3, days=400)
    >>> index = realized_xi(market.returns, market.sectors, market.factors, model="constant").index
    >>> changed_pairs(index).shape
    (3, 7)
    """
    return _correlations(index).changed_pairs.reset_index(drop=True)


def _correlations(index: pd.DataFrame) -> Correlations:
    levels = _by_sector(index, "level_typical")
    if levels.shape[1] < 2:
        raise InputError(f"Pairs need two sectors with values, and index has {levels.shape[1]}.")
    frequency = infer_frequency(levels.index)
    return Correlations({"level_typical": levels}, frequency, Report().bootstrap)


def _by_sector(index: pd.DataFrame, measure: str) -> pd.DataFrame:
    rows = as_long_table(index, "index", ["sector"], [measure]).astype({"sector": "str"})
    return by_sector(rows, measure).drop(columns=MARKET, errors="ignore").dropna(axis=1, how="all")
