# fmt: off
from sector_xi.report.analysis import OutlookView as OutlookView  # FORWARD
