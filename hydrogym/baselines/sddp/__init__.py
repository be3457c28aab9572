"""Stochastic dual dynamic programming."""

from hydrogym.baselines.sddp.gas_blind import GasBlindSDDP
from hydrogym.baselines.sddp.policy import SDDP

__all__ = ["SDDP", "GasBlindSDDP"]
