# fmt: off
from sector_xi.quality.stocks import screen as screen  # FORWARD
