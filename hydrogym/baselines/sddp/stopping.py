"""When SDDP stops."""

from collections.abc import Callable
from dataclasses import dataclass

from hydrogym.support.estimates import Estimate

DEFAULT_ITERATIONS = 250
DEFAULT_STALL = 1e-9
STALL_WINDOW = 40
FIRST_SIMULATION = 8


@dataclass(frozen=True)
class Limits:
    """The rules of one run. The first to be met ends it."""

    iterations: int | None = None
    seconds: float | None = None
    stall: float | None = None
    gap: float | None = None
    interval: bool = False

    def or_default(self) -> "Limits":
        return Limits(iterations=DEFAULT_ITERATIONS, stall=DEFAULT_STALL) if self == Limits() else self

    def met(self, done: int, seconds: float, bounds: list[float], simulate: Callable[[bool], Estimate]) -> str | None:
        """The name of a rule that is met after `done` iterations of this run. `simulate` takes whether to correct."""
        if self.iterations is not None and done >= self.iterations:
            return "iterations"
        if self.seconds is not None and seconds >= self.seconds:
            return "seconds"
        bound = bounds[-1]
        if (
            self.stall is not None
            and done > STALL_WINDOW
            and bound - bounds[-1 - STALL_WINDOW] <= self.stall * abs(bound)
        ):
            return "stall"
        if done >= FIRST_SIMULATION and is_milestone(done, per_doubling=2):
            if self.gap is not None and (cost := simulate(True)).mean + cost.ci95 - bound <= self.gap * abs(bound):
                return "gap"
            # One-sided: a bound above the interval means an unlucky sample, not a need for more iterations.
            if self.interval and (cost := simulate(False)).mean - cost.ci95 <= bound + 1e-9 * abs(bound):
                return "interval"
        return None


def is_milestone(iteration: int, per_doubling: int) -> bool:
    """True ever more rarely, so that work done at milestones stays a fixed share of the whole."""
    return iteration % max(1, 2 ** (iteration.bit_length() - 1) // per_doubling) == 0
