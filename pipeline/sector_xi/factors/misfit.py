"""Whether factor returns fit the stocks. Arrays hold a row for each day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.factors.outliers import fit_robustly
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


@dataclass(frozen=True)
class Misfit:
    """By day: the stocks' mean squared residual, in their usual variances, each capped."""

    losses: Floats
    """Under the factors in question, under those that the day's returns suggest, and under none."""

    @classmethod
    def of(cls, excess: Floats, factors: Floats, past: Floats, past_factors: Floats) -> "Misfit":
        """With each stock's loadings and usual variance from the `past` days."""
        past = _winsorised(past)
        share = np.mean(~np.isnan(past), axis=0)
        loadings = np.linalg.lstsq(past_factors, np.nan_to_num(past))[0] / share
        deviations = np.sqrt(np.nanmean((past - past_factors @ loadings) ** 2, axis=0)) + 1e-6
        best = fit_robustly(excess, loadings.T, deviations, rounds=2).residuals
        residuals = np.stack([excess - factors @ loadings, best, excess], axis=1)
        squares = np.minimum((residuals / deviations) ** 2, _LARGEST_SQUARE)
        return cls(np.nansum(squares, axis=2) / np.maximum(np.isfinite(squares).sum(axis=2), 1))

    def __getitem__(self, days: slice | Mask) -> "Misfit":
        return Misfit(self.losses[days])

    def __len__(self) -> int:
        return len(self.losses)

    @property
    def share(self) -> float:
        """Of all that factors could explain on these days, the part that the given ones miss."""
        given, best, without = self.losses.sum(axis=0)
        return float((given - best) / max(without - best, 1e-9))

    @property
    def inflation(self) -> float:
        """How much larger the squared residuals are than they need be, as a share."""
        return float(np.mean(self.losses[:, 0] / np.maximum(self.losses[:, 1], 1e-9)) - 1)

    def wrong_days(self, usual: "Misfit", stocks: int, is_narrow: bool) -> Mask:
        """A few single days that fit far worse than `usual`, or else all if any stretch does."""
        is_wrong = self._wrong_stretches(1, usual, stocks, is_narrow)
        rest = self[~is_wrong]
        is_whole = is_wrong.sum() > _MOST_SINGLE_DAYS or any(
            rest._wrong_stretches(min(length, len(rest)), usual, stocks, is_narrow).any()
            for length in (5, _MONTH)
            if len(rest)
        )
        return is_wrong | is_whole

    def _wrong_stretches(self, length: int, usual: "Misfit", stocks: int, is_narrow: bool) -> Mask:
        # Right factors on the S&P 500 reach twice the usual inflation in a month, and a sixteenth
        # of its stocks 2.6 times. Shorter stretches stray further.
        noise = (_MONTH / length) ** 0.75
        times_usual = 1 + (_MOST_EXCESS + _EXCESS_OF_FEW / stocks) * noise
        most_inflation = max(_LEAST_INFLATION * noise**0.5, times_usual * usual.inflation)
        # The own move of one or two sectors looks like a missed factor.
        most_share = 2 * usual.share + _MOST_MORE_MISSED + is_narrow * _MISSED_IN_A_SECTOR * noise
        windows = np.lib.stride_tricks.sliding_window_view(self.losses, length, axis=0)
        given, best, without = windows.transpose(1, 0, 2)
        inflation = np.mean(given / np.maximum(best, 1e-9), axis=1) - 1
        share = (given - best).sum(axis=1) / np.maximum((without - best).sum(axis=1), 1e-9)
        is_missed = share > most_share + _MISSED_IN_A_DAY / length**0.5
        # In a calm month even useless factors inflate little.
        is_useless = (length >= _MONTH / 2) & (share > max(0.9, most_share + 0.3))
        return np.asarray((inflation > most_inflation) & is_missed | is_useless)


def explained_share(series: Floats, factors: Floats) -> float:
    """The adjusted R² of a series on the factors, which a few wild days cannot move."""
    table = _winsorised(np.column_stack([series, factors]))
    table = table - table.mean(axis=0)
    rest = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    days, size = table.shape
    return float(
        1 - (rest @ rest) / max(table[:, 0] @ table[:, 0], 1e-30) * (days - 1) / (days - size)
    )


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
