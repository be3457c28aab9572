"""Methods for a day or a week, hour by hour."""

from hydrogym.baselines.short_term.lambda_gamma import LambdaGamma
from hydrogym.baselines.short_term.merit_order import Metro, PriorityList
from hydrogym.baselines.short_term.milp import MILP, NLP, UCFDispatch
from hydrogym.baselines.short_term.stochastic import StochasticMILP

__all__ = ["MILP", "NLP", "LambdaGamma", "Metro", "PriorityList", "StochasticMILP", "UCFDispatch"]
