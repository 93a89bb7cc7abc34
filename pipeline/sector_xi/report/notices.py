# fmt: off
from sector_xi.report.snapshot import Notice as Notice  # FORWARD
from sector_xi.report.snapshot import notices as notices  # FORWARD
