"""The outlook of a report's day: its tables, its files and its sentences."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.outlook.latest import STOCK_RISK_TYPES, Outlook, make_outlook
from sector_xi.outlook.levels import LEVEL_TYPES, TIMESCALES
from sector_xi.outlook.panel import PANEL_COLUMNS
from sector_xi.record.renames import with_current_tickers
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.text_files import table_csv


@dataclass(frozen=True)
class OutlookView:
    """Without an outlook the tables are empty, and `notice` says why."""

    snapshot: Snapshot

    @property
    def exists(self) -> bool:
        return self._outlook is not None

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
        return self._levels[self._levels["date"] == self.snapshot.day]

    @cached_property
    def against_yesterday(self) -> pd.DataFrame:
        """By sector: the day's `level_robust`, and the `forecast`, `lower` and `upper` for it.

        `verdict` is `above`, `within` or `below`. `excess` is the log of level over forecast, in
        units of the band's upper side: 1 is the band's edge. A sector that lacks a level or a
        forecast has no row.
        """
        day, index, levels = self.snapshot.day, self.snapshot.index, self._levels
        expected = levels[(levels["date"] < day) & (levels["horizon"] == 1)]
        today = index.loc[index["date"] == day, ["sector", "level_robust"]].dropna()
        rows = today.merge(expected[["sector", "forecast", "lower", "upper"]], on="sector")
        beyond = [rows["level_robust"] > rows["upper"], rows["level_robust"] < rows["lower"]]
        verdict = np.select(beyond, ["above", "below"], "within")
        ratios = rows[["level_robust", "upper"]].div(rows["forecast"], axis=0).clip(lower=1e-9)
        excess = np.log(ratios["level_robust"]) / np.log(ratios["upper"])
        return rows.assign(verdict=verdict, excess=excess).set_index("sector")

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
        return self._outlook.stock_risk if self._outlook else _empty(STOCK_RISK_TYPES)

    @property
    def level_record(self) -> pd.DataFrame:
        """`horizon`, `since`, `days`, `coverage`, `above`, `error_saved`."""
        return self._outlook.level_record if self._outlook else pd.DataFrame()

    @property
    def stock_record(self) -> pd.DataFrame:
        """`method`, `since`, `days`, `log_score`, `beyond_3_sigma`."""
        return self._outlook.stock_record if self._outlook else pd.DataFrame()

    def files(self) -> dict[str, bytes]:
        """Without an outlook they hold a header alone."""
        tables = {"outlook.csv": self.forecasts, "stock_risk.csv": self.stock_risk}
        return {name: table_csv(table) for name, table in tables.items()}

    @property
    def _levels(self) -> pd.DataFrame:
        return self._outlook.level_outlook if self._outlook else _empty(LEVEL_TYPES)

    @cached_property
    def _outlook(self) -> Outlook | None:
        """As stored, or made anew for an earlier day or a release from before the outlook."""
        snapshot, release = self.snapshot, self.snapshot.release
        names = [field.name for field in fields(Outlook)]
        if snapshot.is_latest and all(map(release.has_table, names)):
            return Outlook(*map(release.table, names))
        # The day's models know nothing of later renames.
        renames = release.renames[release.renames["published_until"] < snapshot.day]

        def contributions_since(first: pd.Timestamp) -> list[pd.DataFrame]:
            years = range(first.year, snapshot.day.year + 1)
            terms = release.yearly("contributions", years, PANEL_COLUMNS, categories=True)
            terms = terms[terms["date"].between(first, snapshot.day)]
            return [with_current_tickers(terms, renames)]

        return make_outlook(
            snapshot.index,
            contributions_since,
            release.model(snapshot.day),
            snapshot.settings,
            release.manifest.frequency,
        )


def _empty(types: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(types)).astype(types)
