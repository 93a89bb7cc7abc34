"""Choose rows by the values in a column."""

from collections.abc import Sequence

import numpy as np

from sector_xi.arrays import Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source


def is_among(
    texts: Sequence[str], wanted: Sequence[str], column: str, source: Source, required: bool
) -> Mask:
    """Compare without case or leading zeros, which a setting or a spreadsheet may have lost."""

    def plain(text: str) -> str:
        return str(int(text)) if text.isdecimal() else text.casefold()

    accepted = {plain(value.strip()) for value in wanted}
    found = np.array([plain(text) in accepted for text in texts], dtype=bool)
    if required and not found.any():
        raise source.error(
            f"no row has {' or '.join(wanted)} under {column} ({source.setting('keep_rows')}), "
            f"only {name_some(dict.fromkeys(filter(None, texts)))}."
        )
    return found
