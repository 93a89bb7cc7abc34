"""Read the file of corrections."""

import numpy as np
import pandas as pd

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.ticker_rows import open_ticker_rows
from sector_xi.market.corrections import CORRECTIONS_HEADER, Correction


def read_corrections(source: Source) -> list[Correction]:
    """The file's corrections, in its order. A faulty row is an error that names its line."""
    with open_ticker_rows(source, allow_empty=True) as listed:
        date, action, reason, value, observed = (
            words.find(listed.header, names)
            for names in (
                words.DATE,
                ["action"],
                ["reason", "comment", "note"],
                ["value", "return", "replacement"],
                ["observed"],
            )
        )
        if date is None or action is None or reason is None:
            raise source.error(f"the header must be {CORRECTIONS_HEADER}.")
        rows = zip(
            listed.tickers,
            listed.dates(date)[0],
            [text.lower() for text in listed.texts(action)],
            [listed.fraction(value, row) for row in range(len(listed.cells))],
            [listed.fraction(observed, row) for row in range(len(listed.cells))],
            listed.texts(reason),
            strict=True,
        )
        corrections = [Correction._make(row) for row in rows]
    seen = set()
    for position, correction in enumerate(corrections):
        if problem := _problem(correction, correction[:2] in seen):
            raise listed.error(problem, position)
        seen.add(correction[:2])
    return corrections


def _problem(correction: Correction, repeated: bool) -> str:
    if repeated:
        return "a second correction for this ticker and day."
    if pd.isna(correction.date):
        return "the date is missing."
    if correction.action not in ("drop", "replace"):
        return f"the action must be drop or replace, not {correction.action!r}."
    if correction.action == "replace" and not -1 <= correction.value <= 1:
        return "replace needs the right return as its value, such as 0.034 or 3.4%, within ±100%."
    if correction.action == "drop" and not np.isnan(correction.value):
        return "drop takes no value."
    return "" if correction.reason else "every correction needs a reason."
