"""The tables that the page, the workbook and the summaries share."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.correlations.estimates import LEAST_DAYS
from sector_xi.correlations.tables import USUAL_METHODS, Correlations
from sector_xi.index.contributions import behind_values, summed_by_stock
from sector_xi.index.stress import changes
from sector_xi.industries import (
    COMPARED_DAYS,
    UNCLASSIFIED,
    percentiles_by_size,
    summed_by_industry,
)
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import between
from sector_xi.moves import LEADERS, Moves
from sector_xi.outlook.latest import OUTLOOK, STOCK_RISK_TYPES, against_forecast
from sector_xi.outlook.levels import LEVEL_TYPES, TIMESCALES
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot, or_empty
from sector_xi.report.states import standings, with_causes
from sector_xi.report.themes import ThemesView
from sector_xi.report.wording import Row, records, records_by
from sector_xi.store.history import Tables
from sector_xi.tails import TAILS

VERDICTS = ("far above", "above", "above, by jumps", "within", "below")
"""On a day against its outlook, the gravest first."""

_WEEK, _MONTH, _YEAR = 5, 21, 253
_FAR_ABOVE = 2  # Some sector is above its band on most days, but twice as far out on few.
_SIGNIFICANCE = 0.05
_EXTREME_DAYS = 20
_ROW = ["date", "sector"]
# High, much of its sector, and no one stock. On the S&P 500, about one day in ten has one.
_LEADING_INDUSTRY = "n_stocks >= 3 and share >= 0.25 and level >= 3 and level >= 1.1 * sector_level"


class Day(NamedTuple):
    """All that a day's summary may speak of. `suspects` has the finding on each suspect ticker."""

    rows: list[Row]
    factors: dict[Any, float]
    movers: list[Row]
    industry: Row | None
    suspects: dict[str, str]


class OutlookView:
    """The forecasts of a day. Without an outlook the tables are empty, and `notice` says why."""

    def __init__(self, snapshot: Snapshot) -> None:
        stored, day = OUTLOOK.of(snapshot.history), snapshot.day
        tables = or_empty(stored, {"level_outlook": LEVEL_TYPES, "stock_risk": STOCK_RISK_TYPES})
        levels = tables["level_outlook"]
        expected = levels[(levels["date"] < day) & (levels["horizon"] == 1)]
        self.exists = bool(stored)
        self.forecasts = levels[levels["date"] == day]
        self.against_yesterday = against_forecast(between(snapshot.index, day, day), expected)
        self.stock_risk = tables["stock_risk"]
        self.level_record = tables.get("level_record")
        self.stock_record = tables.get("stock_record")
        self.notice = ""
        if not self.exists:
            needed = TIMESCALES[snapshot.release.manifest.frequency].least_history
            self.notice = (
                f"The history is too short for an outlook: that needs {needed} {snapshot.unit}s "
                f"with a value, and there are {snapshot.levels.notna().any(axis=1).sum()}."
            )
        elif snapshot.release.mode == "full-sample":
            self.notice = (
                "In full-sample mode the models have seen the whole period, so past forecasts "
                "use hindsight and the track record is flattered."
            )

    def verdicts(self, levels: pd.Series) -> pd.DataFrame:
        """By sector. The band is for the robust level, but a reader sees it beside the `levels`."""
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


