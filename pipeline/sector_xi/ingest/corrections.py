"""Read the file of corrections."""

import pandas as pd

from sector_xi.ingest.files.rows import Rows, read_list
from sector_xi.ingest.files.source import Source
from sector_xi.market.corrections import CORRECTIONS_HEADER, Correction


def read_corrections(source: Source) -> list[Correction]:
    """The file's corrections, in its order. A faulty row is an error that names its line."""
    rows = read_list(source, "action", allow_empty=True)
    if not all(map(rows.has, ("dates", "action", "reason"))):
        raise source.error(f"the header must be {CORRECTIONS_HEADER}.")
    table = pd.DataFrame(
        {
            "ticker": rows.tickers,
            "date": rows.dates("dates")[0],
            "action": rows.text("action").str.lower(),
            "value": _fractions(rows, "replacement"),
            "observed": _fractions(rows, "observed"),
            "reason": rows.text("reason"),
        }
    )
    rows.refuse(table["date"].isna(), "the date is missing.")
    rows.refuse(
        table.duplicated(["ticker", "date"]), "a second correction for this ticker and day."
    )
    for action in set(table["action"]) - {"drop", "replace"}:
        rows.refuse(
            table["action"] == action, f"the action must be drop or replace, not {action!r}."
        )
    rows.refuse(
        (table["action"] == "replace") & ~table["value"].between(-1, 1),
        "replace needs the right return as its value, such as 0.034 or 3.4%, within ±100%.",
    )
    rows.refuse((table["action"] == "drop") & table["value"].notna(), "drop takes no value.")
    rows.refuse(table["reason"] == "", "every correction needs a reason.")
    return [Correction._make(row) for row in table.itertuples(index=False)]


def _fractions(rows: Rows, meaning: str) -> pd.Series:
    """Decimals, or percent where a cell says so: a hand-kept file may mix the two."""
    found = pd.Series(float("nan"), rows.cells.index)
    if (column := rows.find(meaning)) is not None:
        for text in rows.text(column).unique():
            alike = rows.text(column) == text
            is_percent = "%" in text or rows.source.options.unit == "percent"
            found[alike] = rows.only(alike).numbers(column, strict=True) / (
                100 if is_percent else 1
            )
    return found
