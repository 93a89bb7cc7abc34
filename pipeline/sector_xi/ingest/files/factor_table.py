# fmt: off
from sector_xi.ingest.files.panel import read_factor_table as read_factor_table  # FORWARD
