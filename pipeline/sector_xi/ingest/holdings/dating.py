"""Tell the dates from which weights hold from the day on which a file was exported."""

from contextlib import suppress

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.labels import is_whole

_OF_AN_EXPORT = (
    *("security_id", "quantities", "security_type", "asset_class", "exchange", "listing_currency"),
    *("account_weight", "export_date"),
)


def is_export(rows: Rows) -> bool:
    """Whether a file has columns that funds and brokers write, and a list of weights does not."""
    marks = [rows.header[column] for column in words.columns(rows.header, *_OF_AN_EXPORT)]
    # Users date their own weights "as of" a day too.
    has_marks = any(not words.means(mark, "dates") for mark in marks)
    return has_marks or (rows.has("weight") and rows.has("value"))


def sets_of(rows: Rows) -> pd.Series:
    """A number for each portfolio and date. A total need not repeat them."""
    texts = pd.DataFrame({"portfolio": rows.text("portfolio"), "date": rows.text(_column(rows))})
    return texts.mask(texts == "").ffill().fillna("").groupby(["portfolio", "date"]).ngroup()


def dates_of(rows: Rows, holdings: pd.DataFrame) -> pd.DataFrame:
    """`date`, from which a row's weight holds, and `exported`, an export's single date."""
    column = _column(rows)
    table = pd.DataFrame(
        index=rows.cells.index, columns=["date", "exported"], dtype="datetime64[ns]"
    )
    texts = rows.text(column).where(lambda text: text.str.contains(r"\d"))
    if column is None:
        others = [name for i, name in enumerate(rows.header) if rows.holds_dates(i)]
        unused = [
            name for name in others if not (words.has_word(name, "other_date") or is_export(rows))
        ]
    elif rows.source.options.date_column or not is_export(rows):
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
        advice = f"To date the weights, set {rows.source.setting('date_column')}."
        message = f"the dates in {name_some(unused)} are not used. {advice}"
        rows.source.remark("skipped_columns", "note", message)
    return table


def _column(rows: Rows) -> int | None:
    usual = ("dates", "start", "export_date")
    return words.chosen_column(rows.header, rows.source, "date_column", *usual)


def _are_snapshots(holdings: pd.DataFrame, has_lots: bool) -> bool:
    """Each date has a whole portfolio, and is not the day of one row's purchase or last price."""
    days_held = holdings.groupby(["portfolio", "ticker"])["day"].nunique()
    days = holdings.groupby(["portfolio", "day"])["weight"]
    has_several = days.size().min() > 1 and not has_lots
    return bool(has_several or (days_held > 1).mean() > 0.5 or days.sum().map(is_whole).all())
