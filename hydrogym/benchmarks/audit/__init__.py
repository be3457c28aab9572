"""An independent check of played episodes.

It recomputes every balance, limit and cost from the case's own fields in plain NumPy, and shares no code with the
model that it checks.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hydrogym.case import Case
from hydrogym.case.worth import worth
from hydrogym.support.arrays import Floats

TOLERANCE = 1e-7
"""As a share of the size of what is compared."""


@dataclass(frozen=True)
class Record:
    """What the simulator says happened. Arrays are by step, then by episode."""

    weather: Mapping[tuple[str, str], Floats]
    storage: Floats
    cost: Floats
    unserved_mwh: Floats
    details: Sequence[Mapping[str, Mapping[str, Floats]]]


def audit(case: Case, record: Record) -> list[str]:
    """Everything in the record that breaks the case's rules or is miscounted. It is empty if all is well."""
    faults: list[str] = []
    if not np.array_equal(
        record.storage[0], np.tile([node.initial for node in case.reservoir], (record.cost.shape[1], 1))
    ):
        faults.append("the episodes do not start from the initial storage")
    for step in range(case.time.steps):
        faults += _StepAudit(case, record, step).run()
    return faults


class _StepAudit:
    """Arrays are by episode and load block. One figure for the whole step has a single column."""

    def __init__(self, case: Case, record: Record, step: int) -> None:
        self.case, self.record, self.step = case, record, step
        self.did = record.details[step]
        self.hours = np.array([case.time.hours[step]])
        self.faults: list[str] = []
        self.supply: dict[str, list[Floats]] = defaultdict(list)
        self.flows: dict[str, list[Floats]] = defaultdict(list)
        self.money: list[Floats] = []
        self.power_size = max(area.demand_mw[step] for area in case.area) or 1.0

    def run(self) -> list[str]:
        self.thermal()
        self.hydro()
        self.lines()
        self.reservoirs()
        self.areas()
        size = sum(np.abs(each) for each in self.money) + worth(self.case).typical_step_cost
        self.equal("the cost", np.sum(self.money, axis=0), self.record.cost[self.step], size)
        return self.faults

    def within(self, what: str, value: Floats, low: Floats | float, high: Floats | float, size: Floats | float) -> None:
        excess = np.maximum(low - value, value - high)
        if not np.all(excess <= TOLERANCE * size):
            self.faults.append(f"step {self.step + 1}: {what} is off by {np.max(excess):.6g}")

    def equal(self, what: str, value: Floats, expected: Floats | float, size: Floats | float) -> None:
        self.within(what, value, expected, expected, size)

    def over_hours(self, rate: Floats) -> Floats:
        return (rate * self.hours).sum(axis=1)

    def weather(self, quantity: str, name: str, default: float) -> Floats:
        values = self.record.weather.get((quantity, name))
        return np.full((self.record.cost.shape[1], 1), default) if values is None else values[self.step, :, None]

    def thermal(self) -> None:
        for unit in self.case.thermal:
            mw = self.did["thermal_mw"][unit.name]
            low, high = unit.must_run_mw[self.step], unit.max_mw[self.step]
            self.within(f"the output of {unit.name}", mw, low, high, self.power_size)
            self.supply[unit.area].append(mw)
            self.money.append(unit.cost_per_mwh[self.step] * self.over_hours(mw))

    def hydro(self) -> None:
        for plant in self.case.hydro:
            flow = self.did["turbine_flow"][plant.name]
            mw = flow * (plant.mw_per_m3s or 1.0)
            self.within(
                f"the output of {plant.name}",
                mw,
                0,
                plant.max_mw[self.step] if plant.max_mw else np.inf,
                self.power_size,
            )
            if plant.max_flow_m3s:
                self.within(
                    f"the flow of {plant.name}", flow, 0, plant.max_flow_m3s[self.step], max(plant.max_flow_m3s)
                )
            self.supply[plant.area].append(mw)
            self.route(plant.source, plant.releases_to, flow)

    def route(self, source: str, to: str | None, flow: Floats) -> None:
        self.flows[source].append(-flow)
        if to is not None:
            self.flows[to].append(flow)

    def lines(self) -> None:
        for line in self.case.line:
            forward, reverse = self.did["line_forward_mw"][line.name], self.did["line_reverse_mw"][line.name]
            reverse_limit = line.max_mw if line.reverse_max_mw is None else line.reverse_max_mw
            self.within(f"the flow on {line.name}", forward, 0, line.max_mw[self.step], self.power_size)
            self.within(f"the reverse flow on {line.name}", reverse, 0, reverse_limit[self.step], self.power_size)
            self.supply[line.from_area] += [-forward, reverse]
            self.supply[line.to_area] += [forward, -reverse]
            self.money.append(line.cost_per_mwh * self.over_hours(forward + reverse))

    def reservoirs(self) -> None:
        for node in self.case.reservoir:
            self.route(node.name, node.spills_to, self.did["spill_flow"][node.name])
        for index, node in enumerate(self.case.reservoir):
            per_flow_hour = 1.0 if node.capacity_hm3 is None else 3600 / 1e6
            before, after = self.record.storage[self.step : self.step + 2, :, index]
            spilled, lacking = (
                per_flow_hour * self.over_hours(self.did[quantity][node.name])
                for quantity in ("spill_flow", "shortfall_flow")
            )
            inflow = self.weather("inflow", node.name, 0.0)
            volumes = [per_flow_hour * self.over_hours(flow) for flow in (inflow, *self.flows[node.name])]
            size = (node.size or 1.0) + sum(np.abs(each) for each in volumes)
            self.equal(f"the water balance of {node.name}", after, before + sum(volumes) + lacking, size)
            self.within(f"the storage of {node.name}", after, 0, node.capacity[self.step], size)
            self.within(f"the spill of {node.name}", spilled, 0, np.inf, size)
            # Water may be missing only where a negative inflow took it, here or downstream.
            self.within(f"the shortfall of {node.name}", lacking, 0, self.withdrawn(), size)
            self.money += [node.spill_cost * spilled, worth(self.case).shortfall_price[node.name] * lacking]
            if self.step == self.case.time.steps - 1:
                self.money.append(node.end_value * (node.initial - after))

    def withdrawn(self) -> Floats:
        return sum(  # type: ignore[return-value]
            node.units.volume_per_flow_hour * self.over_hours(np.maximum(-self.weather("inflow", node.name, 0.0), 0))
            for node in self.case.reservoir
        )

    def areas(self) -> None:
        unserved_mwh = np.zeros(self.record.cost.shape[1])
        for area in self.case.area:
            demand = np.array([area.demand_mw[self.step]])
            surplus = self.did["surplus_mw"][area.name]
            unserved = self.did["unserved_mw"][area.name] if area.tiers else np.zeros_like(surplus)
            served = sum(self.supply[area.name]) + unserved - surplus
            self.equal(f"the power balance of {area.name}", served, demand, self.power_size + surplus)
            self.within(f"the unserved power of {area.name}", unserved, 0, demand, self.power_size)
            self.within(f"the surplus of {area.name}", surplus, 0, np.inf, self.power_size)
            stated = area.surplus_cost_per_mwh
            self.money.append((worth(self.case).top_price if stated is None else stated) * self.over_hours(surplus))
            unserved_mwh += self.over_hours(unserved)
            for tier in sorted(area.tiers, key=lambda each: each.cost_per_mwh):
                shed = np.minimum(unserved, tier.share * demand)
                self.money.append(tier.cost_per_mwh * self.over_hours(shed))
                unserved = unserved - shed
        size = self.power_size * self.hours.sum()
        self.equal("the unserved energy", unserved_mwh, self.record.unserved_mwh[self.step], size)
