"""SDDP as a baseline: training, acting, and the figures that its cuts give."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from hydrogym.baselines.base import Arrays, Baseline
from hydrogym.baselines.sddp.cuts import CutPool
from hydrogym.baselines.sddp.stages import Stages
from hydrogym.baselines.sddp.stopping import Limits, is_milestone
from hydrogym.case import CaseSource
from hydrogym.case.fields import Count, NonNegative, Positive, Seed
from hydrogym.envs.observation import Observation
from hydrogym.envs.rollout import Rollout, discounted, rollout
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError
from hydrogym.support.estimates import Estimate, estimate
from hydrogym.support.files import PathLike, refuse_overwrite
from hydrogym.support.progress import Progress, counted, notice
from hydrogym.uncertainty.paths import draw_paths

CHECKPOINT_SECONDS = 30.0


@dataclass(eq=False, kw_only=True)
class SDDP(Baseline):
    """Stochastic dual dynamic programming, with cuts in storage and past inflow.

    Training ends at the first of the given rules that is met. With none, it ends after 250 iterations, or sooner if
    the bound stands still.

    Args:
        iterations: Stop after this many forward and backward passes.
        seconds: Stop after this much time.
        stall: Stop when 40 iterations lift the bound by less than this share.
        gap: Stop when the luck-corrected cost is, with 95% confidence, within this share of the bound.
        interval: Stop when the bound reaches the 95% interval of the plain simulated cost. This is the classic rule,
            and with noisy costs it stops early.
        paths: Forward paths in each iteration, and so the most cores that a small case can use.
        seed: Picks the training paths.
    """

    name: ClassVar[str] = "sddp"
    action_mode: ClassVar[str] = "storage_target"

    iterations: Count | None = None
    seconds: Positive | None = None
    stall: NonNegative | None = None
    gap: Positive | None = None
    interval: bool = False
    paths: Count = 8
    seed: Seed = 0

    def fit(self, case: CaseSource, *, checkpoint: PathLike | None = None, overwrite: bool = False) -> Self:
        """Train from scratch. With a `checkpoint`, the policy is saved there every half minute and at the end."""
        self._use_checkpoint(checkpoint, overwrite)
        return super().fit(case)

    def resume(self, *, checkpoint: PathLike | None = None, overwrite: bool = False, **rules: float | None) -> Self:
        """Train on, as if it had not stopped. Stopping rules, such as `iterations=100`, count from now."""
        if others := rules.keys() - vars(Limits()).keys():
            raise InputError(f"resuming takes only stopping rules; leave out {', '.join(sorted(others))}")
        self._use_checkpoint(checkpoint, overwrite)
        self._train((self.from_settings(dict(rules)) if rules else self)._limits())
        return self

    def _use_checkpoint(self, checkpoint: PathLike | None, overwrite: bool) -> None:
        if checkpoint is not None:
            refuse_overwrite(Path(checkpoint), overwrite)
        self._checkpoint = checkpoint

    def _limits(self) -> Limits:
        return Limits(self.iterations, self.seconds, self.stall, self.gap, self.interval).or_default()

    def _fit(self) -> None:
        self._stages = Stages(self.case)
        self._history: list[tuple[float, float]] = []
        self._train(self._limits())

    def _train(self, limits: Limits) -> None:
        self._require_fitted()
        started = saved = time.monotonic()
        clock_offset = (self._history[-1][1] if self._history else 0.0) - time.process_time()
        bounds: list[float] = []
        stopped = None
        try:
            with Progress(f"sddp on {self.case.name}") as progress:
                while stopped is None:
                    bounds.append(self._iterate())
                    self._history.append((bounds[-1], time.process_time() + clock_offset))
                    progress.update(f"iteration {len(self._history):,}, bound {bounds[-1]:.6g}")
                    stopped = limits.met(len(bounds), time.monotonic() - started, bounds, self._validate)
                    if self._checkpoint is not None and time.monotonic() - saved > CHECKPOINT_SECONDS:
                        self._conclude("checkpoint")
                        saved = time.monotonic()
        except KeyboardInterrupt:
            if not self._history:
                raise
            notice(f"Interrupted: keeping the policy of {len(self._history):,} iterations.")
        self._conclude(stopped)

    def _iterate(self) -> float:
        stages, done = self._stages, len(self._history)
        paths = draw_paths(self.case, "train", self.seed, np.arange(done * self.paths, (done + 1) * self.paths))
        stages.backward(paths, stages.forward(paths))
        if is_milestone(done + 1, per_doubling=4):
            for by_regime in stages.pools:
                for pool in by_regime:
                    pool.select()
        # Dropping cuts can lower a bound, but each one was valid.
        return max(stages.bound(), self._history[-1][0] if done else -np.inf)

    def _conclude(self, stopped: str | None) -> None:
        bound, cpu_seconds = self._history[-1]
        self.summary = {
            "bound": bound,
            "iterations": len(self._history),
            "cpu_seconds": cpu_seconds,
            "stopped_by": stopped or "interrupt",
            "interrupted": stopped is None,
        }
        if self._checkpoint is not None:
            self.save(self._checkpoint, overwrite=True)

    @property
    def bound(self) -> float:
        """No policy's expected cost on the case's own weather is below this."""
        return float(self.history[-1, 0])

    @property
    def history(self) -> Floats:
        """A row for each iteration: the bound, and the CPU seconds so far."""
        self._require_fitted()
        return np.array(self._history)

    def act(self, observation: Observation) -> Floats:
        self._require_fitted()
        return self._stages.decide(observation.step, observation.storage, observation.weather, observation.regime)

    def simulate(self, episodes: int = 200, *, corrected: bool = True) -> Estimate:
        """The policy's expected cost with its interval, from validation paths."""
        played = rollout(self.case, self, draw_paths(self.case, "validation", self.seed, np.arange(episodes)))
        return estimate(played.total - self.luck(played) if corrected else played.total)

    def _validate(self, corrected: bool) -> Estimate:
        # The sample grows with the training, or its interval could stay wider than the gap that is asked for.
        return self.simulate(max(200, len(self._history) * self.paths // 4), corrected=corrected)

    def luck(self, played: Rollout) -> Floats:
        """What chance added to each episode's cost, by these cuts' reckoning. Its mean is zero for any policy.

        At each step it is the value of the outcome that came, less the mean value of all that could have come.
        """
        stages, paths = self._stages, played.paths
        luck = np.zeros(played.cost.shape)
        for step in counted("Weighing luck", self.case.time.steps):
            if len(stages.order[step]) > 1:
                previous = paths.weather[step - 1] * (step > 0)
                values = stages.prospects(step, played.storage[step], previous).values
                came = values[np.arange(len(values)), np.argsort(stages.order[step])[paths.outcome[step]]]
                odds = stages.outcomes[step].probabilities[paths.regime[step - 1] * (step > 0)]
                luck[step] = came - (values * odds).sum(axis=1)
        return discounted(self.case, luck)

    def _arrays(self) -> Arrays:
        tables = [pool.table for by_regime in self._stages.pools for pool in by_regime]
        return {
            "history": self.history,
            "cut_counts": np.array([table.shape[1] for table in tables], np.int64),
            "cuts": np.hstack([CutPool.empty(self._stages.dimensions).table, *tables]),
        }

    def _restore(self, arrays: Arrays) -> None:
        self._stages = stages = Stages(self.case)
        self._history = [(bound, seconds) for bound, seconds in arrays["history"].tolist()]
        cuts, counts = arrays["cuts"], arrays["cut_counts"]
        if cuts.shape != (2 * stages.dimensions + 1, counts.sum()) or not np.isfinite(cuts).all():
            raise ValueError("the cuts do not fit the case")
        places = [(by_regime, regime) for by_regime in stages.pools for regime in range(len(by_regime))]
        for (by_regime, regime), table in zip(places, np.hsplit(cuts, counts.cumsum())[:-1], strict=True):
            by_regime[regime] = CutPool(table)
