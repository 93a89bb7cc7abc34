"""The whole index on pandas objects, by the same stages as the daily job."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sector_xi.config.loading import validate
from sector_xi.config.method import Method, Mode
from sector_xi.config.volatility import Engine, ModelName
from sector_xi.errors import InputError
from sector_xi.findings import FACTORS_UNUSABLE, Finding, findings_table
from sector_xi.index import health
from sector_xi.index.columns import INDEX_COLUMNS
from sector_xi.index.result import RealizedXi, with_status
from sector_xi.index.stages import Executor, compute_index
from sector_xi.market.arguments import as_decimal_returns, as_factors, require_decimals
from sector_xi.market.data import FactorInput
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Sectors, Universe, as_membership, as_spells
from sector_xi.quality.screening import Screening

# The actions and kinds of findings that leave something out.
_LEFT_OUT = ("left_out", "held_back", "standstill", FACTORS_UNUSABLE)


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
    for key, value in _dotted({} if settings is None else settings):
        table, _, name = key.partition(".")
        tables.setdefault(table, {})[name] = value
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


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(settings, Mapping):
        raise InputError(f"settings must be a dict, not a {type(settings).__name__}.")
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
