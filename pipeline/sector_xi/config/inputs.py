# fmt: off
from sector_xi.config.settings import FRENCH_MODELS as FRENCH_MODELS  # FORWARD
