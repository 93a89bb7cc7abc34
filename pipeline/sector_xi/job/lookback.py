"""How far back a run looks: into each input, by a query's `:since`, and into the record."""

import pandas as pd

import sector_xi
from sector_xi.findings import UNRESOLVED, last_days
from sector_xi.frequency import LONGEST_FACTOR_DELAY, TRADING_DAYS
from sector_xi.index.provisional_error import RECENT
from sector_xi.index.schedule import first_day_used
from sector_xi.ingest.lookback import Lookback
from sector_xi.job.plan import Plan
from sector_xi.market.corrections import Correction, to_manifest
from sector_xi.quality.screening import Screening
from sector_xi.record.merging import Merged
from sector_xi.record.record import Record

_DAYS_PER_TRADING_DAY = 1.5
# Enough to link a delivery to the record, and to know a renamed stock by its past returns.
_OVERLAP_DAYS = 42
_OVERLAP_ROWS = 12
# A model's window ends some months before its day, and the screens look further back still.
_BEFORE_THE_WINDOW = pd.Timedelta(days=366)


def lookback_of_queries(plan: Plan, record: Record | None) -> Lookback:
    """Recent days for a daily run, and all that the models use for any other."""
    if record is None or plan.previous is None or plan.after is None:
        return _from_the_start(plan)
    if plan.replace_inputs or plan.is_upgrade:
        return _from_the_start(plan)

    rows = pd.Timedelta(days=_OVERLAP_ROWS * TRADING_DAYS[record.frequency] * _DAYS_PER_TRADING_DAY)
    overlap = max(rows.ceil("D"), pd.Timedelta(days=_OVERLAP_DAYS))
    for_models = _behind_the_model_of(plan.after, plan)
    if plan.restate_from:
        since = for_models
    else:
        since = _first_unsettled_day(plan, plan.after, overlap) - overlap
    # An input that the record lacks so far is fetched whole.
    recorded_until = {role: day for role, day in _last_days(record).items() if pd.notna(day)}
    return Lookback(
        {role: min(since, day - overlap) for role, day in recorded_until.items()},
        for_models if for_models < since else None,
        {*record.returns.tickers.tolist(), *record.renames["old"]},
    )


def _from_the_start(plan: Plan) -> Lookback:
    start = plan.settings.index.start
    if start is None:
        return Lookback()
    first = _behind_the_model_of(pd.Timestamp(start), plan)
    return Lookback({"prices": first, "returns": first})


def _behind_the_model_of(day: pd.Timestamp, plan: Plan) -> pd.Timestamp:
    window = pd.Timedelta(days=int(plan.settings.index.window * _DAYS_PER_TRADING_DAY))
    return day - window - _BEFORE_THE_WINDOW


def _first_unsettled_day(plan: Plan, final: pd.Timestamp, overlap: pd.Timedelta) -> pd.Timestamp:
    """The first that is provisional, or begins a stretch that was lately held or withheld."""
    last = plan.published["date"].max()
    findings = plan.earlier_findings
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


def first_to_screen(
    screening: Screening,
    recorded: Record | None,
    merged: Merged,
    corrections: list[Correction],
    plan: Plan,
) -> pd.Timestamp:
    """The first day that a model uses, or whose findings may have changed."""
    if recorded is None or plan.after is None or merged.changed_days is None:
        return pd.Timestamp.min
    if not _was_screened_alike(plan, corrections):
        return pd.Timestamp.min
    before, after = recorded.universe, merged.record.universe
    # A stock that gets a sector is screened from its first return on.
    relisted = pd.Index(before.spells["ticker"]).symmetric_difference(after.spells["ticker"])
    first_returns = merged.record.returns.lives["first"].reindex(relisted).dropna()
    changed_from = min([before.first_difference(after), *first_returns, *merged.changed_days])
    dates, official_until = screening.dates, screening.official_until
    served = plan.after
    if plan.provisional_error(official_until, merged.record.proxies is not None) is None:
        # It is measured again, on the months before the last factors that fit.
        served = min(served, official_until) - RECENT
    used = first_day_used(dates, official_until, served, plan.settings, recorded.frequency)
    # A changed return can complete a run that began so many days before it.
    runs = plan.settings.quality.stale_days + plan.settings.quality.duplicate_days
    first = min(used, dates[max(0, int(dates.searchsorted(changed_from)) - runs)])
    return pd.Timestamp.min if first == dates[0] else first


def _was_screened_alike(plan: Plan, corrections: list[Correction]) -> bool:
    if plan.continued is None or plan.restate_from:
        return False
    stored = plan.continued.manifest
    return (
        stored.settings["data"]["calendar"] == plan.settings.data.calendar
        and stored.corrections == to_manifest(corrections)
        and stored.package_version == sector_xi.__version__
    )
