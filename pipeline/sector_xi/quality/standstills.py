"""A block of stocks that repeat yesterday's price: a padded holiday, or a stuck feed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Mask
from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.quality.surges import USUAL_OVER, beyond_chance, usual_share
from sector_xi.record.usual import STEP, past_year

# On real days at most 3.6% of the S&P 500, and 19% of one sector, close exactly unchanged.
_SHARE_OF_MARKET = 0.05
_SHARE_OF_SECTOR = 0.3
_LEAST_STOCKS = 3
_TIMES_USUAL = 2
_YEAR = 252
_ONE_TICK = 1.75
# A stock that is unchanged on fewer of its days than this counts as liquid.
_LIQUID_BELOW = 0.05
MEMORY = USUAL_OVER + _YEAR + STEP + 1
"""No earlier row has any effect on a day, without hindsight."""


def standstills(
    returns: pd.DataFrame, sector_codes: NDArray[np.int16], hindsight: bool
) -> tuple[Mask, list[Finding]]:
    """The zeros of each block, and the returns after them, which span two days."""
    values = returns.to_numpy()
    zero, quoted = values == 0, ~np.isnan(values)
    member = sector_codes >= 0
    still = _blocks(zero & member, quoted & member, _SHARE_OF_MARKET, hindsight)
    # Thinly traded stocks would hide a block among the others.
    liquid = member & _liquid(zero, quoted)
    still |= _blocks(zero & liquid, quoted & liquid, _SHARE_OF_MARKET, hindsight)
    for code in range(sector_codes.max(initial=-1) + 1):
        stocks = np.flatnonzero((sector_codes == code).any(axis=0))
        inside = sector_codes[:, stocks] == code
        still[:, stocks] |= _blocks(
            zero[:, stocks] & inside, quoted[:, stocks] & inside, _SHARE_OF_SECTOR, hindsight
        )
    for row in np.flatnonzero(still.any(axis=1)).tolist():
        still[row] &= not _is_quiet_day(values[: row + 1], still[row], member[row])
    findings = []
    for row in np.flatnonzero(still.any(axis=1)).tolist():
        day, tickers = returns.index[row], returns.columns[still[row]]
        message = (
            f"On {day:%Y-%m-%d}, {len(tickers)} stocks repeat the price of the day before, far "
            f"more than is usual for them ({name_some(tickers, 5)}). That is a padded holiday or "
            "a stuck feed, so they have no return on that day or the next."
        )
        # Dated to the next day too, once there is one.
        end = returns.index[min(row + 1, len(returns) - 1)]
        findings.append(Finding("standstill", "warning", message, None, day, end, len(tickers)))
    still[1:] |= still[:-1].copy()
    return still, findings


def _is_quiet_day(returns: Floats, unchanged: Mask, member: Mask) -> bool:
    """Whether about as many stocks moved by one tick on the last day as did not move at all.

    A stock's tick is taken to be the smallest step that it made in the year before.
    """
    sizes = np.abs(returns[-_YEAR:])
    steps = np.where(sizes[:-1] > 0, sizes[:-1], np.inf)
    tick = steps.min(axis=0, initial=np.inf)
    # A fine tick is seldom the whole of a day's move, and the smallest step then says nothing.
    has_coarse_ticks = (sizes[:-1] == 0).any(axis=0) & np.isfinite(tick)
    by_one_tick = member & has_coarse_ticks & (sizes[-1] > 0) & (sizes[-1] < _ONE_TICK * tick)
    moved = member & (sizes[-1] > 0)
    return bool(by_one_tick.sum() >= max(unchanged.sum() / 2, moved.sum() / 3, 1))


def _blocks(zero: Mask, quoted: Mask, least_share: float, hindsight: bool) -> Mask:
    affected, total = zero.sum(axis=1), quoted.sum(axis=1)
    suspect = (affected >= _LEAST_STOCKS) & (affected >= least_share * total)
    usual = usual_share(affected, total, suspect, hindsight)
    # Quiet days leave more prices unchanged, so chance alone is too low a bar.
    far_beyond = affected >= np.minimum(_TIMES_USUAL * usual + least_share, 1) * total
    blocks: Mask = zero & (far_beyond & beyond_chance(affected, total, usual))[:, None]
    return blocks


def _liquid(zero: Mask, quoted: Mask) -> Mask:
    """Judged afresh each month, on the year before it."""
    seen = past_year(quoted)
    liquid = (past_year(zero) < _LIQUID_BELOW * seen) & (seen >= _YEAR // 2)
    return np.asarray(liquid.repeat(STEP, axis=0)[: len(zero)])
