"""Choose what stands for the weights: a column of percent or money, or quantity times price."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms
from sector_xi.ingest.holdings.amounts import (
    are_equal,
    has_number,
    is_whole,
    numbers,
    numbers_if_clear,
    numeric_column,
    numeric_columns,
    products,
)
from sector_xi.ingest.holdings.labels import labels
from sector_xi.ingest.holdings.securities import currencies

_FEWEST_TO_SUM = 3
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class Weights:
    """The columns whose product gives the weights. Without any, all rows count equally."""

    columns: tuple[int, ...]
    description: str
    is_money: bool = False
    is_inferred: bool = False

    def of(self, rows: TickerRows) -> Floats:
        """With the sign of the position, and NaN where a cell is no number."""
        found = np.ones(len(rows.cells))
        for column in self.columns:
            found = found * numbers(rows, column)
        sides = rows.mapped(terms.find(rows.header, "side"), words.key)
        is_short = sides.isin(terms.keys("short")).to_numpy() & bool(self.columns)
        quantities = numbers_if_clear(rows, numeric_column(rows, "quantity"))
        return np.where(is_short | (quantities < 0), -np.abs(found), found)


def choose_weights(rows: TickerRows) -> Weights:
    """The user's choice, then known headings, then columns that the arithmetic points to."""
    source = rows.table.source
    chosen = words.chosen_column(rows.header, source, "value_column")
    if chosen is not None:
        _warn_of_share_counts(rows, chosen)
        return Weights((chosen,), f"{rows.header[chosen]!r}, as set")
    found = next(_candidates(rows), None) or _equal_weights(rows)
    if found.is_inferred:
        source.remark("weights", "note", f"the weights are {found.description}.")
    return found


def market_values(rows: TickerRows) -> Weights | None:
    """The best amounts of money, for where percentages do not serve."""
    return next((weights for weights in _candidates(rows) if weights.is_money), None)


def _candidates(rows: TickerRows) -> Iterator[Weights]:
    header = rows.header

    def column(number: int, is_money: bool, why: str = "") -> Weights:
        return Weights((number,), f"{header[number]!r}{why}", is_money, bool(why))

    values = _in_one_currency_first(rows, numeric_columns(rows, "value"))
    for number in numeric_columns(rows, "weight"):
        if not (values and _has_gaps(rows, number, values[0])):
            yield column(number, False)
    for number in values:
        yield column(number, True)
    _refuse_trades(rows)
    factors = products(rows)
    for number in _in_one_currency_first(rows, numeric_columns(rows, "vague_value")):
        if not _may_count_shares(rows, number, factors):
            yield column(number, True)
    for number in numeric_columns(rows, "account_weight"):
        yield column(number, False)
    if "%" in header:
        yield column(header.index("%"), False)

    unknown = [i for i, name in enumerate(header) if name and not terms.is_known(name)]
    unknown = [i for i in unknown if not terms.has_word(header[i], "never_value")]
    unknown = [i for i in unknown if i != rows.ticker_column]
    quantity = numeric_column(rows, "quantity")
    price = numeric_column(rows, "price")
    # With a known price, another product is one of the cost or of the day's change.
    valued = [i for i in unknown if i in factors and (price is None or price in factors[i])]
    if len(valued) == 1:
        yield column(valued[0], True, ", which is the product of two other columns")
    counts = {number for found in factors.values() for number in found}
    whole = [i for i in unknown if i not in counts and _sums_to_whole(rows, i)]
    if len(whole) == 1:
        yield column(whole[0], False, ", which sums to 100%")
    if quantity is not None and price is not None:
        yield Weights((quantity, price), f"{header[quantity]!r} times {header[price]!r}", True)
    # Then a column without any number, so that the message is about its first row.
    for number in terms.columns(header, (*words.MARKET_CAP, *terms.keys("weight"))):
        yield column(number, False)


def _has_gaps(rows: TickerRows, weights: int, values: int) -> bool:
    """Whether rows of some value have no weight, while every row with a weight has a value."""
    has_weight = has_number(rows, weights)
    sizes = np.abs(numbers_if_clear(rows, values))
    return bool(np.nansum(sizes[~has_weight]) > _NEGLIGIBLE * sizes[has_weight].sum())


def _in_one_currency_first(rows: TickerRows, columns: list[int]) -> list[int]:
    def rank(number: int) -> tuple[bool, bool]:
        heading = rows.header[number]
        is_base = terms.names_currency(heading) or "base" in heading.casefold()
        return terms.has_word(heading, "local_value"), not is_base

    return sorted(columns, key=rank)


