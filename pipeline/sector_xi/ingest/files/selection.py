"""Choose rows by the values in a column."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Column, distinct


def is_wanted(texts: Sequence[str], wanted: Sequence[str], column: str, source: Source) -> Mask:
    """Compare without case or leading zeros, which a setting or a spreadsheet may have lost."""

    def plain(text: str) -> str:
        return str(int(text)) if text.isdecimal() else text.casefold()

    accepted = {plain(value.strip()) for value in wanted}
    found = np.array([plain(text) in accepted for text in texts], dtype=bool)
    if not found.any():
        raise source.no_data(
            f"no row has {' or '.join(wanted)} under {column} ({source.setting('keep_rows')}), "
            f"only {name_some(dict.fromkeys(filter(None, texts)))}."
        )
    return found


def share_class_column(headings: Sequence[str], source: Source) -> int | None:
    """Such as the NSE's `SERIES`, unless the user chooses among its rows."""
    column = words.find(headings, words.headings("share_class"))
    chosen = {name.casefold() for name in source.options.wanted_rows()}
    return None if column is None or headings[column].casefold() in chosen else column


def ordinary_shares(classes: Column, heading: str, keys: list[Ints], source: Source) -> Mask:
    """Of the rows with the same `keys`, which are day and stock, that of the best share class."""
    texts, codes = distinct(classes)
    texts = [text.upper() for text in texts]
    known = [name for vendor in words.VENDORS for name in vendor.share_classes]
    # Other exchanges use the same heading for groups that are all shares.
    if not set(texts) & set(known[:2]):
        return np.ones(len(codes), dtype=bool)
    ranks = pd.Series(np.array([known.index(t) if t in known else np.nan for t in texts])[codes])
    keep = (ranks == ranks.groupby(keys).transform("min")).to_numpy()
    if not keep.all():
        source.remark_once(
            "other_share_classes",
            f"Only ordinary shares are read: rows whose {heading} is {', '.join(known)}, one for "
            f"each stock and day. {source.setting('keep_rows')} chooses others.",
        )
    return np.asarray(keep)
