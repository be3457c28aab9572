"""Small hourly systems for the tests."""

import numpy as np
import pytest

import hydrogym


def hourly(demand, thermal, step="hour", **tables):
    return {
        "format": 1,
        "name": "day",
        "time": {"start": "2030-01-01", "step": step, "steps": len(demand)},
        "area": [{"name": "grid", "demand_mw": list(demand), "deficit_cost_per_mwh": 1000}],
        "thermal": [{"area": "grid"} | unit for unit in thermal],
    } | tables


def unit(name="cheap", **fields):
    """Committed, and off for a day."""
    usual = {"min_mw": 20, "max_mw": 100, "cost_per_mwh": 10, "initial_on": False, "initial_hours": 24}
    return {"name": name} | usual | fields


PEAKER = {"name": "peaker", "max_mw": 500, "cost_per_mwh": 100}


def random_rules(rng, least, most, hours=1.0, ramps=True):
    """Any mix of the rules of commitment, with a past that may still bind."""

    def whole(low, high):
        return hours * int(rng.integers(low, high))

    is_on = bool(rng.random() < 0.5)
    rules = {"min_mw": least, "min_up_hours": whole(0, 5), "min_down_hours": whole(0, 4)}
    rules |= {"initial_on": is_on, "initial_hours": whole(1, 4), "initial_mw": is_on * int(rng.integers(least, most))}
    rules |= {name: int(rng.integers(0, 200)) for name in ("start_cost", "shutdown_cost", "no_load_cost_per_hour")}
    rules |= {"warm_after_hours": whole(2, 4), "warm_start_cost": 250, "cold_after_hours": 4 * hours}
    rules |= {"cold_start_cost": 600}
    optional = {
        "startup_mw": least + int(rng.integers(0, 15)),
        **{f"{kind}run_up_hours": whole(0, 3) for kind in ("", "warm_", "cold_")},
    }
    if ramps:
        optional |= {f"ramp_{way}_mw_per_hour": int(rng.integers(5, 30)) / hours for way in ("up", "down")}
        optional |= {"shutdown_mw": least + int(rng.integers(0, 15))}
    return rules | {name: value for name, value in optional.items() if rng.random() < 0.5}


def tiny_fleet(seed, ramps):
    rng = np.random.default_rng(seed)
    steps, units = int(rng.integers(1, 6)), []
    for name in "ab":
        least, most = int(rng.integers(5, 30)), int(rng.integers(50, 90))
        out = (rng.random(steps) < 0.12).astype(int).tolist()
        units.append({"name": name, "max_mw": most, "cost_per_mwh": int(rng.integers(5, 40)), "maintenance_share": out})
        units[-1] |= random_rules(rng, least, most, ramps=ramps)
    system = hourly(rng.integers(0, 130, steps).tolist(), units)
    system["area"][0] |= {"deficit_cost_per_mwh": 90, "surplus_cost_per_mwh": 30}
    if not ramps:
        system["reserve"] = [{"name": "spin", "mw": 10, "demand_share": 0.1, "shortfall_cost_per_mwh": 25}]
        units[0]["cost_curve"] = [[10, 50], [40, 110], [60, 250]]
    return hydrogym.load_case(system)


