# fmt: off
from sector_xi.market.universe import Members as Members  # FORWARD
from sector_xi.market.universe import count_by_sector as count_by_sector  # FORWARD
