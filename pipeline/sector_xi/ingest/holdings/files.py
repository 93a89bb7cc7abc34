"""Read a file of holdings: `ticker,weight`, or a fund's or a broker's export."""

from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files.containers import single_table
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms
from sector_xi.ingest.holdings.amounts import has_number, is_whole
from sector_xi.ingest.holdings.dating import date_column, dates_of, is_export
from sector_xi.ingest.holdings.labels import (
    labels,
    named_totals,
    own_tickers,
    summing_rows,
    without_lots,
    without_notes,
)
from sector_xi.ingest.holdings.sections import read_positions
from sector_xi.ingest.holdings.securities import listings, natures
from sector_xi.ingest.holdings.weights import (
    Weights,
    choose_weights,
    in_one_currency,
    market_values,
    rates_of_totals,
)
from sector_xi.market.names import canonical_ticker

# Funds leave out their cash and liabilities, and round each weight.
_WHOLE_WITHIN = 0.1


def read_holdings(source: Source) -> pd.DataFrame:
    """A row for each position, indexed by its row in the file.

    The columns are `portfolio`, `date` (NaT if undated), `ticker`, `weight` as written, and
    `is_stock`. Then come `name`; `nature`, which says what else than a stock a row is; those of
    `listings` and `dates_of`; `currency`, where the weights are amounts in several; and `fault`,
    the message for a row that makes its portfolio unusable. If every portfolio has a fault, the
    first is raised.
    """
    if source.path.is_dir():
        raise source.error("is a folder. List its files in data.portfolios.")
    with single_table(source) as table:
        every_row, titles = read_positions(table)
        rows, titles = without_notes(every_row, titles)
        rows = without_lots(rows.wanted())
        rows = _without_totals(rows, named_totals(rows))
        if rows.cells.empty:
            raise source.error("no row has a weight other than zero.")
        weights = choose_weights(rows.only(_is_labelled(rows)))
        rows = _with_content(rows, weights)
        is_sum = summing_rows(rows, weights.of(rows), _sets(rows))
        if is_sum.any():
            sums = name_some(labels(rows)[is_sum].unique())
            source.remark("totals", "note", f"left out, being the sum of other rows: {sums}.")
        rows = _without_totals(rows, is_sum)
        weights, names = _across_accounts(rows, weights, titles)
        rates = rates_of_totals(every_row, weights)
        values, currencies = in_one_currency(rows, weights, weights.of(rows), rates)
        nature = natures(rows, titles)
        called = labels(rows).replace("", "-")
        holdings = pd.DataFrame(
            {
                "portfolio": names,
                "ticker": called.map({name: canonical_ticker(name) for name in called.unique()}),
                "weight": values,
                "value": _money(rows, weights, values, currencies),
                "is_stock": nature == "",
                "name": rows.mapped(terms.find(rows.header, "name"), str),
                "nature": nature,
                "currency": currencies,
            }
        )
        holdings = holdings.join([dates_of(rows, holdings), listings(rows)])
        holdings["fault"] = _faults(rows, weights, holdings)
        _warn_if_incomplete(rows, weights, values)
    source.understood["tickers"] = repr(rows.header[rows.ticker_column])
    source.understood["weights"] = weights.description
    faulty = holdings[holdings["fault"] != ""]
    if holdings["portfolio"].isin(faulty["portfolio"]).all():
        raise InputError(faulty["fault"].iloc[0])
    if not holdings["weight"].any():
        raise source.error("no row has a weight other than zero.")
    return holdings.fillna({"weight": 0.0})


def _money(rows: TickerRows, weights: Weights, values: Floats, currencies: pd.Series) -> Floats:
    if weights.is_money and (currencies == "").all():
        return np.nan_to_num(values)
    if not weights.is_money and weights.columns and (money := market_values(rows)):
        return np.nan_to_num(money.of(rows))
    return np.full(len(values), np.nan)


def name_of_file(name: str) -> str:
    """What the portfolio in a file is called, unless a column names it."""
    return Path(Path(name).name.removesuffix(".gz")).stem


def _is_labelled(rows: TickerRows) -> Mask:
    is_labelled = (labels(rows) != "").to_numpy()
    if not is_labelled.any():
        heading = rows.header[rows.ticker_column]
        source = rows.table.source
        raise source.error(
            f"the column {heading!r} holds no ticker. Set {source.setting('ticker_column')} to "
            "the column that names the stocks as the prices do."
        )
    return is_labelled


def _with_content(rows: TickerRows, weights: Weights) -> TickerRows:
    """A row without a ticker counts towards the whole if it has a weight, and a name or a dash."""
    is_written = (rows.cells[rows.ticker_column] != "").to_numpy()
    has_weight = has_number(rows, next(iter(weights.columns), None))
    keep = (own_tickers(rows) != "").to_numpy() | (has_weight & (is_written | _is_labelled(rows)))
    return rows.without(~keep, "rows without a ticker")


