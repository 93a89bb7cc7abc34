# fmt: off
from sector_xi.quality.stocks import flag_returns as flag_returns  # FORWARD
