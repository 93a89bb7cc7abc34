"""What kind of day a row of the index was, in plain words."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import pandas as pd

from sector_xi.report.wording import fixed, records

Kind = Literal["rose", "fell", "one_stock", "apart", "quiet", "none"]

_MOSTLY_TOGETHER = 1 / 2
_MOSTLY_ONE_STOCK = 1 / 3
# Among a few stocks, a third is no more than an equal share.
_TIMES_AN_EQUAL_SHARE = 1.6
_WORTH_NAMING = 1 / 5
_JUMP_SIGMAS = 3.0
_READ = ["level", "n_stocks", "move", "top_share", "top_ticker", "return", "top_return"]


class Cause(NamedTuple):
    kind: Kind
    label: str
    """For a table's cell, such as `fell as one`."""
    clause: str
    """To follow a name and its level in a sentence, with the figure that shows it."""


def cause_of(row: "Mapping[Any, Any] | pd.Series[Any]") -> Cause:
    """Say what made a level: the stocks moving as one, one stock, or many moving apart.

    Since ``level² = move² + dispersion²``, the common move has the share ``move² / level²``. The
    stocks moved *as one* if that is at least half. It was *one stock* if that makes up a third and
    1.6 times an equal share; where both hold, the larger share wins. Otherwise *many moved apart*.
    A level under 1 is *quiet*, unless that one stock's surprise was three standard deviations.

    Parameters
    ----------
    row : mapping or Series
        A row of the index, or of an industry, with `level`, `move`, `top_share`, `n_stocks` and
        `top_ticker`. With `return` and `top_return`, the words agree with those too.

    Returns
    -------
    Cause
        `kind` for programs, a short `label`, and a `clause` for a sentence.

    Examples
    --------
    >>> row = {"level": 2.0, "move": -1.8, "top_share": 0.1, "n_stocks": 25, "top_ticker": "ABC"}
    >>> cause_of(row).label, cause_of(row | {"return": 0.02}).label
    ('fell as one', 'lagged as one')
    >>> cause_of(row | {"move": 0.3, "top_share": 0.9, "top_return": -0.2}).clause
    'ABC (-20.0%) alone makes up 90% of it'
    """
    level, n, top = row["level"], row["n_stocks"], row["top_share"]
    if math.isnan(level):
        return Cause("none", "no value", "it has no value")
    is_quiet = round(level, 2) < 1
    together = (row["move"] / level) ** 2 if level else 0.0
    is_as_one = together >= _MOSTLY_TOGETHER
    dominates = top >= max(_MOSTLY_ONE_STOCK, _TIMES_AN_EQUAL_SHARE / n)
    is_one_stock = n == 1 or (dominates and (top >= together or not is_as_one))
    ticker = row.get("top_ticker")
    stock = ticker if isinstance(ticker, str) else "one of them"
    stock += f" ({fixed(row['top_return'], '+.1%')})" if "top_return" in row else ""

    has_jumped = level * math.sqrt(top * n) >= _JUMP_SIGMAS
    if is_one_stock and (has_jumped or not is_quiet):
        label = f"one stock: {ticker}" if isinstance(ticker, str) else "one stock"
        opening = "" if "top_return" in row else "one stock jumped, and "
        return Cause("one_stock", label, f"{opening}{stock} alone makes up {top:.0%} of it")
    if is_quiet:
        return Cause("quiet", "quiet", "its stocks moved less than expected")
    if is_as_one:
        return _as_one(row["move"], row.get("return"))
    leader = f", led by {stock} with {top:.0%} of it" if top >= _WORTH_NAMING else ""
    return Cause("apart", "many moved apart", f"many stocks moved apart{leader}")


def with_causes(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's `kind`, its label as `cause`, and its clause as `story`."""
    causes = [cause_of(row) for row in records(rows.filter(_READ))]
    return rows.join(pd.DataFrame(causes, rows.index, ["kind", "cause", "story"], dtype="str"))


def _as_one(move: float, mean_return: float | None) -> Cause:
    """The move is net of the factors, so on a wild day it may go against the return."""
    kind: Kind = "rose" if move > 0 else "fell"
    if mean_return is None:
        return Cause(kind, f"{kind} as one", f"its stocks {kind} as one, net of the factors")
    if round(mean_return, 3) * move > 0:
        return Cause(kind, f"{kind} as one", f"its stocks {kind} as one")
    verb, side = ("held up", "ahead of") if move > 0 else ("lagged", "behind")
    return Cause(kind, f"{verb} as one", f"its stocks {verb} as one, {side} the factors")
