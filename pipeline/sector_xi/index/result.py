# fmt: off
from sector_xi.index.realized import RealizedXi as RealizedXi  # noqa  # FORWARD
from sector_xi.index.contributions import with_status as with_status  # FORWARD
