"""Geometry for the drawing of the direct links: sectors on a ring around (0, 0)."""

import math
import textwrap
from typing import NamedTuple

import pandas as pd

_RADIUS = 135
_LINKS_PER_SECTOR = 2
# With more sectors than this, their names fit only if they point away from the centre.
_MOST_UPRIGHT = 14


class Node(NamedTuple):
    name: str
    x: float
    y: float
    lines: list[str]
    """The name, wrapped or shortened to fit."""
    anchor: str
    transform: str
    """Where the name goes."""


class Edge(NamedTuple):
    first: str
    second: str
    partial: float
    path: str
    strength: float
    """As a share of the strongest link's."""


class Network(NamedTuple):
    nodes: list[Node]
    edges: list[Edge]
    is_crowded: bool


def network(sectors: list[str], links: pd.DataFrame) -> Network:
    """`links` come strongest first. The weakest are left out where they would hide the rest."""
    drawn = links.head(_LINKS_PER_SECTOR * len(sectors))
    is_crowded = len(sectors) > _MOST_UPRIGHT
    nodes = {
        name: _node(name, 2 * math.pi * place / len(sectors), is_crowded)
        for place, name in enumerate(_ring_order(sectors, drawn))
    }
    edges, strongest = [], drawn["partial"].abs().max()
    for first, second, partial in drawn[["first", "second", "partial"]].to_numpy()[::-1]:
        a, b = nodes[first], nodes[second]
        path = f"M{a.x} {a.y}Q{0.3 * (a.x + b.x):.1f} {0.3 * (a.y + b.y):.1f} {b.x} {b.y}"
        edges.append(Edge(first, second, partial, path, abs(partial) / strongest))
    return Network(list(nodes.values()), edges, is_crowded)


def _ring_order(sectors: list[str], links: pd.DataFrame) -> list[str]:
    """Join chains end to end, strongest link first, so that strong links join neighbours."""
    chains = [[name] for name in sectors]
    for first, second in links[["first", "second"]].to_numpy():
        left, right = (next(c for c in chains if name in c) for name in (first, second))
        if left is right or first not in (left[0], left[-1]) or second not in (right[0], right[-1]):
            continue
        chains = [chain for chain in chains if chain is not left and chain is not right]
        joined = (left if left[-1] == first else left[::-1]) + (
            right if right[0] == second else right[::-1]
        )
        chains.insert(0, joined)
    return [name for chain in chains for name in chain]


def _node(name: str, angle: float, is_crowded: bool) -> Node:
    right, down = math.sin(angle), -math.cos(angle)
    x, y = round(_RADIUS * right, 1), round(_RADIUS * down, 1)
    if is_crowded:
        turn = math.degrees(angle) + (-90 if right >= 0 else 90)
        transform = f"translate({x + 8 * right:.1f} {y + 8 * down:.1f}) rotate({turn:.0f})"
        lines = [name if len(name) <= 11 else f"{name[:10]}…"]
        return Node(name, x, y, lines, "start" if right >= 0 else "end", transform)
    lines = textwrap.wrap(name, 14, max_lines=2, placeholder="…")
    anchor = "middle" if abs(right) < 0.1 else "start" if right > 0 else "end"
    lift = 7 * (len(lines) - 1)
    transform = f"translate({x + 12 * right:.1f} {y + (17 + lift) * down - lift:.1f})"
    return Node(name, x, y, lines, anchor, transform)
