"""Spoil a table at random: any block of its rows and columns, by any of a few operations."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

Operation = Callable[[pd.DataFrame, slice, slice, np.random.Generator], pd.DataFrame]


def _with_cells(table: pd.DataFrame, rows: slice, columns: slice, values) -> pd.DataFrame:
    table = table.copy()
    table.iloc[rows, columns] = values
    return table


def _shift(table, rows, columns, rng):
    moved = (
        table.shift(1) if rng.random() < 0.5 else table.iloc[:, np.roll(range(table.shape[1]), 1)]
    )
    return _with_cells(table, rows, columns, moved.iloc[rows, columns].to_numpy())


def _permute(table, rows, columns, rng):
    block = table.iloc[rows, columns].to_numpy()
    axis = int(block.shape[0] == 1 or (block.shape[1] > 1 and rng.random() < 0.7))
    return _with_cells(table, rows, columns, rng.permutation(block, axis=axis))


def _times(*factors: float) -> Operation:
    def operation(table, rows, columns, rng):
        block = table.iloc[rows, columns].to_numpy()
        return _with_cells(table, rows, columns, block * rng.choice(factors))

    return operation


def _repeat(table, rows, columns, rng):
    earlier = table.iloc[max(0, rows.start - int(rng.integers(1, 4))), columns].to_numpy()
    return _with_cells(table, rows, columns, np.tile(earlier, (rows.stop - rows.start, 1)))


def _drop(table, rows, columns, rng):
    way = rng.integers(3)
    if way == 0:
        return table.drop(table.index[rows])
    if way == 1:
        return table.drop(columns=table.columns[columns])
    return _with_cells(table, rows, columns, np.nan)


def _redate(table, rows, columns, rng):
    steps = [pd.offsets.BDay(-1), pd.offsets.BDay(), pd.DateOffset(days=-1), pd.DateOffset(years=1)]
    steps += [pd.DateOffset(years=-1), pd.DateOffset(years=32)]
    step = steps[rng.integers(len(steps))]
    dates = table.index.to_list()
    dates[rows] = [day + step for day in dates[rows]]
    return table.set_axis(pd.DatetimeIndex(dates, name="date"))


def _relabel(table, rows, columns, rng):
    names = table.columns.to_list()
    own = names[columns]
    is_rotated = len(own) > 1 and rng.random() < 0.7
    names[columns] = [*own[1:], own[0]] if is_rotated else [f"{name}X" for name in own]
    return table.set_axis(names, axis=1)


OPERATIONS: dict[str, Operation] = {
    "shift": _shift,
    "permute": _permute,
    "scale": _times(0.01, 0.5, 0.85, 1.15, 2, 100),
    "negate": _times(-1),
    "zero": _times(0),
    "repeat": _repeat,
    "drop": _drop,
    "redate": _redate,
    "relabel": _relabel,
}
_ON_A_LIST = ("shift", "permute", "repeat", "drop", "relabel")


def _stretch(size: int, rng: np.random.Generator, at_the_end: float) -> slice:
    """One, a few, many or all of so many."""
    length = min(size, int(rng.choice([1, rng.integers(2, 5), rng.integers(size) + 1, size])))
    start = size - length if rng.random() < at_the_end else int(rng.integers(size - length + 1))
    return slice(start, start + length)


def spoil_table(
    table: pd.DataFrame, rng: np.random.Generator, operations: Iterable[str] = OPERATIONS
) -> tuple[pd.DataFrame, str, str]:
    """The spoiled table, the operation, and its block. Most blocks reach the last row."""
    name = str(rng.choice(list(operations)))
    rows = _stretch(len(table), rng, at_the_end=0.7)
    columns = _stretch(table.shape[1], rng, at_the_end=0)
    block = f"rows {rows.start}:{rows.stop} of {len(table)}, columns {columns.start}:{columns.stop}"
    return OPERATIONS[name](table, rows, columns, rng), name, block


def spoil_list(sectors: pd.Series, rng: np.random.Generator) -> tuple[pd.Series, str, str]:
    """Likewise for a list of sectors, which has neither numbers nor dates."""
    name = str(rng.choice(_ON_A_LIST))
    rows = _stretch(len(sectors), rng, at_the_end=0)
    own = sectors.iloc[rows]
    spoiled = sectors.copy()
    if name == "drop":
        spoiled = sectors.drop(own.index)
    else:
        spoiled.iloc[rows] = {
            "shift": np.roll(sectors.to_numpy(), 1)[rows],
            "permute": rng.permutation(own.to_numpy()),
            "repeat": sectors.iloc[rows.start - 1],
            "relabel": (own + "s").to_numpy(),
        }[name]
    return spoiled, name, f"rows {rows.start}:{rows.stop} of {len(sectors)}"
