"""The baselines by name, their tuned settings for the standard cases, and those that ship trained."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from hydrogym.baselines.base import Baseline
from hydrogym.baselines.dynamic import DDDP, DDDPSA, DDP, DP, DPSA, SDP
from hydrogym.baselines.learned import PPO, SAC, LuckPPO, MaskablePPO, WarmPPO
from hydrogym.baselines.metro import CompositeSDP, LevelPrice, WaterValue
from hydrogym.baselines.mpc import MPC
from hydrogym.baselines.rule_curve import RuleCurve
from hydrogym.baselines.sddp import SDDP, GasBlindSDDP
from hydrogym.baselines.short_term import MILP, NLP, LambdaGamma, Metro, PriorityList, StochasticMILP, UCFDispatch
from hydrogym.baselines.simple import Myopic, Random
from hydrogym.case import Case, CaseSource, load_case
from hydrogym.case.standard import standard_cases
from hydrogym.support import files
from hydrogym.support.errors import InputError, suggest

BASELINES: dict[str, type[Baseline]] = {
    each.name: each
    for each in (
        *(SDDP, GasBlindSDDP, RuleCurve, MPC, Myopic, Random),
        *(DP, DDP, DDDP, DPSA, DDDPSA, SDP, CompositeSDP, WaterValue, LevelPrice),
        *(MILP, StochasticMILP, UCFDispatch, NLP, Metro, PriorityList, LambdaGamma),
        *(PPO, MaskablePPO, SAC, WarmPPO, LuckPPO),
    )
}
"""By the name that the command line uses."""


def method(name: str) -> type[Baseline]:
    if name not in BASELINES:
        raise InputError(f"unknown policy {name!r}: {suggest(name, BASELINES)}")
    return BASELINES[name]


@cache
def _fingerprint(name: str) -> str:
    return load_case(name).fingerprint


def is_standard(case: Case) -> bool:
    return case.name in standard_cases() and case.fingerprint == _fingerprint(case.name)


def tuned_settings(case: Case, name: str) -> dict[str, Any]:
    """Those of the shipped policy. Any other case has none."""
    listed = tomllib.loads((files.shipped("baselines") / "settings.toml").read_text("utf-8"))
    return listed.get(case.name, {}).get(name, {}) if is_standard(case) else {}


def shipped_files(case: Case, name: str) -> dict[int, Path]:
    """By training seed."""
    found = (files.shipped("baselines") / "policies" / case.name).glob("*.npz") if is_standard(case) else ()
    named = {(*path.stem.split("."), "0")[:2]: path for path in found}
    return {int(seed): path for (own, seed), path in sorted(named.items()) if own == name}


def shipped(case: CaseSource, name: str, seed: int = 0) -> Baseline:
    """A baseline of a standard case, as trained for the leaderboard."""
    case, _ = load_case(case), method(name)
    if seed not in (found := shipped_files(case, name)):
        there = f"seeds {', '.join(map(str, found))} do" if found else f"run hydrogym train {case.name} {name}"
        raise InputError(f"no {name} policy of seed {seed} ships for {case!r}; {there}")
    return Baseline.load(found[seed])


def ready(case: Case, name: str) -> Baseline:
    """The shipped policy, or else one that is fitted now."""
    if shipped_files(case, name):
        return shipped(case, name)
    return method(name).from_settings(tuned_settings(case, name)).fit(case)
