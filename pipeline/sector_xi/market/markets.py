# fmt: off
from sector_xi.market.exchanges import markets as markets  # noqa  # FORWARD
from sector_xi.market.calendar import calendar_of as calendar_of  # FORWARD
from sector_xi.market.calendar import if_other_calendar_fits as if_other_calendar_fits  # FORWARD
