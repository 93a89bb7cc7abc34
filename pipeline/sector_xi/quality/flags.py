"""Returns that look like data faults but may be real, and so stay in the index."""

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.market.corrections import correction_line

_SPLITS = ((3, 2), (5, 3), (2, 1), (5, 2), *((n, 1) for n in (3, 4, 5, 6, 7, 8, 10, 15, 20, 50)))
_NEAR_SPLIT = 0.05
_SPIKE = np.log(1.25)
_REVERSED_WITHIN = 0.15


def flag_returns(returns: pd.DataFrame) -> list[Finding]:
    """Spikes reversed the next day, and jumps near a split ratio."""
    values = returns.to_numpy().T
    findings, explained = [], set()
    large = (values > np.expm1(_SPIKE)) | ((values < np.expm1(-_SPIKE)) & (values > -1))
    for column, row in zip(*np.nonzero(large), strict=True):
        if (column, row) in explained:
            continue
        pair = values[column, row : row + 2]
        move, round_trip = np.log1p(pair[0]), abs(np.log(max(np.prod(1 + pair), 1e-12)))
        undone = bool(len(pair) == 2 and round_trip < _REVERSED_WITHIN * abs(move))
        split = min(_SPLITS, key=lambda ratio: abs(np.log(ratio[0] / ratio[1]) - abs(move)))
        if undone:
            kind, problem = "reversed_spike", "reversed the next day"
        elif abs(np.log(split[0] / split[1]) - abs(move)) < _NEAR_SPLIT:
            kind, problem = "split_like_jump", f"near the split ratio {split[0]}:{split[1]}"
        else:
            continue
        ticker, day = returns.columns[column], returns.index[row]
        days = zip(returns.index[row : row + 1 + undone], pair, strict=False)
        lines = "\n".join(correction_line(ticker, when, value, problem) for when, value in days)
        message = f"{ticker} {pair[0]:+.1%} on {day:%Y-%m-%d}: {problem}."
        end = returns.index[row + undone]
        findings.append(Finding(kind, "flagged", message, ticker, day, end, pair[0], lines))
        if undone:
            explained.add((column, row + 1))
    return findings
