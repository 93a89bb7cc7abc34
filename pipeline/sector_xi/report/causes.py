"""What kind of day a row of the index was, in plain words."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import pandas as pd

Kind = Literal["rose", "fell", "one_stock", "apart", "quiet", "none"]

_MOSTLY_TOGETHER = 1 / 2
_MOSTLY_ONE_STOCK = 1 / 3
_JUMP_SIGMAS = 3.0


class Cause(NamedTuple):
    kind: Kind
    label: str
    """For a table's cell, such as `fell as one`."""
    clause: str
    """To follow a name and its level in a sentence, with the figure that shows it."""


def cause_of(row: "Mapping[Any, Any] | pd.Series[Any]") -> Cause:
    """Say what made a level: the stocks moving as one, one stock, or many moving apart.

    Since ``level² = move² + dispersion²``, the common move has the share ``move² / level²``. The
    stocks *rose* or *fell as one* if that is at least half. *One stock jumped* if its share is
    the larger of the two, and at least a third of the way from an equal share to the whole.
    Otherwise *many moved apart*. A level under 1 is *quiet*, unless that one stock's surprise
    was three standard deviations or more.

    Parameters
    ----------
    row : mapping or Series
        A row of the index, or of a portfolio, with `level`, `move`, `top_share` and `n_stocks`.
        With `top_ticker`, the stock is named.

    Returns
    -------
    Cause
        `kind` for programs, a short `label`, and a `clause` for a sentence.

    Examples
    --------
    >>> row = {"level": 2.0, "move": -1.8, "top_share": 0.1, "n_stocks": 25}
    >>> cause_of(row).label
    'fell as one'
    >>> cause_of(row | {"move": 0.3, "top_share": 0.9, "top_ticker": "ABC"}).clause
    'one stock jumped, and ABC alone makes up 90% of it'
    """
    level, n = row["level"], row["n_stocks"]
    if pd.isna(level):
        return Cause("none", "no value", "it has no value")
    together, top = (row["move"] / level) ** 2 if level else 0.0, row["top_share"]
    one_stock_leads = top >= together and top >= 1 / n + _MOSTLY_ONE_STOCK * (1 - 1 / n)
    if one_stock_leads and (level >= 1 or level * math.sqrt(top * n) >= _JUMP_SIGMAS):
        ticker = row.get("top_ticker")
        if pd.isna(ticker):
            clause = f"one stock jumped, and makes up {top:.0%} of it"
            return Cause("one_stock", "one stock", clause)
        clause = f"one stock jumped, and {ticker} alone makes up {top:.0%} of it"
        return Cause("one_stock", f"one stock: {ticker}", clause)
    if level < 1:
        return Cause("quiet", "quiet", "its stocks moved less than expected")
    if together >= _MOSTLY_TOGETHER:
        way: Kind = "rose" if row["move"] > 0 else "fell"
        clause = f"its stocks {way} as one, and that common move makes up {together:.0%} of it"
        return Cause(way, f"{way} as one", clause)
    return Cause("apart", "many moved apart", "many stocks moved apart, and none dominates")


def with_causes(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's `kind`, and its label as `cause`."""
    causes = [cause_of(row) for row in rows.to_dict("records")]
    return rows.assign(
        kind=pd.array([cause.kind for cause in causes], "str"),
        cause=pd.array([cause.label for cause in causes], "str"),
    )
