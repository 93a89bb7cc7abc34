# fmt: off
from sector_xi.outlook.latest import PLAIN_HALF_LIFE as PLAIN_HALF_LIFE  # FORWARD
from sector_xi.outlook.levels import plain_mean_rows as plain_mean_rows  # FORWARD
