# fmt: off
from sector_xi.index.aggregation import by_sector as by_sector  # FORWARD
from sector_xi.index.aggregation import smooth as smooth  # FORWARD
