"""The whole index on pandas objects, by the same stages as the daily job."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from sector_xi.config.loading import validate
from sector_xi.config.method import Engine, Method, Mode, ModelName
from sector_xi.errors import InputError, name_some
from sector_xi.findings import FACTORS_UNUSABLE, Finding, findings_table
from sector_xi.frequency import span
from sector_xi.index import health
from sector_xi.index.aggregation import INDEX_COLUMNS, by_sector
from sector_xi.index.contributions import with_status
from sector_xi.index.stages import Executor, compute_index
from sector_xi.market.arguments import (
    Sectors,
    as_decimal_returns,
    as_factors,
    as_membership,
    as_spells,
    require_decimals,
)
from sector_xi.market.data import FactorInput
from sector_xi.market.grid import Grid
from sector_xi.market.universe import MARKET, Universe
from sector_xi.quality.screening import Screening
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The actions and kinds of findings that leave something out.
_LEFT_OUT = ("left_out", "held_back", "standstill", FACTORS_UNUSABLE)


@dataclass(frozen=True, repr=False)
class RealizedXi(Result):
    """The index, with all that stands behind it.

    Attributes
    ----------
    index : DataFrame
        A row for each day and sector, and for `Market`.
    contributions : DataFrame
        A row for each day and stock; `contribution` sums to `xi2`.
    models : DataFrame
        A row for each model and stock: status, loadings, parameters, diagnostics.
    findings : DataFrame
        What was left out, flagged or held back, and why.
    """

    index: pd.DataFrame
    contributions: pd.DataFrame
    models: pd.DataFrame
    findings: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<RealizedXi: {self.index['sector'].nunique() - 1} sectors, "
            f"{self.contributions['ticker'].nunique()} stocks, {span(self._dates)}, "
            f"{len(self.findings)} findings>"
        )

    def summary(self) -> Summary:
        """The period, the findings, and each sector's mean, highest and latest level."""
        actions = self.findings["action"].value_counts().items()
        facts = {
            "Period": f"{span(self._dates)}, {len(self._dates):,} dates",
            "Stocks": str(self.contributions["ticker"].nunique()),
            "Models": f"{(self.models['status'] == 'ok').sum():,} fitted of {len(self.models):,}",
            "Findings": name_some(f"{n} {str(a).replace('_', ' ')}" for a, n in actions) or "none",
        }
        levels = by_sector(self.index, "level").dropna(axis=1, how="all")
        table = pd.DataFrame(
            {
                "stocks": by_sector(self.index, "n_stocks").max().astype(int),
                "mean level": levels.mean(),
                "highest": levels.max(),
                "on": levels.idxmax(),
                "latest": levels.iloc[-1],
            }
        )
        return Summary("Realized xi by sector", facts, table)

    def plot(self, column: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one column of the index through time, with a line for each sector.

        Parameters
        ----------
        column : str, optional
            By default `level_smooth`, or `level` where the period is too short for that. The
            paper's figure is `xi_smooth`.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        column = column or ("level_smooth" if self.index["level_smooth"].count() else "level")
        numeric = self.index.select_dtypes("number").columns
        if column not in numeric:
            raise InputError(f"column must be one of {name_some(numeric, 20)}, not {column!r}.")
        from matplotlib import colormaps

        ax, curves = axes(ax), by_sector(self.index, column)
        # Ten strong colours and then their pale twins, as there are eleven sectors.
        colours = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])
        for number, name in enumerate(curves.columns.drop(MARKET)):
            ax.plot(curves[name], label=name, linewidth=1, color=colours[number % len(colours)])
        # These grow with the number of stocks, so the market's would flatten the others.
        if not column.startswith(("xi", "n_")):
            ax.plot(curves[MARKET], label=MARKET, linewidth=2, color="black")
        ax.set_ylabel(column)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        return ax

    @property
    def _dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.index["date"].unique())


