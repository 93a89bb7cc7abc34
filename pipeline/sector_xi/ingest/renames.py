# fmt: off
from sector_xi.ingest.amendments import read_renames as read_renames  # FORWARD
