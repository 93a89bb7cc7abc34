"""Moved."""

from sector_xi.market.yearly import Day, Reader, YearlyTable, between, joined

__all__ = ["Day", "Reader", "YearlyTable", "between", "joined"]
