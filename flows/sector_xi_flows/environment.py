# fmt: off
from sector_xi_flows.connection import configure_prefect as configure_prefect  # FORWARD
