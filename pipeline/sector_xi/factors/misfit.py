"""Whether factor returns fit the stocks. Arrays hold a row for each day."""

from itertools import combinations

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.factors.provisional import fit_robustly
from sector_xi.frequency import span

_LARGEST_SQUARE = 25.0
_MOST_SHARED = 0.995
_MONTH = 21
_MOST_EXCESS = 1.3
_EXCESS_OF_FEW = 30
_MOST_MORE_MISSED = 0.2
_MISSED_IN_A_DAY = 0.5
_MISSED_IN_A_SECTOR = 2.0
# Less than this moves a level by under 7%.
_LEAST_INFLATION = 0.15
_MOST_SINGLE_DAYS = 3


def losses_and_implied(
    excess: Floats, factors: Floats, others: Floats, other_factors: Floats
) -> tuple[Floats, Floats]:
    """Judge some days with each stock's loadings and usual variance from `others`.

    The losses are the stocks' mean squared residual, each capped: under the given factors, under
    those that the day's returns imply, and under none. Those implied factors come second.
    """
    others = _winsorised(others)
    share = np.mean(~np.isnan(others), axis=0)
    loadings = np.linalg.lstsq(other_factors, np.nan_to_num(others))[0] / share
    deviations = np.sqrt(np.nanmean((others - other_factors @ loadings) ** 2, axis=0)) + 1e-6
    best = fit_robustly(excess, loadings.T, deviations, rounds=2)
    residuals = np.stack([excess - factors @ loadings, best.residuals, excess], axis=1)
    squares = np.minimum((residuals / deviations) ** 2, _LARGEST_SQUARE)
    losses = np.nansum(squares, axis=2) / np.maximum(np.isfinite(squares).sum(axis=2), 1)
    return losses, best.factors


def missed_share(losses: Floats) -> Floats:
    """Of all that factors could explain on these days, the part that the given ones miss."""
    given, best, without = losses.sum(axis=-2).T
    return np.asarray((given - best) / np.maximum(without - best, 1e-9))


def wrong_days(losses: Floats, usual: Floats, stocks: int, is_narrow: bool) -> Mask:
    """A few single days that fit far worse than `usual`, or else all if any stretch does."""

    def wrong_stretches(losses: Floats, length: int) -> Mask:
        # Right factors on the S&P 500 reach twice the usual inflation in a month, and a sixteenth
        # of its stocks 2.6 times. Shorter stretches stray further.
        noise = (_MONTH / length) ** 0.75
        times_usual = 1 + (_MOST_EXCESS + _EXCESS_OF_FEW / stocks) * noise
        most_inflation = np.maximum(_LEAST_INFLATION * noise**0.5, times_usual * _inflation(usual))
        # The own move of one or two sectors looks like a missed factor.
        most_share = 2 * missed_share(usual) + _MOST_MORE_MISSED
        most_share += is_narrow * _MISSED_IN_A_SECTOR * noise
        stretches = np.lib.stride_tricks.sliding_window_view(losses, (length, 3))[:, 0]
        share = missed_share(stretches)
        is_missed = share > most_share + _MISSED_IN_A_DAY / length**0.5
        # In a calm month even useless factors inflate little.
        is_useless = (length >= _MONTH / 2) & (share > np.maximum(0.9, most_share + 0.3))
        return np.asarray((_inflation(stretches) > most_inflation) & is_missed | is_useless)

    is_wrong = wrong_stretches(losses, 1)
    rest = losses[~is_wrong]
    if len(rest) == 0 or is_wrong.sum() > _MOST_SINGLE_DAYS:
        return np.ones(len(losses), bool)
    return is_wrong | any(wrong_stretches(rest, min(n, len(rest))).any() for n in (5, _MONTH))


def _inflation(losses: Floats) -> Floats:
    """How much larger the squared residuals are than they need be, as a share."""
    return np.asarray(np.mean(losses[..., 0] / np.maximum(losses[..., 1], 1e-9), axis=-1) - 1)


def mistakes(factors: pd.DataFrame) -> dict[str, Floats]:
    """What may have happened to the factors beside the market, and the table as it should be."""
    others = [str(name) for name in factors if name != "Mkt-RF"]
    mends = {}
    for names in [others, *([name] for name in others)] if others else []:
        for fault, lag in (("late", -1), ("early", 1)):
            mends[f"{' and '.join(names)} one row {fault}"] = factors[names].shift(lag).fillna(0.0)
    for one, other in combinations(others, 2):
        exchanged = factors[[other, one]].set_axis([one, other], axis=1)
        mends[f"{one} and {other} exchanged"] = exchanged
    return {fault: factors.assign(**mended).to_numpy() for fault, mended in mends.items()}


def closeness(factors: Floats, implied: Floats) -> Floats:
    """Fisher's z of each factor's correlation with the implied one, or 0 if that is negative."""
    one, other = (table - table.mean(axis=-2, keepdims=True) for table in (factors, implied))
    scale = np.linalg.norm(one, axis=-2) * np.linalg.norm(other, axis=-2)
    return np.asarray(np.arctanh(((one * other).sum(axis=-2) / (scale + 1e-30)).clip(0, 0.999)))


def explained_share(series: Floats, factors: Floats) -> float:
    """The mean adjusted R² of some series on the factors, which a few wild days cannot move."""
    series, factors = (np.nan_to_num(_winsorised(table)) for table in (series, factors))
    series, factors = (table - table.mean(axis=0) for table in (series, factors))
    rest = series - factors @ np.linalg.lstsq(factors, series)[0]
    unexplained = np.mean((rest**2).sum(axis=0) / np.maximum((series**2).sum(axis=0), 1e-30))
    days, size = factors.shape
    return float(1 - unexplained * (days - 1) / (days - size - 1))


def repeated_factors(factors: pd.DataFrame) -> str | None:
    """Why the factors cannot be told apart, if the others give one of them almost exactly."""
    table = factors.drop(columns="RF", errors="ignore").dropna()
    table = table.loc[:, table.std() > 0]
    if len(table) < _MONTH + table.shape[1] or table.shape[1] < 2:
        return None
    inverse = np.linalg.inv(table.corr().to_numpy() + 1e-9 * np.eye(table.shape[1]))
    repeated = table.columns[1 - 1 / np.diag(inverse) > _MOST_SHARED]
    if repeated.empty:
        return None
    return (
        f"The factors {' and '.join(map(str, repeated))} repeat one another from "
        f"{span(table.index)}, so their loadings would mean nothing. Leave one of them out with "
        "factors.columns."
    )


def _winsorised(values: Floats) -> Floats:
    largest = 8 * np.nanmean(np.abs(values), axis=0)
    return values.clip(-largest, largest)
