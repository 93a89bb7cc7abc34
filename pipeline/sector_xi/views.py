"""The views that each release stores. A new view is one package and one entry here."""

from sector_xi.outlook.latest import OUTLOOK
from sector_xi.portfolios.view import PORTFOLIOS
from sector_xi.tails import TAILS

VIEWS = (TAILS, OUTLOOK, PORTFOLIOS)
