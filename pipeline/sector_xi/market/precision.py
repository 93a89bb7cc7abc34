# fmt: off
from sector_xi.market.units import Precision as Precision  # noqa  # FORWARD
from sector_xi.market.units import FINEST as FINEST  # FORWARD
from sector_xi.market.units import NO_PRECISION as NO_PRECISION  # FORWARD
from sector_xi.market.units import rounding_error as rounding_error  # FORWARD
from sector_xi.market.units import rows_to_judge as rows_to_judge  # FORWARD
from sector_xi.market.units import rounding_of_sample as rounding_of_sample  # FORWARD
from sector_xi.market.units import largest_error as largest_error  # FORWARD
