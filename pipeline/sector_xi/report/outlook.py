"""The outlook of a report's day: its tables, its files and its sentences."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.outlook.latest import OUTLOOK, STOCK_RISK_TYPES, against_forecast
from sector_xi.outlook.levels import LEVEL_TYPES, TIMESCALES
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.text_files import table_csv
from sector_xi.store.history import Tables

VERDICTS = ("far above", "above", "above, by jumps", "within", "below")
"""The gravest first."""

# Some sector is above its band on most days, but twice as far out on few.
_FAR_ABOVE = 2


@dataclass(frozen=True)
class OutlookView:
    """Without an outlook the tables are empty, and `notice` says why."""

    snapshot: Snapshot

    @property
    def exists(self) -> bool:
        return bool(self._tables)

    @property
    def notice(self) -> str:
        """What a reader must know before using the outlook; usually nothing."""
        snapshot = self.snapshot
        if not self.exists:
            needed = TIMESCALES[snapshot.release.manifest.frequency].least_history
            return (
                f"The history is too short for an outlook: that needs {needed} {snapshot.unit}s "
                f"with a value, and there are {snapshot.levels.notna().any(axis=1).sum()}."
            )
        if snapshot.release.mode == "full-sample":
            return (
                "In full-sample mode the models have seen the whole period, so past forecasts "
                "use hindsight and the track record is flattered."
            )
        return ""

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Made at the day's close: `date`, `sector`, `horizon`, `forecast`, `lower`, `upper`."""
        levels = self._table("level_outlook", LEVEL_TYPES)
        return levels[levels["date"] == self.snapshot.day]

    @cached_property
    def against_yesterday(self) -> pd.DataFrame:
        """The day's levels against the forecasts of the day before; see `against_forecast`."""
        day = self.snapshot.day
        index = self.snapshot.index
        levels = self._table("level_outlook", LEVEL_TYPES)
        expected = levels[(levels["date"] < day) & (levels["horizon"] == 1)]
        return against_forecast(index[index["date"] == day], expected)

    def verdicts(self, levels: pd.Series) -> pd.DataFrame:
        """By sector, the `verdict` on the day, with `expected_lower` and `expected_upper`.

        The band is for the robust level, but a reader sees it beside the day's `levels`.
        """
        rows = self.against_yesterday
        level = levels.reindex(rows.index)
        cases = {
            "far above": rows["excess"] >= _FAR_ABOVE,
            "above": rows["verdict"] == "above",
            "above, by jumps": level > rows["upper"],
            "below": level < rows["lower"],
        }
        verdict = np.select(list(cases.values()), list(cases), "within")
        return rows[["lower", "upper"]].add_prefix("expected_").assign(verdict=verdict)

    @cached_property
    def fan(self) -> pd.DataFrame:
        """`forecasts`, with the `end` of each horizon. That ignores holidays: it is for charts."""
        day, unit = self.snapshot.day, self.snapshot.unit
        step = {"day": pd.offsets.BDay(), "week": pd.offsets.Week()}.get(
            unit, pd.DateOffset(months=1)
        )
        ends = [day + horizon * step for horizon in self.forecasts["horizon"]]
        return self.forecasts.assign(end=pd.DatetimeIndex(ends))

    @property
    def stock_risk(self) -> pd.DataFrame:
        return self._table("stock_risk", STOCK_RISK_TYPES)

    @property
    def level_record(self) -> pd.DataFrame:
        """`horizon`, `since`, `days`, `coverage`, `above`, `error_saved`."""
        return self._table("level_record", {})

    @property
    def stock_record(self) -> pd.DataFrame:
        """`method`, `since`, `days`, `log_score`, `beyond_3_sigma`."""
        return self._table("stock_record", {})

    def files(self) -> dict[str, bytes]:
        """Without an outlook they hold a header alone."""
        tables = {"outlook.csv": self.forecasts, "stock_risk.csv": self.stock_risk}
        return {name: table_csv(table) for name, table in tables.items()}

    def _table(self, name: str, types: dict[str, str]) -> pd.DataFrame:
        return self._tables.get(name, pd.DataFrame(columns=list(types)).astype(types))

    @cached_property
    def _tables(self) -> Tables:
        return OUTLOOK.of(self.snapshot.history)
