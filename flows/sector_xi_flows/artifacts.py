# fmt: off
from sector_xi_flows.outcome import as_markdown as summary  # noqa  # FORWARD
from sector_xi_flows.outcome import correlation_rows as correlation_rows  # FORWARD
