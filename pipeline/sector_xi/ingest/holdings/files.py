"""Read a file of holdings: `ticker,weight`, or a fund's or a broker's export."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.rows import Rows, read_rows
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings import positions, weighting
from sector_xi.ingest.holdings.listings import listings
from sector_xi.ingest.holdings.positions import is_export, is_whole, labels
from sector_xi.ingest.holdings.weighting import Weights
from sector_xi.market.names import canonical_ticker

# Funds leave out their cash and liabilities, and round each weight.
_WHOLE_WITHIN = 0.1
_ROUNDING = 0.0001


def read_holdings(source: Source) -> pd.DataFrame:
    """A row for each position, indexed by its row in the file.

    The columns are `portfolio`, `date` (NaT if undated), `ticker`, `weight` as written, `value`
    (the market value; NaN throughout if the file has no money), and `is_stock`. Then come `name`;
    `nature`, which says what else than a stock a row is; those of `listings` and `_dates`;
    `currency`, where the weights are amounts in several; and `fault`, the message for a row that
    makes its portfolio unusable. If every portfolio has a fault, the first is raised.
    """
    if source.path.is_dir():
        raise source.error("is a folder. List its files in data.portfolios.")
    statement = read_rows(source, "amounts")
    rows, weights = _positions(positions.without_lots(statement))
    weights, portfolios = _across_accounts(rows, weights)
    values, currencies = weighting.in_one_currency(rows, weights, statement)
    worth = pd.Series(weighting.money(rows, weights, statement), values.index, float)
    if worth[values == 0].abs().sum() > _ROUNDING * worth.abs().sum():
        # A fund's thousands of small holdings, each printed as <0.01%, add up.
        values = worth
        weights = weights._replace(description="the market values", is_money=True)
    nature = positions.natures(rows)
    holdings = pd.DataFrame(
        {
            "portfolio": portfolios,
            "ticker": rows.mapped(labels(rows).replace("", "-"), canonical_ticker),
            "weight": values,
            "value": worth,
            "in_percent": rows.text(next(iter(weights.columns), None)).str.contains("%"),
            "is_stock": nature == "",
            "name": rows.text("name"),
            "nature": nature,
            "currency": currencies,
        }
    )
    holdings = holdings.join([_dates(rows, holdings), listings(rows)])
    holdings["fault"] = _faults(rows, weights, holdings)
    _warn_if_incomplete(rows, weights, values.abs().sum())
    source.understood["tickers"] = repr(rows.header[rows.ticker_column])
    source.understood["weights"] = weights.description
    faulty = holdings[holdings["fault"] != ""]
    if holdings["portfolio"].isin(faulty["portfolio"]).all():
        raise InputError(faulty["fault"].iloc[0])
    if not holdings["weight"].any():
        raise source.error("no row has a weight other than zero.")
    return holdings.fillna({"weight": 0.0})


def name_of_file(name: str) -> str:
    """What the portfolio in a file is called, unless a column names it."""
    return Path(Path(name).name.removesuffix(".gz")).stem


def _positions(table: Rows) -> tuple[Rows, Weights]:
    """The rows that are neither totals nor notes, and what stands for their weights."""
    source = table.source
    rows = table.only(~positions.named_totals(table))
    is_labelled = labels(rows) != ""
    if not is_labelled.any():
        raise source.error(
            f"the column {rows.header[rows.ticker_column]!r} holds no ticker. Set "
            "read.*.ticker_column to the one that names the stocks as the prices do."
        )
    weights = weighting.choose_weights(rows.only(is_labelled))
    has_weight = rows.is_number[list(weights.columns[:1])].any(axis=1)
    # A row without a ticker counts towards the whole if it has a weight, and a name or a dash.
    is_written = is_labelled | (rows.text(rows.ticker_column) != "")
    is_position = (rows.written_tickers != "") | (has_weight & is_written)
    if len(weights.columns) == 2 and weighting.lists_lots(rows):
        is_position &= rows.text(weights.columns[0]) != ""
    held = rows.only(is_position)
    is_sum = positions.summing_rows(held, weights.of(held))
    totals = table.cells.index.difference(rows.cells.index).union(is_sum.index[is_sum])
    if len(totals):
        source.understood["totals ignored"] = name_some(labels(table)[totals].unique())
        is_position &= ~_are_footnotes(rows, weights, totals[-1], is_position)
    if is_sum.any():
        sums = name_some(labels(table)[is_sum.index[is_sum]].unique())
        source.remark("totals", "note", f"left out, being the sum of other rows: {sums}.")
    rows = rows.without(~is_position, "rows that are no positions")
    return rows.only(~is_sum[rows.cells.index]), weights


def _are_footnotes(rows: Rows, weights: Weights, total: int, is_position: pd.Series) -> pd.Series:
    """Below the last total, a file has notes, such as an index's divisor."""
    values = weights.of(rows.only(is_position))
    above = values.loc[:total]
    has_weights = bool(values.loc[total + 1 :].count())
    is_complete = is_whole(above.sum(), positions.UNNAMED_TOLERANCE)
    is_note = (rows.is_wordy & is_complete) | (len(above) > 0 and not has_weights)
    return is_note & (rows.cells.index > total)


