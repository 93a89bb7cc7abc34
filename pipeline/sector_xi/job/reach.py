"""The first day that a run needs of each input: the value of a query's `:since`."""

import pandas as pd

from sector_xi.findings import UNRESOLVED, last_days
from sector_xi.frequency import LONGEST_FACTOR_DELAY, TRADING_DAYS
from sector_xi.ingest.remote.reach import Reach
from sector_xi.job.plan import Plan
from sector_xi.record.record import Record
from sector_xi.store.release import Release

_DAYS_PER_TRADING_DAY = 1.5
# Enough to link a delivery to the record, and to know a renamed stock by its past returns.
_OVERLAP_DAYS = 42
_OVERLAP_ROWS = 12
# A model's window ends some months before its day, and the screens look further back still.
_BEFORE_THE_WINDOW = pd.Timedelta(days=366)


def reach_of_queries(plan: Plan, record: Record | None) -> Reach:
    """Recent days for a daily run, and all that the models use for any other."""
    if record is None or plan.previous is None or plan.after is None:
        return _from_the_start(plan)
    if plan.replace_inputs or record.is_approximate:
        return _from_the_start(plan)

    rows = pd.Timedelta(days=_OVERLAP_ROWS * TRADING_DAYS[record.frequency] * _DAYS_PER_TRADING_DAY)
    overlap = max(rows.ceil("D"), pd.Timedelta(days=_OVERLAP_DAYS))
    for_models = _behind_the_model_of(plan.after, plan)
    if plan.restate_from:
        since = for_models
    else:
        since = first_open_day(plan.previous, plan.after, overlap) - overlap
    # An input that the record lacks so far is fetched whole.
    recorded_until = {role: day for role, day in _last_days(record).items() if pd.notna(day)}
    return Reach(
        {role: min(since, day - overlap) for role, day in recorded_until.items()},
        for_models if for_models < since else None,
        {*record.returns.tickers.tolist(), *record.renames["old"]},
    )


def _from_the_start(plan: Plan) -> Reach:
    start = plan.settings.index.start
    if start is None:
        return Reach()
    first = _behind_the_model_of(pd.Timestamp(start), plan)
    return Reach({"prices": first, "returns": first})


def _behind_the_model_of(day: pd.Timestamp, plan: Plan) -> pd.Timestamp:
    window = pd.Timedelta(days=int(plan.settings.index.window * _DAYS_PER_TRADING_DAY))
    return day - window - _BEFORE_THE_WINDOW


def first_open_day(release: Release, final: pd.Timestamp, overlap: pd.Timedelta) -> pd.Timestamp:
    """The first that is provisional, or begins a stretch that was lately held or withheld."""
    last = release.index["date"].max()
    findings = release.table("findings")
    is_open = (findings["action"] == "held_back") & (last_days(findings) >= last - overlap)
    is_open |= findings["kind"].isin(UNRESOLVED)
    return min([max(final, last - LONGEST_FACTOR_DELAY), *findings["date"][is_open].dropna()])


def _last_days(record: Record) -> dict[str, pd.Timestamp]:
    """Factors may lag the prices by months, and the funds and the caps may lag them too."""
    last = record.returns.dates[-1]
    days = {"prices": last, "returns": last}
    if record.factor_days is not None:
        days["factors"] = record.factor_days.max()
    if record.proxies is not None:
        days["proxies"] = record.proxies.dropna(how="all").index.max()
    if record.universe.caps is not None:
        days["market_caps"] = record.universe.caps["date"].max()
    return days
