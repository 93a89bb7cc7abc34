# fmt: off
from sector_xi.portfolios.levels import PORTFOLIOS as PORTFOLIOS  # FORWARD
