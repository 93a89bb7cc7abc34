# fmt: off
from sector_xi.market.calendar import latest_possible_day as latest_possible_day  # noqa  # FORWARD
from sector_xi.market.calendar import out_of_time as out_of_time  # FORWARD
from sector_xi.market.calendar import on_closed_days as on_closed_days  # FORWARD
from sector_xi.market.calendar import impossible_dates as impossible_dates  # FORWARD
