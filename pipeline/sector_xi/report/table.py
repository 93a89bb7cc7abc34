# fmt: off
from sector_xi.report.summary import Line as Line  # FORWARD
from sector_xi.report.summary import table_headings as table_headings  # FORWARD
from sector_xi.report.summary import table_lines as table_lines  # FORWARD
