# fmt: off
from sector_xi.ingest.delivery import Lookback as Lookback  # FORWARD
