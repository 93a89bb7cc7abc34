# fmt: off
from sector_xi.ingest.delivery import RecordedTickers as RecordedTickers  # FORWARD
