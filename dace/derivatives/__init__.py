"""The designs of Morris, Mitchell and Ylvisaker (1993), for runs that report derivatives."""

from dace.derivatives.designs import annealed_designs, least_collinear_lhd, spread_to_lhd
from dace.derivatives.entropy import joint_entropy_design, joint_log_det, joint_log_det_limit

__all__ = [
    "annealed_designs",
    "joint_entropy_design",
    "joint_log_det",
    "joint_log_det_limit",
    "least_collinear_lhd",
    "spread_to_lhd",
]
