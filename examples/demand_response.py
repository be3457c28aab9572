"""Four studies of renewables and demand response on the six-bus system.

    python examples/demand_response.py [--steps N] [--samples N]

They follow the case studies of doi:10.3390/su16062589, and take about four minutes.
"""

import argparse
from typing import Any

import pandas as pd

import hydrogym
from hydrogym.baselines import StochasticMILP
from hydrogym.studies import similarity

STANDARD_SHARE = 0.3
"""The standard case's wind and solar energy over its load."""


def six_bus(steps: int, share: float = STANDARD_SHARE, **overrides: Any) -> hydrogym.Case:
    plants = hydrogym.load_case("six-bus").renewable
    sizes = {f"renewable.{each.name}.capacity_mw": each.capacity_mw[0] * share / STANDARD_SHARE for each in plants}
    return hydrogym.load_case("six-bus", {"time.steps": steps} | sizes | overrides)


def outcome(case: hydrogym.Case, method: str, **settings: Any) -> dict[str, float]:
    """The schedule for the forecast, in dollars, MWh and hours."""
    solution = hydrogym.solve(case, method, **settings)
    schedule = solution.schedule

    def total(prefix: str) -> float:
        return schedule.filter(like=prefix).to_numpy().sum()

    subsidy = 0.0
    if case.flexible_load:
        prices = [case.flexible_load.subsidy_per_mwh[step] for step in range(case.time.steps)]
        subsidy = schedule["shift_mw:flexible load"].abs() @ prices
    figures = {"cost": solution.cost, "subsidy": subsidy, "unserved": total("unserved_mw")}
    figures |= {"curtailed": total("curtailed_mw"), "thermal": total("thermal_mw"), "unit-hours": total("on:thermal")}
    return figures | ({"two-stage": solution.figures["two_stage_objective"]} if method != "milp" else {})


def show(title: str, rows: dict[Any, dict[str, float]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:z,.0f}'.format)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=24)
    parser.add_argument("--samples", type=int, default=10_000)
    arguments = parser.parse_args()
    steps, two_stage = arguments.steps, {"objective": "stable", "samples": arguments.samples}

    shares = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
    show("1. By renewable share", {each: outcome(six_bus(steps, each, flexible_load=None), "milp") for each in shares})
    show(
        "2. With ideal response",
        {each: outcome(six_bus(steps, each), "milp", similarity=1) for each in (0.1, 0.3, 0.6)},
    )

    case = six_bus(steps)
    directrix = StochasticMILP(**two_stage).directrix(case)
    own = similarity([sum(case.total_demand(step)) for step in range(steps)], directrix)
    two_stage["directrix_mw"] = directrix.tolist()
    # A target that the load already meets asks for no change, so those share one schedule.
    targets = {each: max(each, own) for each in (0.75, 0.8, 0.85, 0.9, 0.95, 0.99)}
    found = {each: outcome(case, "stochastic-milp", similarity=each, **two_stage) for each in set(targets.values())}
    show(f"3. Two stages, by similarity; it starts at {own:.3f}", {key: found[each] for key, each in targets.items()})

    surer = six_bus(steps, **{"renewable_model.error_scale": 0.05})
    rows = {"whole": found[targets[0.9]], "5%": outcome(surer, "stochastic-milp", similarity=0.9, **two_stage)}
    show("4. At a similarity of 0.9, by the size of the forecast's error", rows)


if __name__ == "__main__":
    main()
