"""How far back a run's queries must reach."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sector_xi.market.grid import Grid

# A stock with a value in one of so many first rows was trading before them.
_FIRST_ROWS = 5


@dataclass(frozen=True)
class Lookback:
    since: Mapping[str, pd.Timestamp] = field(default_factory=dict)
    """By role. A role that is not here needs all its rows."""
    for_new_stocks: pd.Timestamp | None = None
    """The first day that a model needs. None: `since` already reaches that far."""
    recorded: Collection[str] = ()
    """The tickers whose past the record has, former ones included."""

    def lacks_a_past(self, values: Grid) -> bool:
        """Whether recent days hold a stock that is new to the record, yet traded before them."""
        if self.for_new_stocks is None:
            return False
        trading = values.tickers_during(values.dates[:_FIRST_ROWS])
        return not set(trading) <= set(self.recorded)