def busy_day(seed=0):
    """Every short-term component at once, in half hours, on three buses."""
    rng, steps = np.random.default_rng(seed), 8

    def series(low, high):
        return rng.uniform(low, high, steps).round(1).tolist()

    def plant(name, source, to=None, **fields):
        return {"name": name, "area": "b", "source": source} | ({"releases_to": to} if to else {}) | fields

    thermal = [
        {"name": "coal", "area": "a", "max_mw": 90, "cost_per_mwh": 15, "cost_per_mw2h": 0.05},
        {"name": "gas", "area": "b", "max_mw": 60, "cost_per_mwh": 5, "gas_node": "hub", "gas_m3_per_mwh": 200},
        {"name": "oil", "area": "c", "units": 2, "max_mw": 40, "cost_curve": [[10, 500], [25, 1200], [40, 2200]]},
    ]
    for each in thermal:
        each |= random_rules(rng, 10, each["max_mw"], hours=0.5)
    thermal[2]["maintenance_share"] = [0, 0, 0.5, 0.5, 0, 0, 1, 0]
    thermal += [
        {"name": "steady", "area": "a", "must_run_mw": 5, "max_mw": 50, "initial_mw": 20, "ramp_up_mw_per_hour": 16}
        | {"fuel_gj_per_hour": [20, 8, 0.02], "fuel_price_per_gj": series(2, 4), "ramp_down_mw_per_hour": 20}
    ]
    return {
        "format": 1,
        "name": f"busy day {seed}",
        "max_unit_share": 0.4,
        "time": {"start": "2030-01-01", "step": "30min", "steps": steps},
        "area": [{"name": name, "demand_mw": series(30, 90), "deficit_cost_per_mwh": 900} for name in "abc"],
        "load_error": {"spread": 0.05, "persistence": 0.7, "outcomes": 9},
        "line": [
            {"name": a + b, "from_area": a, "to_area": b, "max_mw": 45, "reactance_pu": reactance}
            for a, b, reactance in (("a", "b", 0.1), ("b", "c", 0.2), ("a", "c", 0.25))
        ],
        "thermal": thermal,
        "reserve": [
            {"name": "all", "demand_share": 0.2, "shortfall_cost_per_mwh": 80},
            {"name": "local", "area": "c", "mw": 15, "shortfall_cost_per_mwh": 40},
        ],
        "loss": [
            {"name": "grid", "area": "a", "plants": ["coal", "oil 2", "top"], "b0": [0.01, 0, -0.01], "b00_mw": 0.3}
            | {"b_per_mw": [[3e-4, 1e-4, 0], [1e-4, 2e-4, -5e-5], [0, -5e-5, 4e-4]]}
        ],
        "gas_node": [{"name": "hub"}],
        "gas_supply": [{"name": "well", "gas_node": "hub", "max_mcm_per_day": series(0, 0.3), "cost_per_mcm": 1e5}],
        "reservoir": [
            {"name": "upper", "capacity_hm3": 1, "initial_hm3": 0.3, "spills_to": "weir", "spill_travel_hours": 0.7}
            | {"final_hm3": 0.25, "below_final_cost_per_hm3": 4e4, "above_final_cost_per_hm3": 2e3},
            {"name": "pond", "capacity_hm3": 0.2, "initial_hm3": 0.1, "spills_to": "lower", "end_value_per_hm3": 6e3}
            | {"in_transit_m3s": [12, 5]},
            {"name": "lower", "capacity_hm3": 0.5, "initial_hm3": 0.3},
        ],
        "junction": [{"name": "weir", "spills_to": "pond"}],
        "hydro": [
            plant("top", "upper", "weir", mw_per_m3s=1.2, max_mw=50, travel_hours=1) | random_rules(rng, 8, 50, 0.5),
            plant("middle", "pond", "lower", max_mw=30, discharge_m3s=[2, 0.9, 0.01], travel_hours=0.25)
            | {"min_mw": 5, "initial_on": True, "initial_hours": 1, "start_cost": 20},
            plant("bottom", "lower", max_mw=25, max_flow_m3s=40)
            | {"output_polynomial": {"vv": -20, "qq": -0.008, "vq": 0.2, "v": 25, "q": 0.8, "constant": -3}},
        ],
        "canal": [{"name": "cut", "source": "weir", "releases_to": "lower", "max_flow_m3s": 4, "travel_hours": 1.5}],
        "future_cost": {"reservoirs": ["lower", "upper"], "cuts": [[-9e3, -2e4, 12e3], [-4e3, -1e4, 7.5e3]]},
        "inflow": {"model": "discrete", "outcomes_m3s": {"upper": [5, 15, 30], "lower": [0, 4, 8]}},
    }


def solved(system, method="milp", **options):
    """A schedule that the simulator carries out as it stands, at the cost that its method reported."""
    solution = hydrogym.solve(system, method, **options)
    assert (solution.corrections, solution.cost) == (0, pytest.approx(solution.objective, rel=1e-6, abs=1e-6))
    return solution


def windy(steps, step="hour", **tables):
    """Wind, sun and a small lake beside a peaker."""
    plants = [{"name": site, "area": "grid", "site": site, "capacity_mw": 80} for site in ("wind", "sun")]
    plants[0]["curtailment_cost_per_mwh"] = 30
    return hourly([60, 110, 40, 130, 90, 50][:steps], [PEAKER], step, renewable=plants) | {
        "reservoir": [{"name": "lake", "capacity_hm3": 30, "initial_hm3": 8, "end_value_per_hm3": 9000}],
        "hydro": [{"name": "dam", "area": "grid", "source": "lake", "max_mw": 40, "mw_per_m3s": 1}],
        "renewable_model": {"sites": ["wind", "sun"], "quantiles": {"wind": [0, 1], "sun": [0.2, 0.6]}},
        **tables,
    }


SCHEDULED = {"name": "pv", "area": "grid", "site": "pv", "capacity_mw": 100, "battery_mw": 50}


def solar(price=2, steps=1):
    return hourly(
        [200] * steps,
        [PEAKER | {"cost_per_mwh": price}],
        renewable=[SCHEDULED | {"under_cost_per_mwh": 3, "over_cost_per_mwh": 7}],
        renewable_model={"sites": ["pv"], "quantiles": {"pv": [0.2, 0.6]}},
    )
