"""Stretches of consecutive days in a mask of dates by tickers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.findings import Action, Finding
from sector_xi.frequency import span


def runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch of True in one series."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def describe_runs(mask: pd.DataFrame, kind: str, action: Action, problem: str) -> list[Finding]:
    """One finding for each ticker's stretch."""
    values = mask.to_numpy()
    return [
        describe_run(mask.index[start:stop], mask.columns[column], kind, action, problem)
        for column in np.flatnonzero(values.any(axis=0)).tolist()
        for start, stop in runs(values[:, column])
    ]


def describe_run(days: pd.Index, ticker: str, kind: str, action: Action, problem: str) -> Finding:
    """The finding for one stretch of a ticker's `days`."""
    when = f"on {days[0]:%Y-%m-%d}"
    if len(days) > 1:
        when = f"on {len(days)} days from {span(days)}"
    return Finding(
        kind, action, f"{ticker} {when}: {problem}.", ticker, days[0], days[-1], len(days)
    )
