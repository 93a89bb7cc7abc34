"""Estimators of `theta_m = E(xi^2m) / p^m` for elliptical data.

Data is an array or a frame with a row for each observation and a column for each variable.

References
----------
Ke, Z. T., Bose, K. and Fan, J. (2018). Higher moment estimation for elliptically-distributed
data: is it necessary to use a sledgehammer to crack an egg? arXiv:1812.05697.
"""

from sector_xi.moments.blocks import correlation_blocks, correlation_threshold, random_blocks
from sector_xi.moments.blockwise import bae, blockwise
from sector_xi.moments.mahalanobis import clime, ideal, plug_in, poet
from sector_xi.moments.marginals import FewRowsWarning, jackknife_mae, mae, marginal
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import huber_mean
from sector_xi.moments.shared import EllipticityTest, ellipticity_test, shared_theta
from sector_xi.moments.theory import (
    block_division_factor,
    gaussian_theta,
    leptokurtosis,
    relative_variance,
    student_theta,
    t_degrees_of_freedom,
)
from sector_xi.moments.through_time import change_points, daily_theta, kernel_theta

__all__ = [
    "EllipticityTest",
    "FewRowsWarning",
    "MomentEstimate",
    "bae",
    "block_division_factor",
    "blockwise",
    "change_points",
    "clime",
    "correlation_blocks",
    "correlation_threshold",
    "daily_theta",
    "ellipticity_test",
    "gaussian_theta",
    "huber_mean",
    "ideal",
    "jackknife_mae",
    "kernel_theta",
    "leptokurtosis",
    "mae",
    "marginal",
    "plug_in",
    "poet",
    "random_blocks",
    "relative_variance",
    "shared_theta",
    "student_theta",
    "t_degrees_of_freedom",
]
