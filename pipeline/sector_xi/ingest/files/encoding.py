# fmt: off
from sector_xi.ingest.files.tables import encoding_of as encoding_of  # FORWARD
