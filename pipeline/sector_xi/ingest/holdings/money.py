"""Holdings' amounts in one currency."""

import re

import numpy as np
import pandas as pd

from sector_xi.errors import InputError
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.dating import sets_of
from sector_xi.ingest.holdings.labels import PRICE, is_whole, labels
from sector_xi.ingest.holdings.securities import currencies
from sector_xi.ingest.holdings.weights import (
    PRODUCT_TOLERANCE,
    Weights,
    market_values,
    says_percent,
)

_MOSTLY = 0.9
_UNITS = {r"\b(mm|mn|mio|millions?)\b|[$€£]m\b": 1e6, r"\b(x?1?,?000s?|thousands?)\b|[$€£]k\b": 1e3}


def in_one_currency(rows: Rows, weights: Weights, statement: Rows) -> tuple[pd.Series, pd.Series]:
    """Amounts in the account's currency, and the currencies of those that could not be converted.

    A value that is the quantity times the price is in the currency of the price. `statement` still
    has the rows of totals.
    """
    values = weights.of(rows)
    codes = currencies(rows)
    heading = rows.header[weights.columns[0]] if weights.columns else ""
    if not weights.is_money or codes[codes != ""].nunique() < 2 or words.names_currency(heading):
        return values, rows.text(None)
    products = rows.clues("quantities") * rows.clues(*PRICE)
    is_local = (values != 0) & np.isclose(values.abs(), products.abs(), rtol=PRODUCT_TOLERANCE)
    if codes[is_local & (codes != "")].nunique() < 2 and not words.has_word(heading, "local_value"):
        return values, rows.text(None)
    by_totals = codes.map(_rates_of_totals(statement, weights.columns[0])).astype(float)
    rates = rows.clues("rate_to_base").fillna(by_totals)
    return (values, codes) if rates[values.notna()].hasnans else (values * rates, rows.text(None))


def money(rows: Rows, weights: Weights, statement: Rows) -> pd.Series | None:
    """Each position's market value, where the file surely has money that goes with its weights."""
    if (found := weights if weights.is_money else market_values(rows)) is None:
        return None
    try:
        values, unconverted = in_one_currency(rows, found, statement)
    except InputError:
        return None
    column = found.columns[0]
    # An "exposure" or a "value" may well be in percent.
    is_vague = words.is_known(rows.header[column], "vague_value") and not rows.has("quantities")
    is_share = is_vague and values.groupby(sets_of(rows)).sum().map(is_whole).all()
    if is_share or says_percent(rows, column) or (unconverted != "").any():
        return None
    written = weights.of(rows)
    if found is not weights and (values := _behind(written, values, sets_of(rows))).isna().all():
        return None
    units = (size for mark, size in _UNITS.items() if re.search(mark, rows.header[column].lower()))
    return values.mask(written < 0, -values.abs()).fillna(0) * next(units, 1)


def _behind(weights: pd.Series, values: pd.Series, sets: pd.Series) -> pd.Series:
    """The values, with their gaps filled, if the weights are their rounded shares; else NaN."""
    sizes = pd.DataFrame({"weight": weights.abs(), "value": values.abs()}).fillna(0)
    totals = sizes.where(sizes.all(axis=1), axis=0).groupby(sets).transform("sum")
    scale = totals["value"] / totals["weight"]
    size = sizes["weight"]
    decimals = next((count for count in range(9) if np.allclose(size, size.round(count))), 9)
    agrees = np.isclose(sizes["value"] / scale, size, 2 * PRODUCT_TOLERANCE, 10.0**-decimals)
    is_behind = size[agrees].sum() > _MOSTLY * size.sum()
    return values.fillna(weights * scale) if is_behind else values * np.nan


def _rates_of_totals(rows: Rows, column: int) -> dict[str, float]:
    """A statement gives each currency's total twice: as it is, and in the account's currency."""
    codes = currencies(rows).tolist()
    totals = rows.clues(column).fillna(0).to_numpy()
    is_total = (labels(rows) == "").to_numpy() & (totals != 0)
    rates: dict[str, float] = {}
    for row in np.flatnonzero(~is_total[:-2] & is_total[1:-1] & is_total[2:]) + 1:
        if codes[row] != codes[row + 1]:
            rates |= {codes[row]: totals[row + 1] / totals[row], codes[row + 1]: 1.0}
    return rates
