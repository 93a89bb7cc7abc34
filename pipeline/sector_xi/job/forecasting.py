"""Stage: the outlook at the close of a run's last day."""

import logging
from functools import partial

import pandas as pd

from sector_xi.index.stages import Computed
from sector_xi.job.history import History
from sector_xi.job.intake import Inputs
from sector_xi.job.partitions import between
from sector_xi.outlook.latest import Outlook, make_outlook
from sector_xi.outlook.panel import PANEL_COLUMNS
from sector_xi.record.renames import with_current_tickers

_log = logging.getLogger("sector_xi")


def outlook_stage(computed: Computed, history: History, inputs: Inputs) -> Outlook | None:
    last, months = computed.index["date"].max(), computed.models["month"]
    in_force = computed.models[months == months[months <= last].max()]
    since = partial(contributions_between, computed, history, inputs, PANEL_COLUMNS, last=last)
    frequency, trading_days = inputs.data.frequency, inputs.merged.record.factor_days
    outlook = make_outlook(
        computed.index, since, in_force, history.settings, frequency, trading_days
    )
    if outlook is None:
        _log.info("The history is too short for an outlook.")
    else:
        _log.info("Made the outlook of %s, for %d stocks.", last.date(), len(outlook.stock_risk))
    return outlook


def contributions_between(
    computed: Computed,
    history: History,
    inputs: Inputs,
    columns: list[str],
    first: pd.Timestamp,
    last: pd.Timestamp,
) -> list[pd.DataFrame]:
    """The kept contributions and the new ones, under the stocks' present tickers."""
    parts = [between(table, first, last)[columns] for table in computed.contributions]
    if history.continued is not None and history.after is not None:
        until = min(last, history.after)
        for year in range(until.year, first.year - 1, -1):
            stored = history.continued.yearly("contributions", [year], columns, categories=True)
            kept = between(stored, first, until)
            parts.insert(0, with_current_tickers(kept, inputs.merged.record.renames))
    return [part for part in parts if len(part)]
