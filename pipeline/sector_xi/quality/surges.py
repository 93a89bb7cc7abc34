"""Days on which far more of a group's stocks show a symptom than is usual for them."""

import numpy as np

from sector_xi.arrays import Floats, Ints, Mask

USUAL_OVER = 250
# Earlier incidents must not make the next one look ordinary, unless they are this common.
_MOST_INCIDENTS = 0.1
_BY_CHANCE = 1e-7


def usual_share(affected: Ints, total: Ints, suspect: Mask, hindsight: bool) -> Floats:
    """For each suspect day, the share affected over the year before; with hindsight, around it."""
    usual = np.full(len(total), np.nan)
    for day in np.flatnonzero(suspect).tolist():
        stop = min(day + USUAL_OVER, len(total)) if hindsight else day
        others = np.arange(max(0, day - USUAL_OVER), stop)
        others = others[(others != day) & (total[others] > 0)]
        incidents = others[suspect[others]]
        worst = incidents[np.argsort(-affected[incidents] / total[incidents], kind="stable")]
        worst = worst[: int(_MOST_INCIDENTS * len(others))]
        seen = total[others].sum() - total[worst].sum()
        if seen:
            # A symptom never seen is rare, not impossible.
            usual[day] = max(affected[others].sum() - affected[worst].sum(), 0.1) / seen
    return usual


def beyond_chance(affected: Ints, total: Ints, usual: Floats) -> Mask:
    """Whether so many would hardly ever be affected at once, if each were at the usual rate."""
    known = ~np.isnan(usual)
    if not known.any():
        return known
    from scipy.special import bdtrc

    beyond = np.zeros(len(total), dtype=bool)
    beyond[known] = bdtrc(affected[known] - 1, total[known], usual[known]) < _BY_CHANCE
    return beyond
