"""Elliptical samples and stock markets whose truth is known."""

from sector_xi.simulate.elliptical import EllipticalSample, elliptical, gaussian, student_t
from sector_xi.simulate.market import Market, simulate_market

__all__ = ["EllipticalSample", "Market", "elliptical", "gaussian", "simulate_market", "student_t"]
