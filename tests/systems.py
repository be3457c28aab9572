"""Small systems for the tests."""

import numpy as np

import hydrogym
from hydrogym.benchmarks.audit import audit
from hydrogym.benchmarks.scoring import record_of
from hydrogym.envs.rollout import rollout
from hydrogym.uncertainty.paths import all_paths, draw_paths
from hydrogym.uncertainty.weather import weather_process


def energy_case(*, steps, capacity, initial, demand, price, inflow, **tables):
    """One reservoir in energy, with steps of an hour, so that MW and MWh are the same numbers."""
    return {
        "format": 1,
        "name": "small",
        "time": {"start": "2030-01-01", "step": "hour", "steps": steps},
        "area": [{"name": "grid", "demand_mw": demand, "deficit_cost_per_mwh": 1000}],
        "reservoir": [{"name": "lake", "capacity_mwh": capacity, "initial_mwh": initial}],
        "hydro": [{"name": "dam", "area": "grid", "source": "lake", "max_mw": 1000}],
        "thermal": [{"name": "gas", "area": "grid", "max_mw": 1000, "cost_per_mwh": price}],
        "inflow": {"model": "discrete", "outcomes_mw": {"lake": inflow}},
    } | tables


def first_steps(**tables):
    """From the SDDP.jl tutorial by Oscar Dowson and contributors. Its optimum is 8,333.33."""
    return energy_case(
        steps=3, capacity=200, initial=200, demand=150, price=[50, 100, 150], inflow=[0, 50, 100], **tables
    )


def fast():
    """SDDP.jl's FAST_hydro_thermal. Its optimum is 10."""
    return energy_case(steps=2, capacity=8, initial=0, demand=6, price=5, inflow=[[6], [2, 10]])


def random_cascade(seed):
    """Up to three reservoirs and two areas, with a small tree. Odd seeds have persistent inflows."""
    rng = np.random.default_rng(seed)
    steps, names = int(rng.integers(2, 5)), ["top", "middle", "bottom"][: rng.integers(1, 4)]

    def number(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2).tolist()

    def below(index, field):
        return {field: str(rng.choice(names[index + 1 :]))} if index + 1 < len(names) and rng.random() < 0.8 else {}

    if seed % 2:
        inflow = {
            "model": "multiplicative-ar",
            "sites": names,
            "level_m3s": {name: number(10, 60, steps) for name in names},
            "persistence": {name: number(0.2, 1.6) for name in names},
            "first_m3s": {name: number(0, 60) for name in names},
            "covariance": (0.3 * np.eye(len(names)) + 0.1).tolist(),
            "outcomes": 3,
        }
    else:
        outcomes = {name: number(-8, 90, (steps, 3)) for name in names}
        inflow = {"model": "discrete", "probabilities": [0.2, 0.5, 0.3], "outcomes_m3s": outcomes}
    tiers = [{"share": 0.1, "cost_per_mwh": 400}, {"share": 0.9, "cost_per_mwh": 1500}]
    return {
        "format": 1,
        "name": f"cascade {seed}",
        "time": {"start": "2030-01-01", "step": "week", "steps": steps, "discount_per_step": number(0.9, 1)},
        "area": [{"name": name, "demand_mw": number(10, 120, steps), "deficit_tiers": tiers} for name in "ab"],
        "line": [
            {"name": "tie", "from_area": "a", "to_area": "b", "max_mw": number(0, 40), "cost_per_mwh": number(0, 2)}
        ],
        "thermal": [
            {
                "name": f"unit {index}",
                "area": "ab"[index % 2],
                "must_run_mw": number(0, 12),
                "max_mw": number(12, 40),
                "cost_per_mwh": number(10, 200, steps),
            }
            for index in range(4)
        ],
        "reservoir": [
            {
                "name": name,
                "capacity_hm3": number(20, 100),
                "initial_hm3": number(0, 20),
                "end_value_per_hm3": number(0, 20000),
                "spill_cost_per_hm3": number(0, 100),
                **below(index, "spills_to"),
            }
            for index, name in enumerate(names)
        ],
        "hydro": [
            {
                "name": name,
                "area": str(rng.choice(["a", "b"])),
                "source": name,
                "max_flow_m3s": number(20, 80),
                "mw_per_m3s": number(0.3, 1.5),
                **below(index, "releases_to"),
            }
            for index, name in enumerate(names)
        ],
        "inflow": inflow,
    }


def short_brazil(steps=6):
    return hydrogym.load_case("brazil4", {"time.steps": steps})


def exact_cost(case, policy):
    """A policy's expected cost over every path of the tree."""
    paths, chances = all_paths(weather_process(case))
    return rollout(case, policy, paths).total @ chances


def played(case, policy, episodes=8):
    return rollout(case, policy, draw_paths(case, "test", 0, np.arange(episodes)), details=True)


def faults(case, policy, episodes=8):
    return audit(case, record_of(played(case, policy, episodes)))
