"""The days on which a stock's variance still rests on a doubtful or missing return."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.errors import name_some
from sector_xi.findings import Finding


def disturbed_variances(
    usable: pd.DataFrame, member: Mask, is_old: Mask, findings: list[Finding], lags: int
) -> list[Finding]:
    """A note for each day within `lags` days after a flagged return or a gap.

    `is_old` marks the stocks that traded before the first row.
    """
    present = usable.to_numpy()
    doubtful = ~present & (np.logical_or.accumulate(present) | is_old)
    for finding in findings:
        if finding.action == "flagged":
            days = usable.index.slice_indexer(finding.date, finding.end)
            doubtful[days, usable.columns.get_loc(finding.ticker)] = True
    disturbed = np.zeros_like(doubtful)
    for lag in range(1, lags + 1):
        disturbed[lag:] |= doubtful[:-lag]
    disturbed &= present & member
    notes = []
    tickers = usable.columns.to_numpy()
    for row in np.flatnonzero(disturbed.any(axis=1)).tolist():
        day, names = usable.index[row], name_some(tickers[disturbed[row]])
        message = f"On {day:%Y-%m-%d} the variance of {names} follows a flagged or missing return."
        notes.append(Finding("disturbed_variance", "note", message, None, day, day))
    return notes
