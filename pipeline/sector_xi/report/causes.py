# fmt: off
from sector_xi.report.states import cause_of as cause_of  # FORWARD
