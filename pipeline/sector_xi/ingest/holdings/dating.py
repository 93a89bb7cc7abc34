"""Tell the dates from which weights hold from the day on which a file was exported."""

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms
from sector_xi.ingest.holdings.amounts import is_whole

_OF_AN_EXPORT = (
    *("security_id", "quantity", "security_type", "exchange", "listing_currency"),
    *("account_weight", "export_date"),
)


def is_export(rows: TickerRows) -> bool:
    """Whether a file has columns that funds and brokers write, and a list of weights does not."""
    header = rows.header
    has_both = None not in (terms.find(header, "weight"), terms.find(header, "value"))
    names = (*terms.keys(*_OF_AN_EXPORT), *words.ASSET_CLASS)
    marks = [header[column] for column in terms.columns(header, names)]
    # Users date their own weights "as of" a day too.
    return has_both or any(words.key(mark) not in words.DATE for mark in marks)


def date_column(rows: TickerRows) -> int | None:
    """The column that may date the weights."""
    chosen = words.chosen_column(rows.header, rows.table.source, "date_column")
    return next(iter(terms.columns(rows.header, terms.DATE)), None) if chosen is None else chosen


def dates_of(rows: TickerRows, holdings: pd.DataFrame) -> pd.DataFrame:
    """`date`, from which a row's weight holds, and `exported`, an export's single date."""
    source = rows.table.source
    column = date_column(rows)
    [no_dates] = rows.dates(None)
    table = pd.DataFrame({"date": no_dates, "exported": no_dates}, rows.cells.index)
    if column is None:
        _offer_dates(rows)
        return table
    if source.options.date_column or not is_export(rows):
        return table.assign(date=rows.dates(column)[0])
    texts = rows.cells[column].where(rows.cells[column].str.contains(r"\d"))
    if (texts.groupby(holdings["portfolio"]).nunique() <= 1).all():
        # It says when the file was made, and would leave the fund without a history.
        source.understood["dates"] = "none; the export's own date is not used"
        try:
            return table.assign(exported=rows.dates(column)[0])
        except InputError:
            return table
    if _are_snapshots(holdings.assign(day=texts)):
        return table.assign(date=rows.dates(column)[0])
    _remark_on_unused(rows, [rows.header[column]])
    return table


def _are_snapshots(holdings: pd.DataFrame) -> bool:
    """Each date has a whole portfolio, and is not the day of one row's purchase or last price."""
    days_held = holdings.groupby(["portfolio", "ticker"])["day"].nunique()
    totals = holdings.groupby(["portfolio", "day"])["weight"].sum()
    has_several = holdings.groupby(["portfolio", "day"]).size().min() > 1
    return bool(has_several or (days_held > 1).mean() > 0.5 or totals.map(is_whole).all())


def _offer_dates(rows: TickerRows) -> None:
    if is_export(rows):
        return
    headings = [
        name
        for column, name in enumerate(rows.header)
        if rows.holds_dates(column) and not terms.has_word(name, "other_date")
    ]
    if headings:
        _remark_on_unused(rows, headings)


def _remark_on_unused(rows: TickerRows, headings: list[str]) -> None:
    source = rows.table.source
    advice = f"To date the weights, set {source.setting('date_column')}."
    message = f"the dates in {name_some(headings)} are not used. {advice}"
    source.remark("skipped_columns", "note", message)
