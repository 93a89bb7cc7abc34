"""Read a file of holdings: `ticker,weight`, or a fund's export."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sector_xi.arrays import Floats
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.numbers import parse_numbers
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.ticker_rows import TickerRows, open_ticker_rows


def _keys(headings: str) -> list[str]:
    return [words.key(heading) for heading in headings.split(",")]


_WEIGHT = _keys(
    "weight, weights, weighting, weight pct, weight percent, portfolio weight, index weight, "
    "% of net assets, % net assets, % of fund, % of funds, % of portfolio, % of total, % of TNA, "
    "% TNA, percent of assets, percent of net assets, allocation, percent, percentage, pct, wgt, "
    "Gewicht, Gewichtung, Pondération, poids, peso, weging, 权重"
)
_VALUE = [*_keys("market value, Marktwert, exposure, value, amount"), *words.MARKET_CAP]
_PORTFOLIO = _keys("portfolio, portfolio name, portfolio id, fund, fund ticker, account, book")
_SIDE = _keys("side, long/short, direction")
_OF_AN_EXPORT = [*_keys("CUSIP, ISIN, SEDOL, shares, shares held"), *words.ASSET_CLASS]
_TOTALS = _keys("total, totals, subtotal, grand total, sum")


def read_holdings(source: Source) -> pd.DataFrame:
    """`portfolio`, `date` (NaT if undated), `ticker`, `weight` as written, and `is_stock`."""
    with open_ticker_rows(source) as records:
        records = records.only(np.array([words.key(t) not in _TOTALS for t in records.tickers]))
        holdings = pd.DataFrame(
            {
                "portfolio": pd.array(_names(records), "str"),
                "date": _dates(records),
                "ticker": pd.array(records.tickers, "str"),
                "weight": _weights(records),
                "is_stock": records.shares(),
            }
        )
        is_undated = holdings["date"].isna()
        mixed = is_undated & ~is_undated.groupby(holdings["portfolio"]).transform("all")
        if mixed.any():
            problem = "has no date, though other rows of its portfolio do. Fill it in."
            raise records.error(f"the row {problem}", int(mixed.argmax()))
    if not holdings["weight"].any():
        raise source.error("no row has a weight other than zero.")
    # A fund's export has rows without a ticker every day, and they need no action.
    source.findings[:] = [
        replace(finding, action="note") if finding.kind == "skipped_rows" else finding
        for finding in source.findings
    ]
    return holdings


def _names(records: TickerRows) -> list[str]:
    column = words.find(records.header, _PORTFOLIO)
    if column is None:
        file = Path(records.table.source.path.name.removesuffix(".gz"))
        return [file.stem] * len(records.cells)
    names = [" ".join(text.split()) for text in records.texts(column)]
    if "" in names:
        raise records.error("the row names no portfolio. Fill it in.", names.index(""))
    first_spelling = {name.casefold(): name for name in reversed(names)}
    return [first_spelling[name.casefold()] for name in names]


def _dates(records: TickerRows) -> pd.DatetimeIndex:
    source, header = records.table.source, records.header
    chosen = words.chosen_column(header, source, "date_column")
    column = words.find(header, (*words.DATE, *words.START)) if chosen is None else chosen
    [dates] = records.dates(column)
    is_export = words.find(header, _OF_AN_EXPORT) is not None
    if chosen is None and is_export and dates.nunique() == 1:
        # The date says when the file was made, and would leave the fund without a history.
        [dates] = records.dates(None)
    elif column is None and dates.size:
        dated = [name for i, name in enumerate(header) if records.holds_dates(i)]
        if dated and not is_export:
            advice = f"To date the weights, set {source.setting('date_column')}."
            message = f"the dates in {name_some(dated)} are not used. {advice}"
            source.remark("skipped_columns", "note", message)
    return dates


def _weights(records: TickerRows) -> Floats:
    source, header = records.table.source, records.header
    column = words.chosen_column(header, source, "value_column")
    if column is None:
        column = words.find(header, [*_WEIGHT, *_VALUE])
    if column is None and "%" in header:
        column = header.index("%")
    if column is None:
        return _equal_weights(records)
    # Funds print their smallest holdings as <0.01%.
    texts = ["0" if text.startswith("<") else text or None for text in records.texts(column)]
    cells = [pa.array(texts, pa.string())]
    weights = parse_numbers(cells, records.table, records.place, magnitudes=True).values
    if (missing := np.isnan(weights) & records.shares()).any():
        position = int(missing.argmax())
        problem = f"{records.tickers[position]} has no weight. Fill it in, or remove the row."
        raise records.error(problem, position)
    sides = records.texts(words.find(header, _SIDE))
    is_short = np.array([words.key(side) in ("short", "s", "sell") for side in sides], dtype=bool)
    return np.nan_to_num(np.where(is_short, -np.abs(weights), weights))


def _equal_weights(records: TickerRows) -> Floats:
    """For a plain list. Any other column might have been meant, and shares are not weights."""
    source = records.table.source
    labels = {*words.TICKER, *words.DATE, *_PORTFOLIO}
    if others := [name for name in records.header if name and words.key(name) not in labels]:
        raise source.error(
            f"has no column of weights or market values among {name_some(others, 12)}. "
            f"Name one 'weight', or set {source.setting('value_column')}."
        )
    source.remark("equal_weights", "note", "there are no weights, so all stocks count equally.")
    return np.ones(len(records.cells))
