# fmt: off
from sector_xi.factors.provisional import fit_robustly as fit_robustly  # FORWARD
