"""Geometry for the page's inline SVG: small line charts, and the ring of linked sectors."""

import math
import textwrap

import numpy as np
import pandas as pd

from sector_xi.report.wording import Row

_RADIUS = 135


def line(values: pd.Series, points: int, log: bool = False) -> Row | None:
    """A `path` of up to so many points on a canvas of 100 by 100, broken at gaps.

    It ranges from `low` to `high`, which include 1; that is at the height `reference`.
    """
    if values.count() < 2:
        return None
    low, high = min(values.min(), 1.0), max(values.max(), 1.0)
    scale = np.log if log and low > 0 else np.asarray
    span = float(scale(high) - scale(low)) or 1.0
    heights = 96 - 92 * (scale(np.r_[values.to_numpy(), 1.0]) - scale(low)) / span
    rows = np.unique(np.linspace(0, len(values) - 1, points).round().astype(int))
    steps, pen = [], "M"
    for row, y in zip(rows.tolist(), heights[rows].tolist(), strict=True):
        if y == y:
            steps.append(f"{pen}{100 * row / (len(values) - 1):.1f} {y:.0f}")
        pen = "L" if y == y else "M"
    return {"path": "".join(steps), "reference": heights[-1].round(1), "low": low, "high": high}


def ring(sectors: list[str], links: list[Row], is_crowded: bool) -> dict[str, Row]:
    """Each sector's `x` and `y` around (0, 0), and its label. `links` come strongest first."""
    # Chains are joined end to end, so that strong links join neighbours.
    chains = [[name] for name in sectors]
    for first, second in ((link["first"], link["second"]) for link in links):
        left, right = (next(chain for chain in chains if name in chain) for name in (first, second))
        head = left if left[-1] == first else left[::-1]
        tail = right if right[0] == second else right[::-1]
        if left != right and head[-1] == first and tail[0] == second:
            chains = [head + tail, *(chain for chain in chains if chain not in (left, right))]
    names = [name for chain in chains for name in chain]
    step = 2 * math.pi / len(names)
    return {name: _node(name, place * step, is_crowded) for place, name in enumerate(names)}


def _node(name: str, angle: float, is_crowded: bool) -> Row:
    """In a crowded ring, names fit only if they are short and point away from the centre."""
    right, down = math.sin(angle), -math.cos(angle)
    x, y = round(_RADIUS * right, 1), round(_RADIUS * down, 1)
    anchor = "start" if right >= 0 else "end"
    if is_crowded:
        lines = [name if len(name) <= 11 else f"{name[:10]}…"]
        turn = math.degrees(angle) + (-90 if right >= 0 else 90)
        transform = f"translate({x + 8 * right:.1f} {y + 8 * down:.1f}) rotate({turn:.0f})"
    else:
        lines = textwrap.wrap(name, 14, max_lines=2, placeholder="…")
        anchor = "middle" if abs(right) < 0.1 else anchor
        lift = 7 * (len(lines) - 1)
        transform = f"translate({x + 12 * right:.1f} {y + (17 + lift) * down - lift:.1f})"
    return {"x": x, "y": y, "lines": lines, "anchor": anchor, "transform": transform}
