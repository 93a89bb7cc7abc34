# fmt: off
from sector_xi.themes.view import THEME_SHARES as THEME_SHARES  # FORWARD
