"""Check the data and arguments of an estimator, and keep the labels for messages."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError, name_some
from sector_xi.market.units import price_columns
from sector_xi.tables import as_frame, as_pandas

Data = pd.DataFrame | pd.Series | ArrayLike
Blocks = Iterable[Iterable[Hashable]] | Mapping[Any, Hashable] | pd.Series
CHUNK_CELLS = 500_000


@dataclass(frozen=True)
class Observations:
    values: Floats
    rows: pd.Index
    columns: pd.Index

    @staticmethod
    def of(y: Data, allow_prices: bool = False) -> "Observations":
        """Wrap the data, without a copy of floats. Prices are refused, as no independent draws."""
        y = as_pandas(y)
        if isinstance(y, pd.DataFrame | pd.Series | Mapping):
            frame = as_frame(y, "y")
            if not all(map(pd.api.types.is_numeric_dtype, set(frame.dtypes))):
                text = frame.select_dtypes(exclude=["number", "bool"]).columns
                raise InputError(f"Not numeric: column {name_some(text)}.")
            data = Observations(frame.to_numpy(dtype=float), frame.index, frame.columns)
        else:
            values = _floats(y, "y")
            values = values[:, None] if values.ndim == 1 else values
            if values.ndim != 2:
                raise InputError(f"y must have rows and columns, not {values.ndim} dimensions.")
            data = Observations(values, pd.RangeIndex(len(values)), pd.RangeIndex(values.shape[1]))
        if data.values.size == 0:
            raise InputError(f"y is empty: it has {data.n} rows and {data.p} columns.")
        if not allow_prices:
            data.refuse(
                price_columns(data.values, any_mean=True),
                "positive and close to the row before, as prices are. Pass returns. If these are "
                "the observations, subtract each column's mean first",
            )
        return data

    @property
    def n(self) -> int:
        return int(self.values.shape[0])

    @property
    def p(self) -> int:
        return int(self.values.shape[1])

    def refuse(self, faulty: Mask | np.bool_, problem: str) -> None:
        if faulty.any():
            noun = "Column" if faulty.sum() == 1 else "Columns"
            names = name_some(self.columns[np.flatnonzero(faulty)])
            raise InputError(f"{noun} {names}: {problem}.")

    def require_complete(self, estimator: str) -> None:
        self.refuse(np.isinf(self.values).any(axis=0), "an infinite value")
        problem = f"missing values, which {estimator} cannot take; mae and bae can"
        self.refuse(np.isnan(self.values).any(axis=0), problem)

    def chunks(self) -> Iterator[slice]:
        """Column ranges small enough that their temporaries do not matter."""
        width = max(1, CHUNK_CELLS // self.n)
        return (slice(first, first + width) for first in range(0, self.p, width))

    def positions(self, names: Iterable[Hashable], what: str) -> Ints:
        """Columns by label or, for whole numbers that are not labels, by position."""
        wanted = list(names)
        if self.columns.is_unique and all(name in self.columns for name in wanted):
            return np.array([self.columns.get_loc(name) for name in wanted], dtype=np.intp)
        unknown = [n for n in wanted if not (isinstance(n, Integral) and 0 <= int(n) < self.p)]
        if unknown:
            unknown = [name for name in unknown if name not in self.columns] or unknown
            raise InputError(f"{what} names no single column of y: {name_some(unknown)}.")
        return np.array(wanted, dtype=np.intp)

    def blocks(self, blocks: Blocks) -> dict[Hashable, Ints]:
        """Positions by block name, from lists of columns or a mapping to groups."""
        named: dict[Hashable, list[Hashable]] = {}
        if isinstance(blocks, Mapping | pd.Series):
            groups = {column: group for column, group in blocks.items() if pd.notna([group]).all()}
            self.refuse(~self.columns.isin(list(groups)), "no group in blocks")
            for column in self.columns:
                named.setdefault(groups[column], []).append(column)
        else:
            for number, block in enumerate(blocks):
                if isinstance(block, str) or not isinstance(block, Iterable):
                    raise InputError(f"Block {number} must be a list of columns, not {block!r}.")
                named[number] = list(block)
        if not named:
            raise InputError("blocks is empty.")
        found = {name: self.positions(block, f"Block {name}") for name, block in named.items()}
        # Where labels are numbers too, all blocks must mean the same by a number.
        together = self.positions(chain.from_iterable(named.values()), "blocks")
        if not np.array_equal(together, np.concatenate(list(found.values()))):
            raise InputError("Some blocks fit the labels of y, and others only its positions.")
        for name, positions in found.items():
            if not 0 < len(positions) == len(set(positions.tolist())):
                raise InputError(f"Block {name} is empty or names a column twice: {named[name]}.")
        return found

    def vector(self, given: Data, name: str) -> Floats:
        """One number for each column; a Series is matched by label."""
        given = pd.Series(given) if isinstance(given, dict) else given
        if isinstance(given, pd.Series) and self._goes_by_label(given.index):
            given = given.reindex(self.columns)
        values = _floats(given, name)
        if values.shape not in ((), (self.p,)):
            raise InputError(f"{name} must be one number or {self.p}, not shape {values.shape}.")
        values = np.broadcast_to(values, self.p).copy()
        self.refuse(~np.isfinite(values), f"{name} is missing or infinite")
        return values

    def matrix(self, given: Data, name: str) -> Floats:
        """A symmetric p x p matrix; a frame is matched by label."""
        if isinstance(given, pd.DataFrame) and self._goes_by_label(given.index):
            given = given.reindex(index=self.columns, columns=self.columns)
        values = _floats(given, name)
        if values.shape != (self.p, self.p):
            raise InputError(f"{name} must be {self.p} x {self.p}, not shape {values.shape}.")
        self.refuse(~np.isfinite(np.diag(values)), f"{name} is missing or infinite")
        scale = np.sqrt(np.abs(np.diag(values)))
        if not (np.abs(values - values.T) <= 1e-6 * np.outer(scale, scale)).all():
            raise InputError(f"{name} must be finite and symmetric.")
        return values

    def _goes_by_label(self, labels: pd.Index) -> bool:
        """Only unnamed columns, given other labels than their numbers, go by position."""
        is_unnamed = isinstance(self.columns, pd.RangeIndex)
        return not is_unnamed or bool(self.columns.isin(labels).all())


def _floats(given: Data, name: str) -> Floats:
    try:
        if isinstance(given, pd.DataFrame | pd.Series):
            return given.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(np.ma.asarray(given, float, order="K").filled(np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def check_fraction(value: float, name: str) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
