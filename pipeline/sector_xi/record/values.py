"""Merge delivered numbers into recorded ones: they replace them, and what is lacking is kept."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.frequency import PERIOD_CODES, Frequency, infer_frequency
from sector_xi.ingest.returns import RECENT_CLOSES
from sector_xi.market.grid import Grid
from sector_xi.market.units import FINEST, largest_error, rounding_error
from sector_xi.market.yearly import by_year
from sector_xi.record.record import Record

# So many binary places make one value clearly the better of two that agree within rounding.
_CLEARLY_FINER = 3
_NOISE = 2 * 2.0**-FINEST
_FACTOR_NOISE = 1e-7


class MergedReturns(NamedTuple):
    returns: Grid
    precision: Grid
    revised: pd.DataFrame
    """`date`, `name`, `before`, `after`: beyond rounding, or filling a gap on a final day."""
    compared: int
    """How many returns were both recorded and delivered."""
    changed_days: pd.DatetimeIndex


def merge_returns(
    recorded: Record, delivered: Record, final_until: pd.Timestamp | None, verbatim: bool
) -> MergedReturns:
    """Two values that differ by rounding alone are one value, and the record keeps its own.

    Otherwise every dividend would rewrite a stock's whole history. The delivered value is taken
    all the same with `verbatim`, and on a day that is not final unless it is the coarser one.
    """
    own_days = delivered.returns.dates
    days = _recorded_stamps(own_days, recorded.returns.dates, recorded.frequency)
    dates = recorded.returns.dates.union(pd.DatetimeIndex(days)).rename("date")
    tickers = recorded.returns.tickers.union(delivered.returns.tickers)
    returns = recorded.returns.on(dates).among(tickers)
    precision = recorded.precision.on(dates).among(tickers)
    rows_of = dict(by_year(dates))
    revisions, changed, compared = [_no_revisions()], dates[:0], 0
    for year, rows in by_year(days):
        whole, given = dates[rows_of[year]], own_days[rows]
        alive = returns.tickers_during(whole).union(delivered.returns.tickers_during(given))
        values, places = (g.frame(whole, alive).to_numpy(copy=True) for g in (returns, precision))
        new = delivered.returns.frame(given, alive).to_numpy()
        positions = whole.get_indexer(days[rows])
        old = values[positions]
        compared += int(np.count_nonzero(~np.isnan(new) & ~np.isnan(old)))
        differs = np.nonzero(~np.isnan(new) & (old != new))
        row, column = positions[differs[0]], differs[1]
        before, after = old[differs], new[differs]
        old_places = places[row, column]
        new_places = delivered.precision.frame(given, alive).to_numpy()[differs]

        difference = np.abs(after - before)
        revised = ~(difference <= largest_error(old_places) + largest_error(new_places))
        is_open = (whole > (final_until or pd.Timestamp.min))[row]
        taken = revised | verbatim | (new_places >= old_places + _CLEARLY_FINER)
        taken |= is_open & (new_places > old_places)
        taken |= is_open & (new_places == old_places) & (difference > _NOISE)
        revised &= ~(is_open & np.isnan(before))
        cells = {"date": whole[row[revised]], "name": alive[column[revised]]}
        revisions.append(pd.DataFrame(cells).assign(before=before[revised], after=after[revised]))
        if taken.any():
            values[row[taken], column[taken]] = after[taken]
            places[row[taken], column[taken]] = new_places[taken]
            returns = returns.with_years(pd.DataFrame(values, whole, alive, copy=False))
            precision = precision.with_years(pd.DataFrame(places, whole, alive, copy=False))
            changed = changed.union(whole[np.unique(row[taken])])
    table = pd.concat(revisions, ignore_index=True)
    return MergedReturns(returns, precision, table, compared, changed)


def _no_revisions() -> pd.DataFrame:
    days = pd.DatetimeIndex([]).as_unit("ns")
    return pd.DataFrame({"date": days, "name": "", "before": 0.0, "after": 0.0})


def merge_factors(
    recorded: pd.DataFrame | None, delivered: pd.DataFrame | None, used_until: pd.Timestamp
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """The delivered factors on all known days, and the used values that it revises."""
    unrevised = _no_revisions().assign(deviation=0.0)
    if recorded is None or delivered is None:
        return delivered, unrevised
    frequency = infer_frequency(recorded.index)
    if len(delivered) > 2 and infer_frequency(delivered.index) != frequency:
        return delivered, unrevised
    delivered = delivered.set_axis(_recorded_stamps(delivered.index, recorded.index, frequency))
    # Rows that were held may have had wrong dates, and must not outlast the right file.
    is_replaced = (recorded.index > used_until) & (recorded.index >= delivered.index[0])
    recorded = recorded[~is_replaced].reindex(columns=delivered.columns).dropna(how="all")
    merged = delivered.combine_first(recorded)[delivered.columns].rename_axis("date")
    if "RF" in recorded and recorded["RF"].isna().all():
        # The recorded days were computed without a rate, and must not lose their factors for it.
        merged["RF"] = merged["RF"].mask(merged.index < delivered.index[0], 0.0)
    if recorded.empty:
        return merged, unrevised

    within = merged.loc[recorded.index[0] : recorded.index[-1]]
    before, after = recorded.reindex(within.index).to_numpy(), within.to_numpy()
    # Two vintages that are rounded alike differ by a whole step only where one was revised.
    rounding = np.maximum(rounding_error(before), rounding_error(delivered.to_numpy()))
    revised = ~(np.abs(after - before) <= rounding + _FACTOR_NOISE) & ~np.isnan(after)
    row, column = np.nonzero(revised & recorded.notna().any().to_numpy())
    changes = {
        "date": within.index[row],
        "name": within.columns[column],
        "before": before[row, column],
        "after": after[row, column],
        "deviation": recorded.std().to_numpy()[column],
    }
    return merged, pd.DataFrame(changes)


def merge_closes(
    recorded: pd.DataFrame | None, delivered: pd.DataFrame | None
) -> pd.DataFrame | None:
    """The last days' closes, each as it was last delivered."""
    if delivered is None:
        return None
    both = pd.concat([recorded, delivered]).groupby(level=0).last().dropna(how="all")
    return both.iloc[-RECENT_CLOSES:].dropna(axis=1, how="all").rename_axis("date")


def merge_proxies(
    recorded: pd.DataFrame | None, delivered: pd.DataFrame | None
) -> pd.DataFrame | None:
    """The style funds' returns on all known days."""
    if recorded is None or delivered is None:
        return recorded if delivered is None else delivered
    # A fund that is absent tonight stays; a wholly different set replaces the old one.
    if recorded.columns.intersection(delivered.columns).empty:
        return delivered
    same = (delivered - recorded.reindex_like(delivered)).abs() <= _NOISE
    return delivered.mask(same).combine_first(recorded).sort_index(axis=1)


def _recorded_stamps(days: pd.Index, recorded: pd.Index, frequency: Frequency) -> pd.Index:
    """A week or month keeps the date under which it was first recorded."""
    if frequency == "daily":
        return days
    code = PERIOD_CODES[frequency]
    known = pd.Series(recorded, pd.DatetimeIndex(recorded).to_period(code))
    stamps = known[~known.index.duplicated()].reindex(pd.DatetimeIndex(days).to_period(code))
    return pd.DatetimeIndex(np.where(stamps.isna(), days, stamps))
