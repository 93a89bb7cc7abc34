"""Choose what stands for the weights, and find the market values behind them in one currency."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.listings import currencies
from sector_xi.ingest.holdings.positions import PRICE, is_whole, labels, sets_of
from sector_xi.market.names import CASH, key

_FEWEST_TO_SUM = 3
_NEGLIGIBLE = 0.005
_MOSTLY = 0.9
_ROWS_COMPARED = 200
# Prices are rounded, and may be a moment older than the values.
_PRODUCT_TOLERANCE = 0.01
# In a heading, alone or joined to the currency. `M/V` is a market value.
_UNITS = {
    "bn|billions?": 1e9,
    "m(?![./]| v)|mm|mn|mio|millions?": 1e6,
    "k|t(?=eur)|x?1?,?000s?|thousands?": 1e3,
}
_UNIT = r"(?i)(\b|usd|eur|gbp|chf)({})(usd|eur|gbp|chf)?\b"


class Weights(NamedTuple):
    """The columns whose product gives the weights. Without any, all rows count equally."""

    columns: tuple[int, ...]
    description: str
    is_money: bool = False
    is_inferred: bool = False

    def of(self, rows: Rows) -> pd.Series:
        """With the sign of the position, and NaN where a cell is no number."""
        found = pd.Series(1.0, rows.cells.index)
        for column in self.columns:
            found *= rows.numbers(column)
        # A title marks short positions where no sign does, but not the cash below them.
        is_titled = rows.means(rows.titles, "short") & (found.min() >= 0)
        is_titled &= ~labels(rows).str.fullmatch(CASH, case=False)
        is_short = (rows.means("side", "short") | is_titled) & bool(self.columns)
        is_short |= rows.clues("quantities") < 0
        if len(self.columns) == 2 and lists_lots(rows):
            is_short |= rows.means("trade_side", "sold")
        return found.mask(is_short, -found.abs())


def choose_weights(rows: Rows) -> Weights:
    """The user's choice, then known headings, then columns that the arithmetic points to."""
    source = rows.source
    if name := source.options.value_column:
        chosen = words.named_column(rows.header, name, source, "value_column")
        heading = rows.header[chosen]
        if _is_factor(chosen, _products(rows)) or words.means(heading, "share_count"):
            problem = f"{heading!r} holds numbers of shares or prices, which are no weights."
            advice = "Unset read.*.value_column, or set it to the column of market values."
            source.remark("share_counts", "warning", f"{problem} {advice}")
        return Weights((chosen,), f"{heading!r}, as set")
    found = next(_candidates(rows), None) or _equal_weights(rows)
    if found.is_inferred:
        source.remark("weights", "note", f"the weights are {found.description}.")
    return found


def market_values(rows: Rows) -> Weights | None:
    """The best amounts of money, for where percentages do not serve."""
    with suppress(InputError):
        return next((weights for weights in _candidates(rows) if weights.is_money), None)
    return None


def lists_lots(rows: Rows) -> bool:
    """Whether each row is a purchase or a sale at today's price, as in a watchlist."""
    has_side = rows.means("trade_side", "bought") | rows.means("trade_side", "sold")
    is_valued = rows.has("cost_price") and rows.has(*PRICE) and not rows.has("trade_amount")
    return is_valued and bool((has_side | (rows.text("trade_side") == "")).all())


def says_percent(rows: Rows, column: int) -> bool:
    """In the heading or in a cell."""
    return "%" in rows.header[column] or bool(rows.cells[column].str.contains("%").any())


def _candidates(rows: Rows) -> Iterator[Weights]:
    header = rows.header

    def column(number: int, is_money: bool, why: str = "") -> Weights:
        return Weights((number,), f"{header[number]!r}{why}", is_money, bool(why))

    values = _in_one_currency_first(rows, "value")
    for number in rows.numeric_columns("weight"):
        if not (values and _has_gaps(rows, number, values[0])):
            yield column(number, False)
    yield from (column(number, True) for number in values)
    _refuse_trades(rows)
    factors = _products(rows)
    for number in _in_one_currency_first(rows, "vague_value"):
        if not _may_count_shares(rows, number, factors):
            yield column(number, True)
    yield from (column(number, False) for number in rows.numeric_columns("account_weight"))
    if "%" in header:
        yield column(header.index("%"), False)

    unknown = [i for i, name in enumerate(header) if name and not words.is_known(name)]
    unknown = [i for i in unknown if not words.has_word(header[i], "never_value")]
    unknown = [i for i in unknown if i != rows.ticker_column]
    quantities = rows.numeric_columns("quantities")
    prices = rows.numeric_columns(*PRICE)
    # With a known price, another product is one of the cost or of the day's change.
    valued = [i for i in unknown if i in factors and (not prices or prices[0] in factors[i])]
    if len(valued) == 1:
        yield column(valued[0], True, ", which is the product of two other columns")
    whole = [i for i in unknown if not _is_factor(i, factors) and _sums_to_whole(rows, i)]
    if len(whole) == 1:
        yield column(whole[0], False, ", which sums to 100%")
    if quantities and prices:
        pair = (quantities[0], prices[0])
        yield Weights(pair, " times ".join(repr(header[i]) for i in pair), True)
    # Then a column without any number, so that the message is about its first row.
    yield from (column(number, False) for number in words.columns(header, "market_cap", "weight"))


