"""Which sectors are linked directly, and which links changed.

Levels are persistent, so a year of them holds few independent observations. Both questions are
therefore put to innovations: the part of each day's level that the days before do not predict.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sector_xi.arrays import Floats, Ints
from sector_xi.correlations.estimates import correlations_of_stretches, fisher_z, pairwise_pearson

_LEAST_FOR_LINKS = 60
_HALF_LIVES = (2, 10)
_LINK_SIGNIFICANCE = 0.05
# Half the usual 5%, since the first days of a crisis, which nothing predicts, add false alarms.
_CHANGE_SIGNIFICANCE = 0.025
_MEAN_BLOCK = 2
_STRETCHES = 20
_DRAWS_AT_ONCE = 10


def innovations(levels: pd.DataFrame, days: int | None = None) -> pd.DataFrame:
    """Normal scores of what the past leaves unexplained in the last `days` log levels.

    One regression serves all sectors. Its terms are the last value and two weighted means, each of
    the sector and of the average sector; the latter follows a crisis within a day or two.
    """
    logs = pd.DataFrame(np.log(levels.where(levels > 0)))
    first = max(0, len(logs) - (days or len(logs)))
    logs -= logs.iloc[first:].mean()
    pasts = [logs.ffill(), *(logs.ewm(halflife=life).mean() for life in _HALF_LIVES)]
    own = [past.shift().iloc[first:] for past in pasts]
    common = [np.broadcast_to(past.mean(axis=1).to_numpy()[:, None], past.shape) for past in own]
    terms = np.stack([*own, *common], axis=-1)
    target = logs.to_numpy()[first:]
    known = np.isfinite(target) & np.isfinite(terms).all(axis=-1)
    slopes = np.linalg.lstsq(terms[known], target[known])[0]
    residuals = pd.DataFrame(target - terms @ slopes, logs.index[first:], logs.columns)
    return pd.DataFrame(ndtri((residuals.rank() - 0.5) / residuals.count()))


def direct_links(levels: pd.DataFrame) -> pd.DataFrame:
    """Each pair's partial correlation of innovations, given all other sectors; strongest first.

    Sectors with a value on under half of the days are left out, and then days with a gap.
    `p_value` is corrected for the number of pairs (Bonferroni). Empty if too few days remain.
    """
    scores = innovations(levels)
    scores = scores.loc[:, (scores.count() >= len(scores) / 2) & (scores.std() > 0)].dropna()
    days, sectors = scores.shape
    if sectors < 2 or days < max(_LEAST_FOR_LINKS, 3 * sectors):
        return pd.DataFrame(columns=["first", "second", "partial", "p_value", "beyond_noise"])
    first, second = np.triu_indices(sectors, 1)
    all_then_all_but_one = ~np.eye(_STRETCHES + 1, _STRETCHES, -1, dtype=bool)
    tables = correlations_of_stretches(scores.to_numpy(), all_then_all_but_one)
    precision = np.linalg.pinv(np.nan_to_num(tables), hermitian=True)
    diagonal = np.diagonal(precision, axis1=1, axis2=2)
    partial = -precision[:, first, second] / np.sqrt(diagonal[:, first] * diagonal[:, second])
    z = fisher_z(partial)
    jackknife = z[1:].std(axis=0) * np.sqrt(_STRETCHES - 1)
    error = np.maximum(jackknife, (days - sectors - 1) ** -0.5)
    p_value = np.minimum(1, 2 * ndtr(-np.abs(z[0]) / error) * len(first))
    table = _by_pair(scores.columns, {"partial": partial[0]}, p_value, _LINK_SIGNIFICANCE)
    return table.sort_values("partial", key=abs, ascending=False, ignore_index=True)


def changed_pairs(levels: pd.DataFrame, recent: int, earlier: int, draws: int) -> pd.DataFrame:
    """Each pair's correlation of innovations in the last `recent` rows against the `earlier`.

    Resampling all those rows together shows how far the two would differ if nothing had changed.
    `p_value` is the chance that *any* pair's Fisher z would move as far (Westfall and Young's
    max-T), which corrects for the number of pairs and for their dependence. Surest first.
    """
    if earlier < recent:
        columns = ["first", "second", "before", "now", "change", "p_value", "beyond_noise"]
        return pd.DataFrame(columns=columns)
    scores = innovations(levels, recent + earlier).to_numpy()
    first, second = np.triu_indices(levels.shape[1], 1)

    def before_and_now(rows: Ints) -> Floats:
        parts = (rows[..., :-recent], rows[..., -recent:])
        return np.array([pairwise_pearson(scores[part])[..., first, second] for part in parts])

    # A pair with few days strays further by chance, so each shift is in its own standard errors.
    seen = np.isfinite(scores[:, first] + scores[:, second])
    counts = np.array([seen[:-recent].sum(axis=0), seen[-recent:].sum(axis=0)])
    error = np.sqrt((1 / np.maximum(counts - 3, 1)).sum(axis=0))

    def evidence(both: Floats) -> Floats:
        return np.asarray(np.nan_to_num(np.abs(fisher_z(both[1]) - fisher_z(both[0])) / error))

    actual = before_and_now(np.arange(len(scores)))
    batches = np.array_split(_resamples(len(scores), draws), -(-draws // _DRAWS_AT_ONCE))
    largest = np.concatenate([evidence(before_and_now(rows)).max(axis=1) for rows in batches])
    p_value = (1 + (largest[:, None] >= evidence(actual)).sum(axis=0)) / (1 + draws)
    figures = {"before": actual[0], "now": actual[1], "change": actual[1] - actual[0]}
    table = _by_pair(levels.columns, figures, p_value, _CHANGE_SIGNIFICANCE)
    return table.iloc[np.argsort(-evidence(actual), kind="stable")].dropna()


def _by_pair(
    sectors: pd.Index, figures: dict[str, Floats], p_value: Floats, significance: float
) -> pd.DataFrame:
    first, second = np.triu_indices(len(sectors), 1)
    table = pd.DataFrame({"first": sectors[first], "second": sectors[second], **figures})
    return table.assign(p_value=p_value, beyond_noise=p_value <= significance)


def _resamples(days: int, draws: int) -> Ints:
    """Rows of Politis and Romano's stationary bootstrap; importing `arch` would take a second."""
    random = np.random.default_rng(0)
    position = np.arange(days)
    starts_block = random.random((draws, days)) < 1 / _MEAN_BLOCK
    block_start = np.maximum.accumulate(np.where(starts_block, position, 0), axis=1)
    origin = np.take_along_axis(random.integers(days, size=(draws, days)), block_start, axis=1)
    return np.asarray((origin + position - block_start) % days)
