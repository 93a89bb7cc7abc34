# fmt: off
from sector_xi.report.files import write_report as write_report  # FORWARD
