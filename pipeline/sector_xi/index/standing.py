"""Where a level stands in its own history: its percentile, and its change."""

import pandas as pd

LEAST_FOR_PERCENTILE = 20


def percentiles(curves: pd.DataFrame) -> pd.DataFrame:
    """Dates by series: the percentage of the values up to each day that are no higher."""
    return 100 * curves.expanding(LEAST_FOR_PERCENTILE).rank(method="max", pct=True)


def changes(curves: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Dates by series: the relative change over so many rows."""
    return curves / curves.shift(rows) - 1
