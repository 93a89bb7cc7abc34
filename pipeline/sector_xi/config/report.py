# fmt: off
from sector_xi.config.settings import Report as Report  # FORWARD
