# fmt: off
from sector_xi.findings import no_acceptances as no_acceptances  # FORWARD
