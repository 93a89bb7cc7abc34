"""The table of models, with a row for each month and stock: who gets one, and its loadings."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.factors.components import Components, fit_components
from sector_xi.factors.limits import without_extremes
from sector_xi.factors.regression import limited_least_squares, residuals
from sector_xi.index.schedule import Period, Year, least_observations
from sector_xi.market.data import UNCHANGED, UNQUOTED
from sector_xi.market.universe import OUTSIDE
from sector_xi.threads import in_order, one_thread
from sector_xi.volatility.diagnostics import Diagnostics

PENDING = "pending"
"""The status of a new model until its variance is fitted."""
LOADING = "loading_"
RESIDUAL_LIMIT = "residual_limit"
_TEXTS = ["status", "reason", "engine"]
_STOCKS_IN_A_BATCH = 256

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Models:
    """One period's rows of the table, as a structured array, which spares pandas' overhead."""

    year: Year
    period: Period
    rows: np.ndarray
    """Fields: `_TEXTS`, those of `_numeric_columns`, and `stock`, its row in the data or -1."""

    def with_status(self, status: str) -> Ints:
        return np.flatnonzero((self.rows["status"] == status) & (self.rows["stock"] >= 0))

    def factors(self, days: slice) -> Floats:
        """Dates by factors: observed, or the scores on this period's principal components."""
        if not self.year.data.use_components:
            return self.year.data.factors.to_numpy(dtype=float)[days]
        used = self.rows[~np.isnan(self.rows["basis"][:, 0]) & (self.rows["stock"] >= 0)]
        if len(used) == 0:
            return np.empty((days.stop - days.start, 0))
        basis = used["basis"][:, ~np.isnan(used["basis"][0])]
        components = Components(basis[:, 0], basis[:, 1:])
        return components.scores(self.year.excess(used["stock"], days), self.year.fit_limit)

    @cached_property
    def window_factors(self) -> Floats:
        return self.factors(self.period.window)

    def residuals(self, rows: np.ndarray, days: slice, factors: Floats) -> Floats:
        """Stocks by days, for some of `self.rows`."""
        loadings = rows["loadings"][:, : factors.shape[1]]
        mean = rows["intercept"] * self.year.has_mean
        return residuals(self.year.excess(rows["stock"], days), factors, loadings, mean)


def by_period(year: Year, table: pd.DataFrame) -> list[Models]:
    """A copy of the year's table, which is sorted by month, as arrays."""
    fields: dict[str, np.ndarray] = {name: table[name].to_numpy(object) for name in _TEXTS}
    fields["stock"] = year.data.tickers.get_indexer(pd.Index(table["ticker"]))
    # Older stores lack some columns.
    whole = table.reindex(columns=_all_numeric_columns(year))
    fields |= {name: whole[own].to_numpy(float) for name, own in _numeric_columns(year).items()}
    rows = np.empty(len(table), [(name, own.dtype, own.shape[1:]) for name, own in fields.items()])
    for name, values in fields.items():
        rows[name] = values
    starts = table["month"].searchsorted([period.month for period in year.periods[1:]])
    parts = zip(year.periods, np.split(rows, starts), strict=True)
    return [Models(year, period, own) for period, own in parts]


def updated(table: pd.DataFrame, periods: list[Models]) -> pd.DataFrame:
    """The table from which `by_period` took the `periods`, with their present values."""
    rows = np.concatenate([models.rows for models in periods])
    year = periods[0].year
    numbers = np.column_stack([rows[name] for name in _numeric_columns(year)])
    texts = {name: pd.array(rows[name], "str") for name in _TEXTS}
    return table.assign(**texts, **dict(zip(_all_numeric_columns(year), numbers.T, strict=True)))


def _numeric_columns(year: Year) -> dict[str, str | list[str]]:
    """The column or columns that each numeric field of `Models.rows` holds."""
    names, basis = list(year.data.factors.columns), []
    if year.data.use_components:
        settings = year.method.factors
        names = [f"PC{i + 1}" for i in range(settings.components or settings.max_components)]
        basis = ["basis_scale", *(f"basis_{name}" for name in names)]
    params = year.method.volatility.parameter_names
    return {
        "intercept": "intercept",
        "loadings": [LOADING + name for name in names],
        "basis": basis,
        "params": params,
        "state": [f"state_{name}" for name in params[1:]],
        "loglik": "loglik",
        "mean": "residual_mean",
        "variance": "residual_variance",
        "diagnostics": list(Diagnostics._fields),
        "limit": RESIDUAL_LIMIT,
    }


def _all_numeric_columns(year: Year) -> list[str]:
    return [str(name) for own in _numeric_columns(year).values() for name in np.ravel(own)]