def _refuse_trades(rows: TickerRows) -> None:
    """A trade's amount is no position. One such heading may be a note of the purchase."""
    marks = terms.columns(rows.header, terms.keys("trade"))
    tickers = rows.cells[rows.ticker_column]
    has_amounts = terms.columns(rows.header, ["amount", "proceeds", "netamount"])
    if len(marks) > 1 and (has_amounts or tickers.duplicated().any()):
        raise rows.table.source.error(
            f"lists trades ({name_some(rows.header[i] for i in marks)}), not what is held. "
            "Export the positions."
        )


def _may_count_shares(rows: TickerRows, column: int, factors: dict[int, set[int]]) -> bool:
    if column in factors or terms.names_currency(rows.header[column]):
        return False
    if any(column in found for found in factors.values()):
        return True
    lacks_quantity = numeric_column(rows, "quantity") is None
    has_price = numeric_column(rows, "price") is not None
    return words.key(rows.header[column]) == "amount" and has_price and lacks_quantity


def _sums_to_whole(rows: TickerRows, column: int) -> bool:
    values = numbers_if_clear(rows, column)
    says_percent = "%" in rows.header[column] or rows.cells[column].str.contains("%").any()
    # A few round lots, such as 50, 30 and 20 shares, sum to 100 too.
    has_fractions = np.nansum(values % 1) > 0 and np.isfinite(values).sum() >= _FEWEST_TO_SUM
    return bool(says_percent or has_fractions) and is_whole(np.nansum(values), 0.005)


def _warn_of_share_counts(rows: TickerRows, column: int) -> None:
    source = rows.table.source
    factors = products(rows)
    is_factor = column not in factors and any(column in found for found in factors.values())
    heading = rows.header[column]
    if is_factor or words.key(heading) in ("shares", "sharesheld", "quantity", "qty"):
        source.remark(
            "share_counts",
            "warning",
            f"{heading!r} holds numbers of shares or prices, which are no weights. Unset "
            f"{source.setting('value_column')}, or set it to the column of market values.",
        )


def _equal_weights(rows: TickerRows) -> Weights:
    """For a plain list. Any other column might have been meant, and shares are not weights."""
    source = rows.table.source
    plain = {*terms.TICKER, *words.DATE, *terms.keys("portfolio")}
    others = [name for name in rows.header if name and words.key(name) not in plain]
    if others := [name for name in others if name != rows.header[rows.ticker_column]]:
        raise source.error(
            f"has no column of weights or market values among {name_some(others, 12)}. If one "
            f"holds percent or money, name it 'weight' or set {source.setting('value_column')}. A "
            "number of shares is neither: name that 'shares', beside a column 'price'."
        )
    source.remark("equal_weights", "note", "there are no weights, so all stocks count equally.")
    return Weights((), "equal")


def in_one_currency(
    rows: TickerRows, weights: Weights, values: Floats, rates: dict[str, float]
) -> tuple[Floats, pd.Series]:
    """Amounts in the account's currency, and the currencies of those that could not be converted.

    A value that is the quantity times the price is in the currency of the price.
    """
    codes = currencies(rows)
    converted = pd.Series("", codes.index, "str")
    heading = rows.header[weights.columns[0]] if weights.columns else ""
    if not weights.is_money or codes[codes != ""].nunique() < 2 or terms.names_currency(heading):
        return values, converted
    quantities = numbers_if_clear(rows, numeric_column(rows, "quantity"))
    amounts = quantities * numbers_if_clear(rows, numeric_column(rows, "price"))
    is_local = pd.Series(are_equal(values, amounts), codes.index)
    if codes[is_local & (codes != "")].nunique() < 2 and not terms.has_word(heading, "local_value"):
        return values, converted
    to_base = numbers_if_clear(rows, numeric_column(rows, "rate_to_base"))
    to_base = np.where(np.isnan(to_base), codes.map(rates).to_numpy(dtype=float), to_base)
    if np.isnan(to_base[np.isfinite(values)]).any():
        return values, codes
    return values * to_base, converted


def rates_of_totals(rows: TickerRows, weights: Weights) -> dict[str, float]:
    """A statement gives each currency's total twice: as it is, and in the account's currency."""
    codes = currencies(rows).tolist() if weights.is_money else []
    if len(set(codes) - {""}) < 2:
        return {}
    totals = numbers_if_clear(rows, weights.columns[0])
    is_total = (labels(rows) == "").to_numpy() & (np.nan_to_num(totals) != 0)
    rates: dict[str, float] = {}
    for row in np.flatnonzero(~is_total[:-2] & is_total[1:-1] & is_total[2:]) + 1:
        if codes[row] != codes[row + 1]:
            rates |= {codes[row]: totals[row + 1] / totals[row], codes[row + 1]: 1.0}
    return rates
