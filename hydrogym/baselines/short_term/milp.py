"""Scheduling by mathematical programming: a day ahead, or rolling."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hydrogym.baselines.scheduling import Schedule
from hydrogym.baselines.short_term.committing import Committing, state_of
from hydrogym.baselines.short_term.optimum import EXACT_GAP, best_schedule
from hydrogym.case import Case
from hydrogym.case.fields import Count, Positive
from hydrogym.dispatch import fleet
from hydrogym.dispatch.plan import plan
from hydrogym.dispatch.step import Fidelity
from hydrogym.envs.observation import Observation
from hydrogym.envs.simulator import Simulator
from hydrogym.support import runtime
from hydrogym.support.arrays import Floats
from hydrogym.uncertainty.paths import known_path

PLAYING_GAP = 1e-4


@dataclass(eq=False, kw_only=True)
class MILP(Committing):
    """Commits the machines a day ahead, by mixed-integer programming on the forecast.

    Args:
        gap: Stop within this share of the proven bound. By default 1e-6 for a schedule, and 1e-4 for a policy.
        seconds: Or after this long, with the best schedule so far. Results then depend on the machine.
    """

    name: ClassVar[str] = "milp"

    gap: Annotated[Positive, Field(lt=1)] | None = None
    seconds: Positive = 300.0

    @classmethod
    def _objection(cls, case: Case) -> str | None:
        return super()._objection(case) or (None if case.committed else "it has nothing to switch; use nlp")

    def schedule(self, case: Case, weather: Floats) -> Schedule:
        margin = self._stated_margin(case)
        return best_schedule(case, weather, margin=margin, gap=self.gap or EXACT_GAP, seconds=self.seconds)

    def commit(self, case: Case, weather: Floats, margin: Floats) -> Floats:
        found = best_schedule(case, weather, margin=margin, gap=self.gap or PLAYING_GAP, seconds=self.seconds)
        if found.figures.get("interrupted"):
            raise KeyboardInterrupt
        return found.decisions[:, len(case.reservoir) : len(case.reservoir) + len(case.committed)]


@dataclass(eq=False, kw_only=True)
class NLP(Committing):
    """The optimum of a smooth case. As a policy it plans the rest of the horizon again at every step."""

    name: ClassVar[str] = "nlp"

    @classmethod
    def unschedulable(cls, case: Case) -> str | None:
        return "it has machines to switch on and off; use milp" if case.committed else None

    def schedule(self, case: Case, weather: Floats) -> Schedule:
        return best_schedule(case, weather, margin=self._stated_margin(case))._replace(figures={})

    def commit(self, case: Case, weather: Floats, margin: Floats) -> Floats:
        return np.zeros((case.time.steps, 0))


@dataclass(eq=False, kw_only=True)
class Rolling(Committing):
    """The short-term form of `MPC`: at every step it commits the next `lookahead` steps again."""

    margins: ClassVar[tuple[float, ...]] = (0.0, 2.0, 3.0, 4.0)

    lookahead: Count

    def _prepare(self, margin: Floats) -> None:
        self._on = np.zeros((self.case.time.steps, len(self.case.committed)))

    def commit(self, case: Case, weather: Floats, margin: Floats) -> Floats:
        self._case, self.summary["margin"] = case, self.margin or 0.0
        simulator, on = Simulator(case, self.action_mode, known_path(weather)), []
        while not simulator.finished:
            simulator.advance(self.decide(simulator.observe(), weather[None, simulator.step :]))
            on.append(simulator.fleet[0, : len(case.committed), fleet.ON])
        return np.array(on)

    def _wishes(self, observation: Observation, weather: Floats, margin: Floats) -> Floats:
        case, stored = self.case, len(self.case.reservoir)
        wishes = np.empty((*weather.shape[:2], len(case.committed)))
        if not case.committed:
            return wishes
        rest = plan(case, observation.step, Fidelity.EXACT, Fidelity.TYPICAL, True)
        inputs, episodes = np.unique(rest.inputs(state_of(observation), weather, margin), axis=0, return_inverse=True)
        solver, integers = rest.solver, rest.integers(self.lookahead)

        def solve(begin: int, end: int) -> None:
            for row in range(begin, end):
                best = solver.solve(inputs[row], integers, gap=PLAYING_GAP, is_exact=False)
                # Past the lookahead the commitment is a fraction, and a machine counts as on if it is used at all.
                wishes[episodes == row] = rest.decisions(best.x[None])[0, :, stored : stored + wishes.shape[2]] > 0.01

        runtime.share_out(solve, len(inputs))
        return wishes
