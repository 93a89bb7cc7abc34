# fmt: off
from sector_xi.index.contributions import LEADER_COLUMNS as LEADER_COLUMNS  # FORWARD
from sector_xi.index.contributions import behind_values as behind_values  # FORWARD
from sector_xi.index.contributions import summed_by_stock as summed_by_stock  # FORWARD
from sector_xi.index.contributions import (
    weighted_contributions as weighted_contributions,  # FORWARD
)
