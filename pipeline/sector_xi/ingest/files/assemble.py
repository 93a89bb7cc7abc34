"""Put cells from any number of tables into one frame, settling rows that repeat."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.source import Source


def assemble(groups: list[Cells], source: Source, sort_names: bool = True) -> pd.DataFrame:
    """Dates by names, oldest first."""
    days = np.unique(np.concatenate([group.days for group in groups]))
    days = days[~np.isnat(days)]
    seen = dict.fromkeys(name for group in groups for name in group.names if name)
    names = pd.Index(sorted(seen) if sort_names else list(seen), dtype="str")
    source.check_cells(len(days), len(names))

    def targets(group: Cells) -> Ints:
        rows = np.searchsorted(days, group.days)
        offsets = names.get_indexer(pd.Index(group.names)) * len(days)
        return offsets[group.name_codes] + rows[group.day_codes]

    def filled(group: Cells) -> tuple[Ints, Floats]:
        present = ~np.isnan(group.values)
        if present.all():
            return targets(group).ravel(), group.values.ravel()
        return targets(group)[present], group.values[present]

    grid, count = np.full(len(names) * len(days), np.nan), 0
    keep_first = source.options.duplicates == "first"
    for group in reversed(groups) if keep_first else groups:
        where, values = filled(group)
        step = -1 if keep_first else 1
        grid[where[::step]] = values[::step]
        count += len(values)

    repeats = count - int(np.count_nonzero(~np.isnan(grid)))
    if repeats and source.options.duplicates == "error":
        for group in groups:
            where, values = filled(group)
            conflicts = ~np.isclose(grid[where], values, rtol=1e-9, atol=0)
            if conflicts.any():
                target = where[conflicts.argmax()]
                places = [
                    f"{float(other.values.flat[position])!r} at {other.place(int(position))}"
                    for other in groups
                    for position in np.flatnonzero(
                        (targets(other) == target) & ~np.isnan(other.values)
                    )
                ]
                raise source.error(
                    f"{names[target // len(days)]} has different values on "
                    f"{days[target % len(days)]}: {'; '.join(places[:3])}. Remove one, or set "
                    f"{source.setting('duplicates')} to first or last."
                )
    if repeats:
        rule = source.options.duplicates
        kept = "equal, and count once" if rule == "error" else f"settled by keeping the {rule}"
        source.remark("repeated_rows", "note", f"{repeats} repeated values are {kept}.")
    index = pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")
    return pd.DataFrame(grid.reshape(len(names), len(days)).T, index, names, copy=False)