def _across_accounts(rows: Rows, weights: Weights) -> tuple[Weights, pd.Series]:
    """The weights, and each row's portfolio.

    Percentages of several accounts cannot be added. Their values can; without those, each account
    is a portfolio of its own.
    """
    names = rows.mapped("portfolio", lambda text: " ".join(text.split()))
    if rows.has("portfolio"):
        rows.refuse(names == "", "the row names no portfolio. Fill it in.")
    names = names.groupby(names.str.casefold()).transform("first")
    names = names.replace("", name_of_file(rows.source.name))
    accounts = rows.text("account") if rows.has("account") else rows.titles
    if weights.is_money or not weights.columns or accounts.nunique() < 2:
        return weights, names
    parts = pd.DataFrame(
        {"set": positions.sets_of(rows), "account": accounts, "weight": weights.of(rows)}
    )
    totals = parts.groupby(["set", "account"])["weight"].sum()
    is_of_account = weights.columns[0] == rows.find("account_weight")
    is_each_whole = all(is_whole(total, _WHOLE_WITHIN) for total in totals)
    is_one_whole = all(is_whole(total) for total in totals.groupby("set").sum())
    if is_one_whole or not (is_of_account or is_each_whole):
        return weights, names
    if not rows.source.options.value_column and (values := weighting.market_values(rows)):
        return values, names
    message = "the weights are shares of each account, so each is a portfolio of its own."
    rows.source.remark("accounts", "note", message)
    return weights, (names + " " + accounts).str.strip()


def _dates(rows: Rows, holdings: pd.DataFrame) -> pd.DataFrame:
    """`date`, from which a row's weight holds, and `exported`, an export's single date."""
    column = positions.date_column(rows)
    table = pd.DataFrame(None, rows.cells.index, ["date", "exported"], "datetime64[ns]")
    texts = rows.text(column).where(lambda text: text.str.contains(r"\d"))
    exported = is_export(rows)
    if column is None:
        dated = [name for i, name in enumerate(rows.header) if rows.holds_dates(i)]
        unused = [name for name in dated if not (exported or words.has_word(name, "other_date"))]
    elif rows.source.options.date_column or not exported:
        return table.assign(date=rows.dates(column)[0])
    elif (texts.groupby(holdings["portfolio"]).nunique() <= 1).all():
        # It says when the file was made, and would leave the fund without a history.
        rows.source.understood["dates"] = "none; the export's own date is not used"
        with suppress(InputError):
            [table["exported"]] = rows.dates(column)
        return table
    elif _are_snapshots(holdings.assign(day=texts), has_lots=rows.has("cost_price")):
        return table.assign(date=rows.dates(column)[0])
    else:
        unused = [rows.header[column]]
    if unused:
        advice = "To date the weights, set read.*.date_column."
        message = f"the dates in {name_some(unused)} are not used. {advice}"
        rows.source.remark("skipped_columns", "note", message)
    return table


def _are_snapshots(holdings: pd.DataFrame, has_lots: bool) -> bool:
    """Each date has a whole portfolio, and is not the day of one row's purchase or last price."""
    days_held = holdings.groupby(["portfolio", "ticker"])["day"].nunique()
    days = holdings.groupby(["portfolio", "day"])["weight"]
    has_several = days.size().min() > 1 and not has_lots
    return bool(has_several or (days_held > 1).mean() > 0.5 or days.sum().map(is_whole).all())


def _faults(rows: Rows, weights: Weights, holdings: pd.DataFrame) -> pd.Series:
    """The message for each portfolio's first unusable row. An export's `n/a` counts as zero."""
    problems = pd.Series("", holdings.index, "str")
    is_undated = holdings["date"].isna()
    is_mixed = is_undated & ~is_undated.groupby(holdings["portfolio"]).transform("all")
    problems[is_mixed] = "the row has no date, though other rows of its portfolio do. Fill it in."
    unvalued = []
    for column in weights.columns:
        texts = rows.cells[column][~rows.is_number[column]]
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
        rows.source.remark("no_value", "warning", message)
    first = problems[problems != ""].groupby(holdings["portfolio"]).head(1)
    messages = {i: str(rows.source.error(first[i], rows.table.place(i))) for i in first.index}
    return pd.Series(messages, holdings.index, "str").fillna("")


def _warn_if_incomplete(rows: Rows, weights: Weights, gross: float) -> None:
    """An export's percentages that fall short of 100 are those of a part, such as a top ten."""
    if weights.is_money or not weights.columns or rows.source.options.keep_rows:
        return
    is_short = gross < 100 * (1 - _WHOLE_WITHIN) and not is_whole(gross, _WHOLE_WITHIN)
    unknown = int(rows.text(weights.columns[0]).str.startswith("<").sum())
    if unknown * _ROUNDING > 0.01:
        message = f"{unknown:,} weights are printed as too small, and count as zero."
        rows.source.remark("incomplete", "warning", f"{message} Export the market values too.")
    elif is_short and is_export(rows) and weighting.says_percent(rows, weights.columns[0]):
        message = (
            "the weights sum to well under 100%, so the file lists only a part of the holdings, "
            "and the coverage is that of this part. Export them all."
        )
        rows.source.remark("incomplete", "warning", message)
