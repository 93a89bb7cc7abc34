# fmt: off
from sector_xi.config.method import Engine as Engine  # FORWARD
from sector_xi.config.method import ModelName as ModelName  # FORWARD
from sector_xi.config.method import Volatility as Volatility  # FORWARD
