# fmt: off
from sector_xi.quality.stocks import findings_in_hindsight as findings_in_hindsight  # FORWARD