def _has_gaps(rows: Rows, weights: int, values: int) -> bool:
    """Whether rows of some value have no weight, while every row with a weight has a value."""
    has_weight = rows.is_number[weights]
    sizes = rows.clues(values).abs()
    return bool(sizes[~has_weight].sum() > _NEGLIGIBLE * sizes[has_weight].sum(skipna=False))


def _in_one_currency_first(rows: Rows, meaning: str) -> list[int]:
    def rank(number: int) -> tuple[bool, bool]:
        heading = rows.header[number]
        is_base = words.names_currency(heading) or "base" in heading.casefold()
        return words.has_word(heading, "local_value"), not is_base

    return sorted(rows.numeric_columns(meaning), key=rank)


def _refuse_trades(rows: Rows) -> None:
    """A trade's amount is no position. One such heading may be a note of the purchase."""
    marks = words.columns(rows.header, "trade")
    sides = words.columns(rows.header, "trade_side")
    repeats = rows.text(rows.ticker_column).duplicated().any()
    has_sales = repeats and rows.means("trade_side", "sold").any()
    is_trades = has_sales or (len(marks) > 1 and (repeats or rows.has("trade_amount")))
    if is_trades and not lists_lots(rows):
        headings = name_some(rows.header[column] for column in marks or sides)
        problem = f"lists trades ({headings}), not what is held."
        raise rows.source.error(f"{problem} Export the positions.")


def _products(rows: Rows) -> dict[int, set[int]]:
    """The columns that are the product of two others on most rows, each with its factors."""
    sample = rows.only(pd.Series(np.arange(len(rows.cells)) < _ROWS_COMPARED, rows.cells.index))
    columns = [i for i in range(len(rows.header)) if sample.is_number[i].any()]
    found = {i: sample.clues(i) for i in columns if i != rows.ticker_column}
    # A multiplier or an exchange rate of 1 would make a product of any column that is there twice.
    found = {i: one for i, one in found.items() if one.count() and one.median() != 1}
    sizes = {i: one.abs().replace(0, np.nan).to_numpy() for i, one in found.items()}
    factors: dict[int, set[int]] = {}
    for one, other in combinations(sizes, 2):
        for column in sizes.keys() - {one, other}:
            errors = np.abs(sizes[column] / (sizes[one] * sizes[other]) - 1)
            if 2 * (errors <= _PRODUCT_TOLERANCE).sum() > np.isfinite(errors).sum():
                factors.setdefault(column, set()).update((one, other))
    return factors


def _is_factor(column: int, factors: dict[int, set[int]]) -> bool:
    return column not in factors and any(column in found for found in factors.values())


def _may_count_shares(rows: Rows, column: int, factors: dict[int, set[int]]) -> bool:
    if column in factors or words.names_currency(rows.header[column]):
        return False
    lacks_quantity = rows.numeric_columns(*PRICE) and not rows.numeric_columns("quantities")
    is_amount = key(rows.header[column]) == "amount"
    return _is_factor(column, factors) or (is_amount and bool(lacks_quantity))


def _sums_to_whole(rows: Rows, column: int) -> bool:
    values = rows.clues(column)
    # A few round lots, such as 50, 30 and 20 shares, sum to 100 too.
    has_fractions = (values % 1).sum() > 0 and values.count() >= _FEWEST_TO_SUM
    # The column may end in its total.
    totals = [values.sum(), *[values.sum() / 2] * is_whole(values.max(), 0.005)]
    is_plausible = says_percent(rows, column) or has_fractions
    return is_plausible and any(is_whole(total, 0.005) for total in totals)


def _equal_weights(rows: Rows) -> Weights:
    """For a plain list. Any other column might have been meant, and shares are not weights."""
    source = rows.source
    plain = {rows.ticker_column, *words.columns(rows.header, "identifiers", "dates", "portfolio")}
    if others := [name for i, name in enumerate(rows.header) if name and i not in plain]:
        raise source.error(
            f"has no column of weights or market values among {name_some(others, 12)}. If one "
            "holds percent or money, name it 'weight' or set read.*.value_column. A number of "
            "shares is neither: name that 'shares', beside a column 'price'."
        )
    source.remark("equal_weights", "note", "there are no weights, so all stocks count equally.")
    return Weights((), "equal")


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
    is_local = (values != 0) & np.isclose(values.abs(), products.abs(), rtol=_PRODUCT_TOLERANCE)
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
    units = (_UNITS[mark] for mark in _UNITS if re.search(_UNIT.format(mark), rows.header[column]))
    return values.mask(written < 0, -values.abs()).fillna(0) * next(units, 1)


def _behind(weights: pd.Series, values: pd.Series, sets: pd.Series) -> pd.Series:
    """The values, with their gaps filled, if the weights are their rounded shares; else NaN."""
    sizes = pd.DataFrame({"weight": weights.abs(), "value": values.abs()}).fillna(0)
    totals = sizes.where(sizes.all(axis=1), axis=0).groupby(sets).transform("sum")
    scale = totals["value"] / totals["weight"]
    size = sizes["weight"]
    decimals = next((count for count in range(9) if np.allclose(size, size.round(count))), 9)
    agrees = np.isclose(sizes["value"] / scale, size, 2 * _PRODUCT_TOLERANCE, 10.0**-decimals)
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
