# fmt: off
from sector_xi.job.stages import publish_stage as publish_stage  # FORWARD
