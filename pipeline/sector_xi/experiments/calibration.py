# fmt: off
from sector_xi.experiments.studies import calibrate as calibrate  # FORWARD
