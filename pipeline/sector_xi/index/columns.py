# fmt: off
from sector_xi.index.aggregation import INDEX_COLUMNS as INDEX_COLUMNS  # FORWARD
from sector_xi.index.aggregation import MEASURES as MEASURES  # FORWARD
from sector_xi.index.aggregation import STORED_COLUMNS as STORED_COLUMNS  # FORWARD
from sector_xi.index.aggregation import Surprises as Surprises  # FORWARD
from sector_xi.index.contributions import signed_surprises as signed_surprises  # FORWARD
