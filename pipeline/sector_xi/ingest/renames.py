"""Read the file of renamed tickers."""

from dataclasses import replace

import pandas as pd

from sector_xi.ingest.files.panel import Panel
from sector_xi.ingest.files.rows import read_list
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import canonical_ticker
from sector_xi.market.renames import RENAME_TYPES

# Later dividends rescale the new name's history and not the old one's.
_SAME_SCALE_FOR = 5


def read_renames(source: Source) -> pd.DataFrame:
    """`old`, `new`, `date` (the first day under the new name) and `evidence`."""
    source = source.with_options(ticker_column=source.options.ticker_column or "old")
    rows = read_list(source, "new", allow_empty=True)
    if not (rows.has("new") and rows.has("dates")):
        raise source.error("the header must be old,new,date.")
    new = rows.mapped("new", canonical_ticker)
    table = pd.DataFrame({"old": rows.tickers, "new": new, "date": rows.dates("dates")[0]})
    table = table.assign(evidence="data.renames").astype(RENAME_TYPES).drop_duplicates()
    problems = {
        "the new ticker is missing.": table["new"] == "",
        "the date is missing.": table["date"].isna(),
        "the old and the new ticker are the same.": table["old"] == table["new"],
        "a second rename of this ticker on this day.": table.duplicated(["old", "date"]),
        "a second ticker takes this name on this day.": table.duplicated(["new", "date"]),
    }
    for problem, faulty in problems.items():
        rows.refuse(faulty, problem)
    return table.reset_index(drop=True)


def bridge_recent_renames(panel: Panel, renames: pd.DataFrame) -> Panel:
    """Give a new name the old one's last price, so that its first day has a return."""
    if panel.kind != "prices":
        return panel
    prices = panel.values
    for old, new in zip(renames["old"], renames["new"], strict=True):
        if old in prices.tickers and new in prices.lives.index:
            first = int(prices.dates.searchsorted(prices.lives["first"][new]))
            if first > 0 and first >= len(prices) - _SAME_SCALE_FOR:
                around = prices.frame(prices.dates[first - 1 : first + 1], [old])
                if pd.isna(around[old].iloc[1]):
                    prices = prices.updated(around[:1].set_axis([new], axis=1))
    return replace(panel, values=prices)