def in_batches(rows: Ints) -> list[Ints]:
    """So many stocks' windows stay in the processor's cache, and threads can share the batches."""
    return np.array_split(rows, max(1, math.ceil(len(rows) / _STOCKS_IN_A_BATCH)))


def due_models(year: Year) -> pd.DataFrame:
    """The year's stored models whose window still stands, and a new row for each other member."""
    data, periods = year.data, year.periods
    months = pd.DataFrame(
        {
            "month": [period.month for period in periods],
            "window_start": data.dates[[period.window.start for period in periods]],
            "window_end": data.dates[[period.window.stop - 1 for period in periods]],
        }
    )
    new = _new_models(year, months)
    if year.stored is None:
        return new
    stored = year.stored.merge(months[["month", "window_end"]])
    was_short = stored["status"] == "too_few_observations"
    has_enough = new["n_observations"] >= least_observations(data, year.method)
    # The first of these wins. A stock whose history has arrived since need not wait a month.
    table = pd.concat([stored[~was_short], new[has_enough], stored[was_short], new])
    keys = ["month", "ticker"]
    return table.drop_duplicates(keys).sort_values(keys, ignore_index=True)


def _new_models(year: Year, months: pd.DataFrame) -> pd.DataFrame:
    """A row for each member: pending, or with the reason why it cannot have a model."""
    data = year.data
    is_usable = ~np.isnan(data.returns)
    is_unchanged = data.quotes == UNCHANGED
    is_quoted = is_usable | (data.quotes != UNQUOTED)
    # A stock that was delisted before the window would have an empty row every month, for good.
    is_due = [
        (data.sector_codes[:, period.days] != OUTSIDE).any(axis=1)
        & is_quoted[:, period.window.start : period.days.stop].any(axis=1)
        for period in year.periods
    ]
    month, stock = np.nonzero(is_due)

    def count(mask: Mask) -> Ints:
        totals = [mask[:, period.window].sum(axis=1, dtype=np.int32) for period in year.periods]
        return np.array(totals, int)[month, stock]

    counts = count(is_usable)
    zero_shares = count(is_unchanged) / np.maximum(count(is_usable | is_unchanged), 1)
    table = months.iloc[month].reset_index(drop=True)
    table.insert(1, "ticker", data.tickers[stock])
    table = table.assign(n_observations=counts, status=PENDING, reason="", engine="")

    least = least_observations(data, year.method)
    is_short = counts < least
    table.loc[is_short, "status"] = "too_few_observations"
    table.loc[is_short, "reason"] = [
        f"{n} usable returns in the window, and {least} are needed" for n in counts[is_short]
    ]
    is_flat = zero_shares > year.method.quality.max_zero_share
    table.loc[is_flat, "status"] = "mostly_zero"
    table.loc[is_flat, "reason"] = [
        f"{share:.0%} of its returns in the window are zero" for share in zero_shares[is_flat]
    ]
    return table


@one_thread()
def remove_factors_stage(year: Year) -> pd.DataFrame:
    """The year's models: the stored ones as they are, and new ones with loadings only."""
    table = due_models(year)
    periods = by_period(year, table)
    count = sum(in_order(_regress, periods, year.method.volatility.jobs))
    _log.info("Ran %d regressions on the factors, for %d model periods.", count, len(periods))
    return updated(table, periods)


def _regress(models: Models) -> int:
    """Fill in the loadings of the pending rows, and say for how many that succeeded."""
    year, window, rows = models.year, models.period.window, models.rows
    pending = models.with_status(PENDING)
    if len(pending) == 0:
        return 0
    if year.data.use_components and np.isnan(rows["basis"]).all():
        members = pending[year.opening_members(rows["stock"][pending], models.period)]
        excess = without_extremes(year.excess(rows["stock"][members], window), year.fit_limit)
        # A return can be wild beside the stock's own moves, and not beside the market's.
        own = excess - pd.DataFrame(excess).mean().to_numpy()
        excess[np.isnan(without_extremes(own, year.fit_limit))] = np.nan
        count, most = year.method.factors.components, year.method.factors.max_components
        basis = np.column_stack(fit_components(excess, count, most))
        rows["basis"][members, : basis.shape[1]] = basis
    factors = models.factors(window)
    for batch in in_batches(pending):
        excess = year.excess(rows["stock"][batch], window)
        fit = limited_least_squares(excess, factors, year.fit_limit, year.has_mean)
        rows["intercept"][batch], loadings, rows["limit"][batch] = fit
        rows["loadings"][batch, : factors.shape[1]] = loadings
    failed = pending[np.isnan(rows["intercept"][pending])]
    rows["status"][failed] = "not_identified"
    rows["reason"][failed] = "its days cannot tell the factors apart"
    return len(pending) - len(failed)
