"""Geometry for the page's small inline charts, on a canvas of 100 by 100."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Line(NamedTuple):
    path: str
    reference: float
    """The height of the reference value."""
    low: float
    high: float


def line(values: pd.Series, reference: float, points: int, log: bool = False) -> Line | None:
    """An SVG path of up to so many points, broken at gaps. Its range includes `reference`."""
    if values.count() < 2:
        return None
    low, high = min(values.min(), reference), max(values.max(), reference)
    scale = np.log if log and low > 0 else np.asarray
    span = float(scale(high) - scale(low)) or 1.0
    heights = 96 - 92 * (scale(np.r_[values.to_numpy(), reference]) - scale(low)) / span
    rows = np.unique(np.linspace(0, len(values) - 1, points).round().astype(int))
    steps, pen = [], "M"
    for row, y in zip(rows.tolist(), heights[rows].tolist(), strict=True):
        if y == y:
            steps.append(f"{pen}{100 * row / (len(values) - 1):.1f} {y:.0f}")
        pen = "L" if y == y else "M"
    return Line("".join(steps), round(float(heights[-1]), 1), low, high)


def positions(dates: pd.Index, marks: pd.Series) -> list[float]:
    """Where dates fall along a line drawn over `dates`."""
    return [round(100 * int(dates.searchsorted(mark)) / (len(dates) - 1), 1) for mark in marks]
