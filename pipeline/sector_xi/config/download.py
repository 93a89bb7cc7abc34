# fmt: off
from sector_xi.config.settings import Download as Download  # noqa  # FORWARD
from sector_xi.config.settings import PRICE_SERVICES as PRICE_SERVICES  # FORWARD
