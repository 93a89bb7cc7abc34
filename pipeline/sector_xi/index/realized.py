"""The whole index on pandas objects, by the same stages as the daily job."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sector_xi.config.loading import validate
from sector_xi.config.method import Method, Mode
from sector_xi.errors import InputError, name_some
from sector_xi.findings import findings_table
from sector_xi.index import health
from sector_xi.index.columns import INDEX_COLUMNS
from sector_xi.index.stages import Executor, compute_index
from sector_xi.ingest.arguments import as_factors, as_returns, require_decimals
from sector_xi.ingest.files.units import prices_among
from sector_xi.ingest.market_data import FactorInput, prepare
from sector_xi.ingest.universe import Sectors, Universe, as_membership, as_spells
from sector_xi.volatility.result import Engine, Model


@dataclass(frozen=True)
class RealizedXi:
    index: pd.DataFrame = field(repr=False)
    """A row for each day and sector, and for `Market`."""
    contributions: pd.DataFrame = field(repr=False)
    """A row for each day and stock; `contribution` sums to `xi2`."""
    models: pd.DataFrame = field(repr=False)
    """A row for each model and stock: status, loadings, parameters, diagnostics."""
    findings: pd.DataFrame = field(repr=False)
    """What was left out, flagged or held back, and why."""


def realized_xi(
    returns: pd.DataFrame,
    sectors: Sectors,
    factors: FactorInput = None,
    *,
    mode: Mode = "full-sample",
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    model: Model = "arch",
    order: int = 2,
    engine: Engine = "auto",
    membership: pd.DataFrame | None = None,
    proxies: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
) -> RealizedXi:
    """Remove factors, fit variances, and sum `Z² / h` by sector.

    `returns`, `factors` and `proxies` are decimal simple returns by date; a factor column `RF`
    is the risk-free rate, and `factors` may also be `"pca"` or None. `sectors` maps tickers to
    sectors, or is a frame with `ticker`, `sector` and maybe `start` and `end`; `membership` has
    the same without `sector`. `settings` takes other method settings by their dotted names, such
    as `{"index.min_stocks": 5}`.
    """
    tables: dict[str, dict[str, Any]] = {
        "index": {"mode": mode, "start": _day(start), "end": _day(end)},
        "volatility": {"model": model, "order": order, "engine": engine},
    }
    for key, value in (settings or {}).items():
        table, _, name = key.partition(".")
        tables.setdefault(table, {})[name] = value
    method = validate(Method, tables, "the arguments")
    if isinstance(factors, pd.DataFrame | pd.Series):
        factors = as_factors(factors)
        require_decimals(factors.drop(columns="RF", errors="ignore"), "factors")
    elif factors not in (None, "pca"):
        raise InputError(f"factors must be a DataFrame, 'pca' or None, not {factors!r}.")
    members = None if membership is None else as_membership(membership)
    data, findings = prepare(
        _decimal_returns(returns, "returns"),
        Universe(as_spells(sectors), members),
        factors,
        method,
        proxies=None if proxies is None else _decimal_returns(proxies, "proxies"),
    )

    computed = compute_index(data, method, Executor())
    findings += health.unfitted_stocks(computed.models, method.index.mode == "point-in-time")
    findings += health.dominated_days(computed.index, data)
    return RealizedXi(
        computed.index[INDEX_COLUMNS],
        pd.concat(computed.contributions, ignore_index=True),
        computed.models,
        findings_table(findings),
    )


def _day(value: str | dt.date | None) -> Any:
    return value.date() if isinstance(value, dt.datetime) else value


def _decimal_returns(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    frame = as_returns(frame, name).rename(columns=str)
    require_decimals(frame, name)
    if len(priced := prices_among(frame)):
        raise InputError(f"{name} holds prices in {name_some(priced)}. Pass returns.")
    return frame