def _without_totals(rows: TickerRows, is_total: Mask) -> TickerRows:
    if is_total.any():
        understood = rows.table.source.understood
        names = [understood.get("totals ignored"), *labels(rows)[is_total].unique()]
        understood["totals ignored"] = name_some(filter(None, names))
    return rows.only(~is_total)


def _names(rows: TickerRows) -> pd.Series:
    column = terms.find(rows.header, "portfolio")
    if column is None:
        return pd.Series(name_of_file(rows.table.source.name), rows.cells.index, "str")
    names = rows.mapped(column, lambda text: " ".join(text.split()))
    if (names == "").any():
        raise rows.error("the row names no portfolio. Fill it in.", int((names == "").argmax()))
    return names.groupby(names.str.casefold()).transform("first")


def _sets(rows: TickerRows) -> Ints:
    """A number for each portfolio and date."""
    columns = {"portfolio": terms.find(rows.header, "portfolio"), "date": date_column(rows)}
    texts = pd.DataFrame({name: rows.mapped(column, str) for name, column in columns.items()})
    # A total need not repeat them.
    filled = texts.mask(texts == "").ffill().fillna("")
    return np.asarray(filled.groupby(["portfolio", "date"]).ngroup())


def _across_accounts(
    rows: TickerRows, weights: Weights, titles: pd.Series
) -> tuple[Weights, pd.Series]:
    """The weights, and each row's portfolio.

    Percentages of several accounts cannot be added. Their values can; without those, each account
    is a portfolio of its own.
    """
    names = _names(rows)
    column = terms.find(rows.header, "account")
    accounts = titles[names.index] if column is None else rows.cells[column]
    if weights.is_money or not weights.columns or accounts.nunique() < 2:
        return weights, names
    parts = pd.DataFrame({"set": _sets(rows), "account": accounts, "weight": weights.of(rows)})
    totals = parts.groupby(["set", "account"])["weight"].sum()
    is_of_account = weights.columns[0] == terms.find(rows.header, "account_weight")
    is_each_whole = all(is_whole(total, _WHOLE_WITHIN) for total in totals)
    is_one_whole = all(is_whole(total) for total in totals.groupby("set").sum())
    if is_one_whole or not (is_of_account or is_each_whole):
        return weights, names
    if not rows.table.source.options.value_column and (values := market_values(rows)):
        return values, names
    message = "the weights are shares of each account, so each is a portfolio of its own."
    rows.table.source.remark("accounts", "note", message)
    return weights, (names + " " + accounts).str.strip()


def _faults(rows: TickerRows, weights: Weights, holdings: pd.DataFrame) -> pd.Series:
    """The message for each portfolio's first unusable row. An export's `n/a` counts as zero."""
    source = rows.table.source
    problems = pd.Series("", holdings.index, "str")
    is_undated = holdings["date"].isna()
    is_mixed = is_undated & ~is_undated.groupby(holdings["portfolio"]).transform("all")
    problems[is_mixed] = "the row has no date, though other rows of its portfolio do. Fill it in."
    unvalued = []
    for column in weights.columns:
        texts = rows.cells[column][~has_number(rows, column)]
        for row, text in zip(texts.index.tolist(), texts.tolist(), strict=True):
            ticker = holdings["ticker"][row]
            if not looks_missing(text):
                problems[row] = f"{text!r} is not a number."
            elif holdings["is_stock"][row] and text and text[0] != "#" and is_export(rows):
                unvalued.append(ticker)
            elif holdings["is_stock"][row]:
                problems[row] = f"{ticker} has no weight. Fill it in, or remove the row."
    if unvalued:
        message = f"these have no value, and count as zero: {name_some(dict.fromkeys(unvalued))}."
        source.remark("no_value", "warning", message)
    first = problems[problems != ""].groupby(holdings["portfolio"]).head(1)
    messages = {row: str(source.error(first[row], rows.table.place(row))) for row in first.index}
    return pd.Series(messages, holdings.index, "str").fillna("")


def _warn_if_incomplete(rows: TickerRows, weights: Weights, values: Floats) -> None:
    """An export's percentages that fall short of 100 are those of a part, such as a top ten."""
    source = rows.table.source
    if weights.is_money or not weights.columns or source.options.keep_rows or not is_export(rows):
        return
    column = weights.columns[0]
    is_percent = "%" in rows.header[column] or rows.cells[column].str.contains("%").any()
    gross = np.nansum(np.abs(values))
    if is_percent and gross < 100 * (1 - _WHOLE_WITHIN) and not is_whole(gross, _WHOLE_WITHIN):
        source.remark(
            "incomplete",
            "warning",
            "the weights sum to well under 100%, so the file lists only a part of the holdings, "
            "and the coverage is that of this part. Export them all.",
        )
