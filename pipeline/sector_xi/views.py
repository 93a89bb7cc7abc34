"""The views that each release stores. A new view is one package and one entry here."""

from sector_xi.outlook.latest import OUTLOOK
from sector_xi.portfolios.levels import PORTFOLIOS
from sector_xi.portfolios.risk_view import RISK
from sector_xi.tails import TAILS
from sector_xi.themes.view import THEME_SHARES, THEMES

# A view may read those before it.
VIEWS = (TAILS, OUTLOOK, PORTFOLIOS, THEME_SHARES, THEMES, RISK)
