"""Scoring policies on identical paths."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hydrogym.baselines import SDDP, Agent, Baseline
from hydrogym.benchmarks import bounds
from hydrogym.benchmarks.audit import Transcript, audit
from hydrogym.benchmarks.bounds import Bound
from hydrogym.benchmarks.scores import Result, Scores
from hydrogym.case import Case, CaseSource, load_case
from hydrogym.case.records import Record, RecordSource, read_record
from hydrogym.case.worth import by_reservoir, worth
from hydrogym.envs.rollout import Policy, Rollout, rollout
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError, SolverError, suggest
from hydrogym.support.estimates import estimate
from hydrogym.support.progress import Progress, notice
from hydrogym.uncertainty.paths import Paths
from hydrogym.uncertainty.splits import OWN_SPLITS, draw_paths, recorded_windows, require_seed, require_split
from hydrogym.uncertainty.weather import weather_process

BOUNDS = ("auto", "hindsight", "tree", "none")
EPISODES_AT_ONCE = 500
AUDITED_EPISODES = 4
MOST_EPISODE_STEPS = 200_000_000


def evaluate(
    case: CaseSource,
    policies: Mapping[str, Any],
    episodes: int = 1000,
    seed: int = 0,
    *,
    split: str = "test",
    record: RecordSource | None = None,
    bound: str = "auto",
    correct_luck: bool = True,
) -> Scores:
    """Play every policy on the same paths, and compare their costs with each other and with a bound.

    The first episodes of each policy are audited. Ctrl-C keeps the policies that are finished.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        policies: By name: fitted baselines, Stable-Baselines3 models, functions of the observation, or `Agent`s.
        episodes: How many paths. They are episodes 0, 1, ... of `seed`.
        seed: Picks the paths.
        split: The family of paths. Keep "test" for final figures, and tune on "validation". "continuous", "dry"
            and "historical" test robustness; SDDP's bound and the luck correction do not hold on them.
        record: The flows of the "historical" split. It has at most one episode for each year in which one can start.
        bound: "auto" takes the bound of an `SDDP` among the policies, and otherwise "hindsight". "tree" is the exact
            optimum of a small case. "none" skips it.
        correct_luck: Whether to narrow the intervals with the values of an `SDDP` among the policies.
    """
    case = load_case(case)
    flows = None if record is None else read_record(record, case.time.step)
    require_plan(case, episodes, seed, split, flows, bound)
    if not isinstance(policies, Mapping) or not policies:
        raise InputError('policies must be a dictionary with at least one entry, such as {"mine": agent}')
    players = {str(name): as_player(name, policy, case) for name, policy in policies.items()}
    judges = [each for each in players.values() if isinstance(each, SDDP) and split in OWN_SPLITS]
    judge = max(judges, key=lambda each: (_bounds_the_mean(each), each.bound), default=None)
    if flows:
        episodes = min(episodes, recorded_windows(case, flows).shape[1])

    def batches() -> Iterator[Paths]:
        for first in range(0, episodes, EPISODES_AT_ONCE):
            yield draw_paths(case, split, seed, np.arange(first, min(first + EPISODES_AT_ONCE, episodes)), flows)

    limit = _bound(case, bound, judge, batches())
    results: dict[str, Result] = {}
    try:
        for name, player in players.items():
            results[name] = _score(case, name, player, judge if correct_luck else None, batches(), episodes)
    except KeyboardInterrupt:
        if not results:
            raise
        notice(f"Interrupted: keeping the scores of {', '.join(results)}.")
    missing = [name for name in players if name not in results]
    return Scores(case.name, case.fingerprint, case.time.step, split, int(seed), limit, results, missing)


def require_plan(case: Case, episodes: int, seed: int, split: str, record: Record | None, bound: str) -> None:
    """Refuse a bad request before any long work."""
    most = MOST_EPISODE_STEPS // case.time.steps
    if isinstance(episodes, bool) or not isinstance(episodes, int | np.integer) or not 1 <= episodes <= most:
        raise InputError(f"episodes must be a whole number from 1 to {most:,}, not {episodes!r}")
    require_seed(seed)
    require_split(case, split, record)
    if record:
        recorded_windows(case, record)
    if bound == "tree" and split not in OWN_SPLITS:
        raise InputError(f"the tree's optimum is no bound on the {split} split; use hindsight")
    if bound not in BOUNDS:
        raise InputError(f"unknown bound {bound!r}: {suggest(str(bound), BOUNDS)}")


def as_player(name: str, policy: Any, case: Case) -> Policy:
    if isinstance(policy, type):
        raise InputError(f"{name} is a class; pass an object, such as {policy.__name__}().fit(case)")
    if not isinstance(policy, Baseline):
        return (policy if isinstance(policy, Agent) else Agent(policy)).playing(case)
    policy.require_case(case, name)
    return policy


def _bounds_the_mean(policy: SDDP) -> bool:
    """A risk-adjusted bound is on another measure, and a gas-blind one on another case."""
    return policy.bound_kind.startswith("sddp")


def _bound(case: Case, kind: str, judge: SDDP | None, batches: Iterator[Paths]) -> Bound | None:
    if kind == "none":
        return None
    suffix = "-relaxation" if case.is_relaxed else ""
    if kind == "tree":
        return Bound(bounds.tree_optimum(case), f"tree{suffix}")
    if kind == "auto" and judge and _bounds_the_mean(judge):
        return Bound(judge.bound, f"sddp{suffix}")
    mean, ci95, _ = estimate(np.concatenate([bounds.hindsight_costs(case, paths) for paths in batches]))
    return Bound(mean, f"hindsight{suffix}", ci95)


def _score(
    case: Case, name: str, player: Policy, judge: SDDP | None, batches: Iterator[Paths], episodes: int
) -> Result:
    parts: list[tuple[Floats, ...]] = []
    seconds = 0.0
    with Progress(f"Scoring {name}") as progress:

        def report(step: int) -> None:
            done = (len(parts) + step / case.time.steps) / math.ceil(episodes / EPISODES_AT_ONCE)
            progress.update(f"{done:.0%}")

        for paths in batches:
            if not parts:
                # This also builds the models, which then does not count as time spent deciding.
                _require_sound(name, rollout(case, player, paths.take(slice(AUDITED_EPISODES)), details=True))
            played = rollout(case, player, paths, on_step=report)
            seconds += played.seconds_deciding
            luck = judge.luck(played) if judge else np.zeros_like(played.total)
            parts.append(
                (
                    played.total,
                    luck,
                    played.unserved_mwh.sum(0).clip(0),
                    played.spill_mwh.sum(0).clip(0),
                    _fill(played).T,
                )
            )
    cost, luck, unserved, spill, fill = map(np.concatenate, zip(*parts, strict=True))
    return Result(
        cost=cost,
        corrected_cost=cost - luck if judge else None,
        unserved_mwh=unserved,
        spill_mwh=spill,
        fill=np.quantile(fill, [0.1, 0.5, 0.9], axis=0),
        seconds_per_decision=seconds / (episodes * case.time.steps),
    )


def _fill(played: Rollout) -> Floats:
    """Stored energy as a share of what all reservoirs hold, by step and episode."""
    nodes = played.case.reservoir
    weights = by_reservoir(played.case, worth(played.case).per_price)
    return (
        (played.storage - [node.floor for node in nodes]) @ weights / (weights @ [node.useful for node in nodes] or 1.0)
    )


def transcript(played: Rollout) -> Transcript:
    weather = dict(zip(weather_process(played.case).entries, played.paths.weather.transpose(2, 0, 1), strict=True))
    return Transcript(weather, played.storage, played.cost, played.unserved_mwh, played.details)


def _require_sound(name: str, played: Rollout) -> None:
    if faults := audit(played.case, transcript(played)):
        raise SolverError(
            f"the audit of {name} failed, so no score is given; check the case for numbers in the wrong unit, and "
            "otherwise report this as a bug:\n" + "\n".join(faults[:5])
        )
