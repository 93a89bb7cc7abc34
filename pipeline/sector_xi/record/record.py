"""What is known of the market: the only input of the numerical stages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sector_xi.frequency import PERIOD_CODES, Frequency
from sector_xi.ingest.delivery import Delivery
from sector_xi.market.calendar import out_of_time, trading_days
from sector_xi.market.grid import Grid
from sector_xi.market.renames import none_applied
from sector_xi.market.universe import Universe


@dataclass(frozen=True)
class Record:
    returns: Grid
    """Dates by tickers, as delivered: before corrections and screens."""
    precision: Grid
    """Of each return; see `market.precision`."""
    factors: pd.DataFrame | None
    proxies: pd.DataFrame | None
    universe: Universe
    renames: pd.DataFrame
    """Those applied, in order. Rows published up to `published_until` carry the old name."""
    frequency: Frequency
    closes: pd.DataFrame | None = None
    """The last days' prices. They are evidence about deliveries, and never enter the index."""

    @classmethod
    def of(cls, delivery: Delivery) -> "Record":
        """A record that holds one delivery and nothing else."""
        return cls(
            delivery.returns,
            delivery.precision,
            delivery.factors if isinstance(delivery.factors, pd.DataFrame) else None,
            delivery.proxies,
            delivery.universe,
            none_applied(),
            delivery.frequency,
            delivery.closes,
        )

    @property
    def factor_days(self) -> pd.Index | None:
        return None if self.factors is None else self.factors.dropna().index

    def inventory(self) -> dict[str, set[str]]:
        """The names of all that it holds, by their kind."""
        tables = {"factor": self.factors, "style fund": self.proxies}
        names = {
            kind: set([] if table is None else table.columns) for kind, table in tables.items()
        }
        days = np.datetime_as_string(self.returns.filled_dates.to_numpy(), "D")
        return {"stock": set(self.returns.tickers.tolist()), **names, "day": set(days.tolist())}

    def last_days(self) -> dict[str, pd.Timestamp]:
        """By the role of each input that it has. The others may lag the prices by months."""
        days = dict.fromkeys(("prices", "returns"), self.returns.dates[-1])
        if self.factor_days is not None:
            days["factors"] = self.factor_days.max()
        if self.proxies is not None:
            days["proxies"] = self.proxies.dropna(how="all").index.max()
        if self.universe.caps is not None:
            days["market_caps"] = self.universe.caps["date"].max()
        return {role: day for role, day in days.items() if pd.notna(day)}

    def without_days(self, days: pd.Index) -> "Record":
        """With no row for those days in any of its dated tables."""
        if days.empty:
            return self
        tables = {
            name: table.drop(days, errors="ignore")
            for name, table in vars(self).items()
            if isinstance(table, pd.DataFrame) and name != "renames"
        }
        dates = self.returns.dates
        return replace(self.on(dates[~dates.isin(days)]), **tables)  # type: ignore[arg-type]

    def days_out_of_time(self) -> pd.Index:
        """Those of the future, which a run with a wrong clock has let in."""
        days = out_of_time(self.returns.dates, is_daily=False)
        if self.factors is None:
            return days
        return days.union(out_of_time(self.factors.index, self.frequency == "daily"))

    def before(self, day: pd.Timestamp) -> "Record":
        """Without the days from `day` on, and without the stocks that have no earlier return."""
        others = [table.index for table in (self.factors, self.proxies) if table is not None]
        days = self.returns.dates.append(others)
        record = self.without_days(days[days >= day])
        traded = record.returns.lives.index
        return replace(
            record,
            returns=record.returns.among(traded),
            precision=record.precision.among(traded),
            factors=None if record.factors is None or record.factors.empty else record.factors,
            closes=None,
        )

    def on(self, dates: pd.Index) -> "Record":
        """With the returns of these dates."""
        return replace(self, returns=self.returns.on(dates), precision=self.precision.on(dates))

    def with_every_trading_day(self, exchange: str) -> "Record":
        """Add an empty row for each day without returns: windows are counted in trading days."""
        dates = self.returns.dates
        if self.frequency == "daily":
            absent = trading_days(dates[0], dates[-1], self.factor_days, exchange).difference(dates)
        else:
            periods = dates.to_period(PERIOD_CODES[self.frequency])
            gaps = pd.period_range(periods[0], periods[-1]).difference(periods)
            absent = gaps.end_time.normalize().as_unit("ns")
        return self if absent.empty else self.on(dates.union(absent).rename("date"))
