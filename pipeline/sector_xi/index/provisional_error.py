# fmt: off
from sector_xi.index.health import RECENT as RECENT  # FORWARD
from sector_xi.index.health import recent_provisional_error as recent_provisional_error  # FORWARD
