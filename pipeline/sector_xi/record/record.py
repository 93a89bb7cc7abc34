"""What is known of the market: the only input of the numerical stages."""

from dataclasses import dataclass, replace

import pandas as pd

from sector_xi.frequency import PERIOD_CODES, Frequency
from sector_xi.ingest.delivery import Delivery
from sector_xi.market.alignment import trading_days
from sector_xi.market.renames import none_applied
from sector_xi.market.universe import Universe


@dataclass(frozen=True)
class Record:
    returns: pd.DataFrame
    """Dates by tickers, as delivered: before corrections and screens."""
    precision: pd.DataFrame
    """Of each return; see `ingest.precision`."""
    factors: pd.DataFrame | None
    proxies: pd.DataFrame | None
    universe: Universe
    renames: pd.DataFrame
    """Those applied, in order. Rows published up to `published_until` carry the old name."""
    frequency: Frequency
    closes: pd.DataFrame | None = None
    """The last days' prices. They are evidence about deliveries, and never enter the index."""
    is_approximate: bool = False
    """Its store kept the returns screened and in single precision, so delivered ones are better."""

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
        tables = {"stock": self.returns, "factor": self.factors, "style fund": self.proxies}
        names = {
            kind: set([] if table is None else table.columns) for kind, table in tables.items()
        }
        days = self.returns.index[self.returns.notna().any(axis=1).to_numpy()]
        return names | {"day": set(days.astype(str))}

    def without_days(self, days: pd.Index) -> "Record":
        """With no row for those days in any of its dated tables."""
        tables = {
            name: table.drop(days, errors="ignore")
            for name, table in vars(self).items()
            if isinstance(table, pd.DataFrame) and name != "renames"
        }
        return replace(self, **tables)  # type: ignore[arg-type]

    def with_every_trading_day(self, exchange: str) -> "Record":
        """Add an empty row for each day without returns: windows are counted in trading days."""
        dates = pd.DatetimeIndex(self.returns.index)
        if self.frequency == "daily":
            absent = trading_days(dates[0], dates[-1], self.factor_days, exchange).difference(dates)
        else:
            periods = dates.to_period(PERIOD_CODES[self.frequency])
            gaps = pd.period_range(periods[0], periods[-1]).difference(periods)
            absent = gaps.end_time.normalize().as_unit("ns")
        if absent.empty:
            return self
        dates = dates.union(absent).rename("date")
        return replace(
            self,
            returns=self.returns.reindex(dates),
            precision=self.precision.reindex(dates, fill_value=0),
        )
