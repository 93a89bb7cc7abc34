# fmt: off
from sector_xi.volatility.arch_engine import audit_order as audit_order  # FORWARD
from sector_xi.volatility.arch_engine import better_fit as better_fit  # FORWARD
