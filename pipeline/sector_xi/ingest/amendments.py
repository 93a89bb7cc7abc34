"""Read the two files in which the user amends the prices: corrections and renames."""

import pandas as pd

from sector_xi.ingest.files.rows import Rows, read_list
from sector_xi.ingest.files.source import Source
from sector_xi.market.corrections import CORRECTIONS_HEADER, Correction
from sector_xi.market.names import canonical_ticker
from sector_xi.market.renames import RENAME_TYPES


def read_corrections(source: Source) -> list[Correction]:
    """The file's corrections, in its order. A faulty row is an error that names its line."""
    rows = read_list(source, "action", allow_empty=True)
    if not all(map(rows.has, ("dates", "action", "reason"))):
        raise source.error(f"the header must be {CORRECTIONS_HEADER}.")
    [dates] = rows.dates("dates")
    actions, reasons = rows.text("action").str.lower(), rows.text("reason")
    values, observed = _fractions(rows, "replacement"), _fractions(rows, "observed")
    rows.refuse(dates.isna(), "the date is missing.")
    is_repeat = dates.groupby([rows.tickers, dates]).cumcount() > 0
    rows.refuse(is_repeat, "a second correction for this ticker and day.")
    for action in set(actions) - {"drop", "replace"}:
        rows.refuse(actions == action, f"the action must be drop or replace, not {action!r}.")
    rows.refuse(
        (actions == "replace") & ~values.between(-1, 1),
        "replace needs the right return as its value, such as 0.034 or 3.4%, within ±100%.",
    )
    rows.refuse((actions == "drop") & values.notna(), "drop takes no value.")
    rows.refuse(reasons == "", "every correction needs a reason.")
    return list(map(Correction, rows.tickers, dates, actions, values, observed, reasons))


def read_renames(source: Source) -> pd.DataFrame:
    """`old`, `new`, `date` (the first day under the new name) and `evidence`."""
    source = source.with_options(ticker_column=source.options.ticker_column or "old")
    rows = read_list(source, "new", allow_empty=True)
    if not (rows.has("new") and rows.has("dates")):
        raise source.error("the header must be old,new,date.")
    new = rows.mapped("new", canonical_ticker)
    table = pd.DataFrame({"old": rows.tickers, "new": new, "date": rows.dates("dates")[0]})
    table = table.assign(evidence="data.renames").astype(RENAME_TYPES).drop_duplicates()
    rows.refuse(table["new"] == "", "the new ticker is missing.")
    rows.refuse(table["date"].isna(), "the date is missing.")
    rows.refuse(table["old"] == table["new"], "the old and the new ticker are the same.")
    rows.refuse(table.duplicated(["old", "date"]), "a second rename of this ticker on this day.")
    rows.refuse(table.duplicated(["new", "date"]), "a second ticker takes this name on this day.")
    return table.reset_index(drop=True)


def _fractions(rows: Rows, meaning: str) -> pd.Series:
    """Decimals, or percent where a cell says so: a hand-kept file may mix the two."""
    found = pd.Series(float("nan"), rows.cells.index)
    if (column := rows.find(meaning)) is not None:
        for text in rows.text(column).unique():
            alike = rows.text(column) == text
            scale = 100 if "%" in text or rows.source.options.unit == "percent" else 1
            found[alike] = rows.only(alike).numbers(column, strict=True) / scale
    return found