def realized_xi(
    returns: pd.DataFrame,
    sectors: Sectors,
    factors: FactorInput = None,
    *,
    mode: Mode = "full-sample",
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    model: ModelName = "arch",
    order: int = 2,
    engine: Engine = "auto",
    membership: pd.DataFrame | None = None,
    proxies: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
) -> RealizedXi:
    """Compute each sector's daily risk index from its stocks' returns.

    Parameters
    ----------
    returns : DataFrame
        Simple returns in decimals, dates by tickers, with NaN for a missing day.
    sectors : mapping, Series or DataFrame
        ``{ticker: sector}``, ``{sector: [tickers]}``, or the columns `ticker` and `sector`, and
        optionally `start` and `end`. Tickers are matched to the returns' as in a run.
    factors : DataFrame, array, "pca" or None
        Factor returns in decimals, by date. A column `RF` is the risk-free rate per period. With
        `"pca"` the factors are principal components, and with None nothing is removed.
    mode : {"full-sample", "point-in-time"}
        One fit over the whole period, as in the paper, or a model for each month that uses
        earlier days only, as in the daily job.
    start, end : str or date, optional
        The first and the last day of the index.
    model : {"arch", "garch", "gjr", "constant"}
        The model of each stock's variance.
    order : int, default 2
        The `k` of ARCH(k).
    engine : {"auto", "arch", "batch"}
        What fits the models: the `arch` package, compiled code, or whichever suits their number.
    membership : DataFrame, optional
        `ticker`, `start` and `end`. A stock counts only within its spells.
    proxies : DataFrame, optional
        Returns of style funds, which improve the days past the end of the factors.
    settings : mapping, optional
        Other method settings, as ``{"index.min_stocks": 5}`` or ``{"index": {"min_stocks": 5}}``.

    Returns
    -------
    RealizedXi
        The tables `index`, `contributions`, `models` and `findings`.

    Warns
    -----
    UserWarning
        If any return, day or stock is left out. The findings list them all.

    Notes
    -----
    Each stock's residual is ``Z = Y - B f``, and its variance under ARCH(k) is
    ``h_t = a0 + a1 Z²_{t-1} + ... + ak Z²_{t-k}``. Over a sector's `n` stocks,
    ``xi2 = sum(Z² / h)`` and ``level = sqrt(xi2 / n)``, whose mean square is 1 under the model.

    Examples
    --------
    >>> from sector_xi.simulate import simulate_market
    >>> market = simulate_market(stocks=12, sectors=2, days=500)
    >>> result = realized_xi(market.returns, market.sectors, market.factors)
    >>> result
    <RealizedXi: 2 sectors, 12 stocks, 2019-01-02 to 2020-12-01, 0 findings>
    >>> print(f"{(result.index['level'] ** 2).mean():.1f}")
    1.0
    """
    tables: dict[str, dict[str, Any]] = {
        "index": {"mode": mode, "start": _day(start), "end": _day(end)},
        "volatility": {"model": model, "order": order, "engine": engine},
    }
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings must be a dict, not a {type(settings).__name__}.")
    for key, value in (settings or {}).items():
        table, _, name = str(key).partition(".")
        is_table = isinstance(value, Mapping) and not name
        tables.setdefault(table, {}).update(value if is_table else {name: value})
    method = validate(Method, tables, "the arguments")
    observed = as_factors(factors, returns)
    if isinstance(observed, pd.DataFrame):
        require_decimals(observed.drop(columns="RF", errors="ignore"), "factors")
    returns = as_decimal_returns(returns, "returns")
    findings: list[Finding] = []
    lists = Universe(as_spells(sectors), None if membership is None else as_membership(membership))
    data, screened = Screening(
        Grid.of(returns),
        lists.spelled_as(returns.columns, findings),
        observed,
        method,
        proxies=None if proxies is None else as_decimal_returns(proxies, "proxies"),
    ).run()

    computed = compute_index(data, method, Executor())
    findings += screened
    unfitted = pd.concat(health.unfitted_by_year(computed.models))
    findings += health.unfitted_stocks(unfitted, method.index.mode == "point-in-time")
    findings += health.dominated_days(computed.index, data)
    if left_out := [one for one in findings if one.action in _LEFT_OUT or one.kind in _LEFT_OUT]:
        # What concerns a whole day matters most.
        first = min(left_out, key=lambda one: one.ticker is not None).message
        more = f" The findings list {len(left_out) - 1} more." if len(left_out) > 1 else ""
        warnings.warn(f"Not all of the data is used. {first}{more}", stacklevel=2)
    contributions = computed.contributions.table()
    contributions["ticker"] = contributions["ticker"].cat.set_categories(data.tickers)
    return RealizedXi(
        computed.index[INDEX_COLUMNS],
        with_status(contributions, computed.index),
        computed.models.table(),
        findings_table(findings),
    )


def _day(value: Any) -> Any:
    is_timestamp = isinstance(value, dt.datetime) or hasattr(value, "dtype")
    return pd.Timestamp(value).date() if is_timestamp else value
