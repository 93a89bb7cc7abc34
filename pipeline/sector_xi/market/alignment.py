# fmt: off
from sector_xi.market.calendar import DEFAULT_EXCHANGE as DEFAULT_EXCHANGE  # noqa  # FORWARD
from sector_xi.market.calendar import trading_days as trading_days  # FORWARD
from sector_xi.market.data import require_fine_enough as require_fine_enough  # FORWARD
from sector_xi.market.data import onto_trading_days as onto_trading_days  # FORWARD
from sector_xi.market.data import factors_on as factors_on  # FORWARD
