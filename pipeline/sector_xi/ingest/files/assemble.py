"""Put cells from any number of tables into one frame, settling rows that repeat."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.conflicts import Conflict, conflict_error
from sector_xi.ingest.files.source import Source

# So many values, and this share of all, cannot differ by accident.
_MANY_CONFLICTS = 4
_WIDESPREAD = 0.2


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

    kept = int(np.count_nonzero(~np.isnan(grid)))
    if repeats := count - kept:
        differing = np.concatenate(
            [w[~np.isclose(grid[w], v, rtol=1e-9, atol=0)] for w, v in map(filled, groups)]
        )
        is_widespread = len(differing) >= max(_MANY_CONFLICTS, _WIDESPREAD * kept)
        rule = source.options.duplicates
        if len(differing) and rule == "error":
            stock, day = divmod(int(differing[0]), len(days))
            cells = {
                float(group.values.flat[position]): (group.origin, int(position))
                for group in groups
                for position in np.flatnonzero(
                    (targets(group) == differing[0]) & ~np.isnan(group.values)
                )
            }
            two = [(value, *where) for value, where in cells.items()][:2]
            own = len(np.unique(differing[differing // len(days) == stock]))
            raise conflict_error(Conflict(names[stock], days[day], two, own, is_widespread), source)
        _remark_on_repeats(repeats, len(differing) if is_widespread else 0, source)
    index = pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")
    return pd.DataFrame(grid.reshape(len(names), len(days)).T, index, names, copy=False)


def _remark_on_repeats(repeats: int, widely_dropped: int, source: Source) -> None:
    rule = source.options.duplicates
    if widely_dropped:
        message = (
            f"keeping the {rule} of each repeated value dropped {widely_dropped} different ones. "
            f"So many suggest a misread layout: unset {source.setting('duplicates')} to see why."
        )
        source.remark("repeated_rows", "warning", message)
    else:
        kept = "equal, and count once" if rule == "error" else f"settled by keeping the {rule}"
        source.remark("repeated_rows", "note", f"{repeats} repeated values are {kept}.")
