"""Reference policies. Each has the same verbs: `fit`, `act`, `save` and `load`."""

from hydrogym.baselines.agent import Agent
from hydrogym.baselines.base import Baseline
from hydrogym.baselines.dynamic import DDDP, DDDPSA, DDP, DP, DPSA, SDP
from hydrogym.baselines.metro import CompositeSDP, LevelPrice, WaterValue
from hydrogym.baselines.mpc import MPC
from hydrogym.baselines.ppo import PPO, MaskablePPO
from hydrogym.baselines.rule_curve import RuleCurve
from hydrogym.baselines.sddp import SDDP, GasBlindSDDP
from hydrogym.baselines.short_term import MILP, NLP, LambdaGamma, Metro, PriorityList, StochasticMILP, UCFDispatch
from hydrogym.baselines.simple import Myopic, Random

BASELINES: dict[str, type[Baseline]] = {
    each.name: each
    for each in (
        SDDP,
        RuleCurve,
        MPC,
        Myopic,
        Random,
        PPO,
        DP,
        DDP,
        DDDP,
        DPSA,
        DDDPSA,
        SDP,
        CompositeSDP,
        WaterValue,
        LevelPrice,
        GasBlindSDDP,
        MILP,
        StochasticMILP,
        UCFDispatch,
        NLP,
        Metro,
        PriorityList,
        LambdaGamma,
        MaskablePPO,
    )
}
"""By the name that the command line uses."""

__all__ = [
    "BASELINES",
    "DDDP",
    "DDDPSA",
    "DDP",
    "DP",
    "DPSA",
    "MILP",
    "MPC",
    "NLP",
    "PPO",
    "SDDP",
    "SDP",
    "Agent",
    "Baseline",
    "CompositeSDP",
    "GasBlindSDDP",
    "LambdaGamma",
    "LevelPrice",
    "MaskablePPO",
    "Metro",
    "Myopic",
    "PriorityList",
    "Random",
    "RuleCurve",
    "StochasticMILP",
    "UCFDispatch",
    "WaterValue",
]
