"""The dynamic programming family."""

from hydrogym.baselines.dynamic.corridors import DDDP, DDDPSA, DPSA
from hydrogym.baselines.dynamic.differential import DDP
from hydrogym.baselines.dynamic.full_grid import DP
from hydrogym.baselines.dynamic.stochastic import SDP

__all__ = ["DDDP", "DDDPSA", "DDP", "DP", "DPSA", "SDP"]