class Analysis:
    """Each table is made when it is first used. `recent_days` are those of the smoothed level."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.recent_days = snapshot.levels.index[-snapshot.smoothing_rows :]
        self.portfolios = PortfolioView(snapshot)
        levels = {name: snapshot.wide(name)[snapshot.sectors] for name in USUAL_METHODS}
        frequency, draws = snapshot.release.manifest.frequency, snapshot.options.bootstrap
        self.correlations = Correlations(levels, frequency, draws)
        self.correlation = levels["level"].corr(min_periods=LEAST_DAYS)  # The paper's table.

    @cached_property
    def outlook(self) -> OutlookView:
        return OutlookView(self.snapshot)

    @cached_property
    def themes(self) -> ThemesView:
        return ThemesView(self.snapshot)

    @cached_property
    def moves(self) -> Moves:
        """Those of the last year, or of the `recent_days` if they are more."""
        first = self.snapshot.levels.index[-self.snapshot.rows(_YEAR) :][0]
        return Moves(self.snapshot.history, min(first, self.recent_days[0]))

    @cached_property
    def past_year(self) -> pd.DataFrame:
        """The last year's rows of the index as they stood: the market, then the highest first."""
        snapshot, moves = self.snapshot, self.moves
        week, month = (changes(snapshot.smoothed, snapshot.rows(days)) for days in (_WEEK, _MONTH))
        rows = snapshot.index.drop(columns="top_ticker").assign(
            week_change=np.nan if snapshot.unit == "month" else snapshot.long(week),
            month_change=snapshot.long(month),
        )
        rows = between(rows, moves.first, None).join(standings(snapshot).drop(columns=_ROW))
        top = moves.leaders.drop_duplicates(_ROW).set_index(_ROW)[["ticker", "return"]]
        rows = rows.merge(moves.returns(), "left", _ROW).join(top.add_prefix("top_"), _ROW)
        order = np.lexsort((-rows["level"], rows["sector"] != MARKET, rows["date"]))
        return with_causes(rows.take(order).reset_index(drop=True))

    @cached_property
    def days(self) -> dict[pd.Timestamp, Day]:
        """Those of the `past_year`."""
        snapshot, rows = self.snapshot, records_by(self.past_year, "date")
        factors = self.moves.factors().dropna().to_dict("index")
        movers = records_by(self.moves.movers().join(snapshot.companies["name"], "ticker"), "date")
        leading = with_causes(self._largest_first(self._industries).query(_LEADING_INDUSTRY))
        is_named = (leading["kind"] != "one_stock") & (leading["industry"] != UNCLASSIFIED)
        industry = {row["date"]: row for row in records(leading[is_named].drop_duplicates("date"))}
        flags = records_by(snapshot.suspects_on(pd.DatetimeIndex(list(rows))), "day")
        suspects = {day: {flag["ticker"]: flag["message"] for flag in flags[day]} for day in rows}
        return {
            day: Day(rows[day], factors.get(day, {}), movers[day], industry.get(day), suspects[day])
            for day in rows
        }

    @cached_property
    def today(self) -> pd.DataFrame:
        """The day's rows of `past_year`, with their verdicts and the dates of any stress."""
        snapshot = self.snapshot
        rows = between(self.past_year, snapshot.day, None).set_index("sector")
        rows["stress_since"] = since = snapshot.stress.current["start"]
        shown = snapshot.smoothed.round(2)
        as_high = {name: shown.index[shown[name] >= shown[name].iloc[-1]] for name in since.index}
        before = {name: days[days < since[name]].max() for name, days in as_high.items()}
        rows["last_as_high"] = pd.Series(before, dtype="datetime64[ns]")
        is_withheld = rows.index.isin(snapshot.withheld("sector").index)
        reason = np.where(is_withheld, "withheld", "too few stocks")
        rows["cause"] = rows["cause"].where(rows["level"].notna(), reason)
        return rows.join(self.outlook.verdicts(rows["level"])).reset_index()

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """The day's leading stocks, for the market and each sector that has a value."""
        rows = between(self.moves.leaders, self.snapshot.day, None)
        rows = rows.assign(start=rows["date"], largest_day=rows["date"])
        return rows.join(self.snapshot.companies["name"], "ticker")

    @cached_property
    def lasting_leaders(self) -> pd.DataFrame:
        """The same over the `recent_days`."""
        start = self.recent_days[0]
        stocks = behind_values(between(self.moves.stocks, start, None), self.past_year)
        leading = summed_by_stock(stocks).groupby("sector").head(LEADERS).assign(start=start)
        return leading.join(self.snapshot.companies["name"], "ticker")

    @cached_property
    def industries(self) -> pd.DataFrame:
        """The day's rows of `industry_levels`, with their causes. Empty if the list has none."""
        rows, year = self._industries, self.snapshot.rows(COMPARED_DAYS)
        rows = rows.assign(percentile=percentiles_by_size(rows, year, only_last_day=True))
        return with_causes(self._largest_first(between(rows, self.snapshot.day, None)))

    @cached_property
    def tail_tables(self) -> Tables:
        """The `tails` also get `single_stock` leptokurtosis, and whether that is beyond noise."""
        tables = TAILS.of(self.snapshot.history)
        tails = tables["tails"]
        unshared = tails["single_stock_leptokurtosis"]
        has_jumps = (tails["ellipticity_pvalue"] <= _SIGNIFICANCE) & (unshared > 0)
        return tables | {"tails": tails.assign(single_stock=unshared.clip(0), has_jumps=has_jumps)}

    @cached_property
    def extreme_days(self) -> pd.DataFrame:
        """The market's highest days, each with its `highest_*` sector, level, kind and cause."""
        index = self.snapshot.index.dropna(subset="level")
        days = with_causes(index[index["sector"] == MARKET].nlargest(_EXTREME_DAYS, "level"))
        sectors = index[index["date"].isin(days["date"]) & (index["sector"] != MARKET)]
        highest = with_causes(sectors.sort_values("level", ascending=False).drop_duplicates("date"))
        return days.join(highest.set_index("date").add_prefix("highest_"), "date")

    @cached_property
    def _industries(self) -> pd.DataFrame:
        known, stocks = self.snapshot.companies["industry"].dropna(), self.moves.stocks
        return summed_by_industry(stocks if len(known) else stocks.head(0), known)

    def _largest_first(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The industries of the sectors that have a value, with that as `sector_level`."""
        sectors = self.moves.values.set_index(_ROW)["level"].rename("sector_level")
        rows = rows.merge(sectors, on=_ROW)
        return rows.sort_values("xi2", ascending=False, kind="stable", ignore_index=True)
