"""Stretches of consecutive days in a mask of dates by tickers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.findings import Finding
from sector_xi.frequency import span


class Fault(NamedTuple):
    """Days in a row on which one stock's returns are left out."""

    kind: str
    ticker: str
    problem: str
    days: pd.Index

    def finding(self) -> Finding:
        days = self.days
        when = f"{len(days)} days from {span(days)}" if len(days) > 1 else f"{days[0]:%Y-%m-%d}"
        message = f"{self.ticker} on {when}: {self.problem}."
        return Finding(self.kind, "left_out", message, self.ticker, days[0], days[-1], len(days))


def runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch of True in one series."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def faults_in(mask: pd.DataFrame, kind: str, problem: str) -> list[Fault]:
    """One for each ticker's stretch."""
    values = mask.to_numpy()
    return [
        Fault(kind, mask.columns[column], problem, mask.index[start:stop])
        for column in np.flatnonzero(values.any(axis=0)).tolist()
        for start, stop in runs(values[:, column])
    ]
