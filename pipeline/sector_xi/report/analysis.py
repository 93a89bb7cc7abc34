"""The tables that the page, the workbook and the summaries share."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.correlations import estimates as correlations
from sector_xi.correlations.analysis import MEASURES, Correlations
from sector_xi.index import standing
from sector_xi.index.leaders import behind_values, summed_by_stock
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import between
from sector_xi.moves import LEADERS, Moves
from sector_xi.report.causes import with_causes
from sector_xi.report.industries import IndustriesView
from sector_xi.report.notices import withheld_reason
from sector_xi.report.outlook import OutlookView
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import last_as_high, standings
from sector_xi.report.themes import ThemesView
from sector_xi.report.wording import Row, records
from sector_xi.store.history import Tables
from sector_xi.tails import TAILS

_WEEK = 5
_MONTH = 21
_YEAR = 253
_SIGNIFICANCE = 0.05
_EXTREME_DAYS = 20
_ROW = ["date", "sector"]


class Day(NamedTuple):
    """All that a day's summary may speak of."""

    rows: list[Row]
    """The market, then the sectors from the highest level down."""
    factors: dict[str, float]
    movers: list[Row]
    industry: Row | None
    """The one that made the day, if any did."""
    suspects: dict[str, str]
    """The finding on each suspect price, by ticker."""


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
    def moves(self) -> Moves:
        """Those of the last year, or of the `recent_days` if they are more."""
        snapshot = self.snapshot
        first = snapshot.levels.index[-snapshot.rows(_YEAR) :][0]
        return Moves(snapshot.history, min(first, self.recent_days[0]))

    @cached_property
    def industries(self) -> IndustriesView:
        return IndustriesView(self.snapshot, self.moves)

    @cached_property
    def past_year(self) -> pd.DataFrame:
        """The last year's rows of the index, as they stood; each day's in the order of its table.

        With their `standings` and causes, the smoothed level's `week_change` and `month_change`,
        the stocks' mean `return`, and the `top_return`.
        """
        snapshot, moves = self.snapshot, self.moves
        week = standing.changes(snapshot.smoothed, snapshot.rows(_WEEK))
        month = standing.changes(snapshot.smoothed, snapshot.rows(_MONTH))
        rows = snapshot.index.drop(columns="top_ticker").assign(
            week_change=np.nan if snapshot.unit == "month" else snapshot.long(week),
            month_change=snapshot.long(month),
        )
        rows = between(rows, moves.first, None).join(standings(snapshot).drop(columns=_ROW))
        top = moves.leaders.drop_duplicates(_ROW).set_index(_ROW)[["ticker", "return"]]
        rows = rows.merge(moves.returns, "left", _ROW).join(top.add_prefix("top_"), _ROW)
        order = np.lexsort((-rows["level"], rows["sector"] != MARKET, rows["date"]))
        return with_causes(rows.take(order).reset_index(drop=True))

    @cached_property
    def days(self) -> dict[pd.Timestamp, Day]:
        """Those of the `past_year`."""
        snapshot, rows = self.snapshot, _by_day(self.past_year)
        factors = self.moves.factors.dropna().to_dict("index")
        movers = _by_day(self.moves.movers.join(snapshot.companies["name"], "ticker"))
        industries = {row["date"]: row for row in records(self.industries.leading)}
        suspects = _by_day(snapshot.suspects_on(pd.DatetimeIndex(list(rows))), "day")
        return {
            day: Day(
                rows=rows[day],
                factors={str(name): value for name, value in factors.get(day, {}).items()},
                movers=movers[day],
                industry=industries.get(day),
                suspects={finding["ticker"]: finding["message"] for finding in suspects[day]},
            )
            for day in rows
        }

    @cached_property
    def today(self) -> pd.DataFrame:
        """The day's rows of `past_year`.

        With the `verdict` on the day against the band from `expected_lower` to `expected_upper`,
        and under stress with `stress_since` and `last_as_high`.
        """
        snapshot = self.snapshot
        rows = self.past_year[self.past_year["date"] == snapshot.day].set_index("sector")
        rows["stress_since"] = since = snapshot.stress.current["start"]
        earlier = {name: last_as_high(snapshot.smoothed[name], day) for name, day in since.items()}
        rows["last_as_high"] = pd.Series(earlier, dtype="datetime64[ns]")
        for name in rows.index[rows["level"].isna()]:
            is_withheld = withheld_reason(snapshot, name) is not None
            rows.loc[name, "cause"] = "withheld" if is_withheld else "too few stocks"
        return rows.join(self.outlook.verdicts(rows["level"])).reset_index()

    @cached_property
    def correlation(self) -> pd.DataFrame:
        """The paper's table: Pearson's, of `level`, over the whole period."""
        return correlations.correlation(self.correlations.levels["level"])

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """The day's leading stocks, for the market and each sector that has a value."""
        rows = between(self.moves.leaders, self.snapshot.day, None)
        return rows.join(self.snapshot.companies["name"], "ticker").assign(largest_day=rows["date"])

    @cached_property
    def lasting_leaders(self) -> pd.DataFrame:
        """The same over the `recent_days`."""
        first = self.recent_days[0]
        recent = (between(rows, first, None) for rows in (self.moves.contributions, self.past_year))
        leading = summed_by_stock(behind_values(*recent)).groupby("sector").head(LEADERS)
        by_sector = leading.sort_values("sector", kind="stable")
        return by_sector.join(self.snapshot.companies["name"], "ticker")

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


def _by_day(table: pd.DataFrame, column: str = "date") -> defaultdict[pd.Timestamp, list[Row]]:
    rows = defaultdict(list)
    for row in records(table):
        rows[row[column]].append(row)
    return rows
