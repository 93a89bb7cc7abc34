# fmt: off
from sector_xi.market.exchanges import Countries as Countries  # noqa  # FORWARD
from sector_xi.market.exchanges import ISIN as ISIN  # FORWARD
from sector_xi.market.exchanges import countries_named as countries_named  # FORWARD
from sector_xi.market.exchanges import countries_of_currency as countries_of_currency  # FORWARD
from sector_xi.market.exchanges import countries_of_exchange as countries_of_exchange  # FORWARD
from sector_xi.market.exchanges import countries_of_ticker as countries_of_ticker  # FORWARD
