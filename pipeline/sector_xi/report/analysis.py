"""The tables that the page, the workbook and the summaries share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.correlations import estimates as correlations
from sector_xi.correlations.analysis import MEASURES, Correlations
from sector_xi.market.universe import MARKET
from sector_xi.portfolios.levels import LEAST_FOR_PERCENTILE
from sector_xi.report.causes import with_causes
from sector_xi.report.notices import withheld_reason
from sector_xi.report.outlook import OutlookView
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.store.history import Tables
from sector_xi.tails import TAILS

_WEEK, _MONTH = 5, 21
# Some sector is above its band on most days, but twice as far out on few.
_FAR_ABOVE = 2
_SIGNIFICANCE = 0.05
_DRIVERS = 3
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
    def today(self) -> pd.DataFrame:
        """The market, then the sectors from the highest level down.

        Beside the index's columns: the percentile, the smoothed level's changes, the kind of day,
        and the `verdict` on it against the band from `expected_lower` to `expected_upper`.
        """
        snapshot = self.snapshot
        levels, smoothed = snapshot.levels, snapshot.smoothed
        rows = snapshot.index[snapshot.index["date"] == snapshot.day].set_index("sector")
        latest = levels.iloc[-1]
        percentile = 100 * levels.le(latest).sum() / levels.count()
        rows["percentile"] = percentile.where(
            latest.notna() & (levels.count() >= LEAST_FOR_PERCENTILE)
        )
        for name, days in (("week", _WEEK), ("month", _MONTH)):
            change = smoothed.iloc[-1] / smoothed.shift(snapshot.rows(days)).iloc[-1] - 1
            rows[f"{name}_change"] = (
                np.nan if (name, snapshot.unit) == ("week", "month") else change
            )
        expected = self.outlook.against_yesterday
        rows["verdict"] = expected["verdict"].mask(expected["excess"] >= _FAR_ABOVE, "far above")
        rows["expected_lower"], rows["expected_upper"] = expected["lower"], expected["upper"]

        rows = with_causes(rows)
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
        """The day's three largest contributions to each sector that has a value."""
        terms = self.snapshot.history.contributions(self.snapshot.day)
        total = terms.groupby("sector")["contribution"].transform("sum")
        terms = terms.assign(
            share=terms["contribution"] / total, sigmas=terms["residual"] / terms["variance"] ** 0.5
        )
        largest_first = terms.sort_values("contribution", ascending=False)
        leading = largest_first.groupby("sector").head(_DRIVERS)
        valued = self.today.iloc[1:].dropna(subset="level")["sector"]
        return {name: leading[leading["sector"] == name] for name in valued}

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
