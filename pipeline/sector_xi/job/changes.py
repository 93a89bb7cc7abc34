"""How a new index differs from the one published before."""

import numpy as np
import pandas as pd

from sector_xi.job.plan import Plan
from sector_xi.store.manifest import Changes

_COMPARED = ["n_stocks", "xi2", "level", "level_robust", "level_smooth", "theta2"]


def compare(plan: Plan, index: pd.DataFrame) -> tuple[Changes, pd.DataFrame | None]:
    """The summary and, in a restatement, the final rows that differ, before and after."""
    if plan.previous is None:
        return Changes(new_days=index["date"].nunique()), None
    columns, old = ["date", "sector", "status", *_COMPARED], plan.previous.index
    both = old[columns].merge(
        index[columns], "outer", ["date", "sector"], suffixes=("_before", "_after")
    )
    before, after = (
        both[[name + side for name in _COMPARED]].to_numpy(dtype=float)
        for side in ("_before", "_after")
    )
    differs = pd.Series(~np.isclose(before, after, rtol=1e-9, atol=0, equal_nan=True).all(axis=1))
    move = (both["level_after"] / both["level_before"] - 1).abs().replace(np.inf, np.nan).fillna(0)
    was_provisional = both["status_before"] == "provisional"
    settled = both["date"] <= old["date"][old["status"] == "final"].max()
    restated, revised = settled & differs, was_provisional & differs
    changes = Changes(
        previous_release=plan.previous.manifest.release,
        new_days=len(set(index["date"].unique()) - set(old["date"].unique())),
        finalised_days=both["date"][was_provisional & (both["status_after"] == "final")].nunique(),
        revised_rows=int(revised.sum()),
        largest_revision=move.where(revised, 0).max(),
        restated_from=plan.restate_from,
        restated_rows=int(restated.sum()),
        largest_restatement=move.where(restated, 0).max(),
    )
    if plan.restate_from is None:
        return changes, None
    return changes, both[restated].drop(columns=["status_before", "status_after"])
