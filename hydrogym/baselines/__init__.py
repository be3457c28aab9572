"""Reference policies. Each has the same verbs: `fit`, `act`, `save` and `load`."""

from hydrogym.baselines.agent import Agent
from hydrogym.baselines.base import Baseline
from hydrogym.baselines.mpc import MPC
from hydrogym.baselines.ppo import PPO
from hydrogym.baselines.rule_curve import RuleCurve
from hydrogym.baselines.sddp import SDDP
from hydrogym.baselines.simple import Myopic, Random

BASELINES: dict[str, type[Baseline]] = {each.name: each for each in (SDDP, RuleCurve, MPC, Myopic, Random, PPO)}
"""By the name that the command line uses."""

__all__ = ["BASELINES", "MPC", "PPO", "SDDP", "Agent", "Baseline", "Myopic", "Random", "RuleCurve"]
