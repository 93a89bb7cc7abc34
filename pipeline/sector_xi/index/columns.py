"""The columns of the published index."""

INDEX_COLUMNS = [
    "date",
    "sector",
    "n_stocks",
    "xi2",
    "xi",
    "level",
    "level_robust",
    "top_share",
    "xi_smooth",
    "level_smooth",
    "theta2",
    "status",
]
# Kept in the store for the report and for later runs.
STORED_COLUMNS = [*INDEX_COLUMNS, "n_members", "top_ticker", "theta2_daily"]
