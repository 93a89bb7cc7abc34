# fmt: off
from sector_xi.ingest.files.panel import read_observations as read_observations  # FORWARD
