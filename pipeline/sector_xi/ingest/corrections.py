# fmt: off
from sector_xi.ingest.amendments import read_corrections as read_corrections  # FORWARD
