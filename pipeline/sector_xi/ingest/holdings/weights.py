"""Choose what stands for the weights: a column of percent or money, or quantity times price."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.labels import PRICE, is_whole
from sector_xi.market.names import key

_FEWEST_TO_SUM = 3
_NEGLIGIBLE = 0.005
_ROWS_COMPARED = 200
# Prices are rounded, and may be a moment older than the values.
PRODUCT_TOLERANCE = 0.01


@dataclass(frozen=True)
class Weights:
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
        is_short = (rows.means("side", "short") & bool(self.columns)) | (
            rows.clues("quantities") < 0
        )
        if len(self.columns) == 2 and lists_lots(rows):
            is_short |= rows.means("trade_side", "sold")
        return found.mask(is_short, -found.abs())


def choose_weights(rows: Rows) -> Weights:
    """The user's choice, then known headings, then columns that the arithmetic points to."""
    source = rows.source
    if source.options.value_column:
        chosen = words.named_column(
            rows.header, source.options.value_column, source, "value_column"
        )
        heading = rows.header[chosen]
        if _is_factor(chosen, _products(rows)) or words.means(heading, "share_count"):
            source.remark(
                "share_counts",
                "warning",
                f"{heading!r} holds numbers of shares or prices, which are no weights. Unset "
                f"{source.setting('value_column')}, or set it to the column of market values.",
            )
        return Weights((chosen,), f"{heading!r}, as set")
    found = next(_candidates(rows), None) or _equal_weights(rows)
    if found.is_inferred:
        source.remark("weights", "note", f"the weights are {found.description}.")
    return found


def market_values(rows: Rows) -> Weights | None:
    """The best amounts of money, for where percentages do not serve."""
    try:
        return next((weights for weights in _candidates(rows) if weights.is_money), None)
    except InputError:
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
    for number in values:
        yield column(number, True)
    _refuse_trades(rows)
    factors = _products(rows)
    for number in _in_one_currency_first(rows, "vague_value"):
        if not _may_count_shares(rows, number, factors):
            yield column(number, True)
    for number in rows.numeric_columns("account_weight"):
        yield column(number, False)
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
    for number in words.columns(header, "market_cap", "weight"):
        yield column(number, False)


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
        raise rows.source.error(
            f"lists trades ({headings}), not what is held. Export the positions."
        )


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
            if 2 * (errors <= PRODUCT_TOLERANCE).sum() > np.isfinite(errors).sum():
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
            f"holds percent or money, name it 'weight' or set {source.setting('value_column')}. A "
            "number of shares is neither: name that 'shares', beside a column 'price'."
        )
    source.remark("equal_weights", "note", "there are no weights, so all stocks count equally.")
    return Weights((), "equal")
