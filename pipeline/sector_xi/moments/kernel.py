# fmt: off
from sector_xi.moments.through_time import kernel_smooth as kernel_smooth  # FORWARD
