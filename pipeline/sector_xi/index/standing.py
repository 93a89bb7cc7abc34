# fmt: off
from sector_xi.index.stress import LEAST_FOR_PERCENTILE as LEAST_FOR_PERCENTILE  # noqa  # FORWARD
from sector_xi.index.stress import percentiles as percentiles  # FORWARD
from sector_xi.index.stress import changes as changes  # FORWARD
