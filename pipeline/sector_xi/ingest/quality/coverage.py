"""Days on which too few of the expected stocks have a price."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.findings import Finding

# A member is expected until it has had no price for so many rows; then it counts as delisted.
_EXPECTED_FOR = 10


def thin_days(priced: Mask, member: Mask, dates: pd.Index, least: float) -> list[Finding]:
    expected = priced.copy(order="K")
    for lag in range(1, _EXPECTED_FOR + 1):
        expected[lag:] |= priced[:-lag]
    have, want = (priced & member).sum(axis=1), (expected & member).sum(axis=1)
    return [
        Finding(
            "low_coverage",
            "held_back",
            f"{dates[row]:%Y-%m-%d} is held back: {have[row]} of {want[row]} expected stocks have "
            f"a price, under quality.min_coverage ({least:.0%}).",
            date=dates[row],
            end=dates[row],
            value=have[row] / want[row],
        )
        for row in np.flatnonzero(have < least * want - 1e-9).tolist()
    ]
