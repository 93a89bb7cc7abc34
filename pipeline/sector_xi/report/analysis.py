"""The tables that the page, the workbook and the summaries share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.correlations import estimates as correlations
from sector_xi.correlations.analysis import MEASURES, Correlations
from sector_xi.index import standing
from sector_xi.index.leaders import LEADER_COLUMNS, behind_values, summed_by_stock
from sector_xi.index.yearly import between
from sector_xi.market.universe import MARKET
from sector_xi.report.causes import with_causes
from sector_xi.report.notices import withheld_reason
from sector_xi.report.outlook import OutlookView
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import standings
from sector_xi.report.themes import ThemesView
from sector_xi.store.history import Tables
from sector_xi.tails import TAILS

_WEEK = 5
_MONTH = 21
_YEAR = 253
# Some sector is above its band on most days, but twice as far out on few.
_FAR_ABOVE = 2
_SIGNIFICANCE = 0.05
_DRIVERS = 5
_EXTREME_DAYS = 20


@dataclass(frozen=True)
class Analysis:
    snapshot: Snapshot

    @cached_property
    def correlations(self) -> Correlations:
        snapshot = self.snapshot
        levels = {name: snapshot.wide(name)[snapshot.sectors] for name in MEASURES}
        return Correlations(levels, snapshot.release.manifest.frequency, snapshot.options.bootstrap)

    @cached_property
    def outlook(self) -> OutlookView:
        return OutlookView(self.snapshot)

    @cached_property
    def portfolios(self) -> PortfolioView:
        return PortfolioView(self.snapshot)

    @cached_property
    def themes(self) -> ThemesView:
        return ThemesView(self.snapshot)

    @cached_property
    def past_year(self) -> pd.DataFrame:
        """The last year's rows of the index, each as it stood on its day.

        Beside the index's columns: the `percentile`, and the smoothed level's `smooth_percentile`,
        `week_change`, `month_change`, `state` and `stress_days`.
        """
        snapshot = self.snapshot
        week = standing.changes(snapshot.smoothed, snapshot.rows(_WEEK))
        month = standing.changes(snapshot.smoothed, snapshot.rows(_MONTH))
        rows = snapshot.index.assign(
            week_change=np.nan if snapshot.unit == "month" else snapshot.long(week),
            month_change=snapshot.long(month),
        ).join(standings(snapshot).drop(columns=["date", "sector"]))
        return with_causes(between(rows, snapshot.levels.index[-snapshot.rows(_YEAR) :][0], None))

    @cached_property
    def today(self) -> pd.DataFrame:
        """The day's rows of `past_year`: the market, then the sectors from the highest level down.

        With the `verdict` on the day against the band from `expected_lower` to `expected_upper`,
        and under lasting stress with `stress_since` and `last_as_high`.
        """
        snapshot = self.snapshot
        rows = self.past_year[self.past_year["date"] == snapshot.day].set_index("sector")
        rows["stress_since"] = snapshot.stress.current["start"]
        rows["last_as_high"] = snapshot.stress.current["last_as_high"]
        expected = self.outlook.against_yesterday
        rows["verdict"] = expected["verdict"].mask(expected["excess"] >= _FAR_ABOVE, "far above")
        rows["expected_lower"], rows["expected_upper"] = expected["lower"], expected["upper"]

        for name in rows.index[rows["level"].isna()]:
            is_withheld = withheld_reason(snapshot, name) is not None
            rows.loc[name, "cause"] = "withheld" if is_withheld else "too few stocks"
        sectors = rows.drop(index=MARKET).sort_values("level", ascending=False)
        return pd.concat([rows.loc[[MARKET]], sectors]).reset_index()

    @cached_property
    def portfolios_today(self) -> pd.DataFrame:
        return with_causes(self.portfolios.today)

    @cached_property
    def correlation(self) -> pd.DataFrame:
        """The paper's table: Pearson's, of `level`, over the whole period."""
        return correlations.correlation(self.correlations.levels["level"])

    @cached_property
    def drivers(self) -> dict[str, pd.DataFrame]:
        """The day's leading stocks, for the market and each sector that has a value."""
        rows = self._recent_contributions
        return self._leaders(rows[rows["date"] == self.snapshot.day])

    @cached_property
    def lasting_drivers(self) -> dict[str, pd.DataFrame]:
        """The same over the `recent_days`."""
        return self._leaders(self._recent_contributions)

    @property
    def recent_days(self) -> pd.Index:
        """Those of the smoothed level."""
        snapshot = self.snapshot
        return snapshot.levels.index[-snapshot.rows(snapshot.settings.index.smoothing) :]

    @cached_property
    def tail_tables(self) -> Tables:
        return TAILS.of(self.snapshot.history)

    @cached_property
    def tails(self) -> pd.DataFrame:
        """With the `single_stock` leptokurtosis, never negative, and whether it is beyond noise."""
        tails = self.tail_tables["tails"]
        unshared = tails["single_stock_leptokurtosis"]
        has_jumps = (tails["ellipticity_pvalue"] <= _SIGNIFICANCE) & (unshared > 0)
        return tails.assign(single_stock=unshared.clip(lower=0), has_jumps=has_jumps)

    @cached_property
    def extreme_days(self) -> pd.DataFrame:
        """The market's highest days, each with its `highest_*` sector, level, kind and cause."""
        index = self.snapshot.index
        days = index[index["sector"] == MARKET].dropna(subset="level")
        days = with_causes(days.nlargest(_EXTREME_DAYS, "level"))
        sectors = index[index["date"].isin(days["date"]) & (index["sector"] != MARKET)]
        ranked = sectors.dropna(subset="level").sort_values("level", ascending=False)
        highest = with_causes(ranked.drop_duplicates("date")).set_index("date")
        return days.join(
            highest[["sector", "level", "kind", "cause"]].add_prefix("highest_"), "date"
        )

    @cached_property
    def _recent_contributions(self) -> pd.DataFrame:
        first = self.recent_days[0]
        rows = self.snapshot.history.contributions(first, columns=LEADER_COLUMNS, compact=True)
        return behind_values(rows, between(self.snapshot.index, first, None))

    def _leaders(self, contributions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        leading = summed_by_stock(contributions).groupby("sector").head(_DRIVERS)
        named = leading.join(self.snapshot.companies["name"], on="ticker")
        return {str(sector): stocks for sector, stocks in named.groupby("sector")}
