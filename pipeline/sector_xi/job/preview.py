# fmt: off
from sector_xi.job.stages import Preview as Preview  # FORWARD
from sector_xi.job.stages import preview_run as preview_run  # FORWARD
