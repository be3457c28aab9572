"""Cases derived from another."""

from functools import lru_cache

from hydrogym.case.loading import load_case
from hydrogym.case.system import Case

GAS_TABLES = ("gas_node", "gas_supply", "pipeline", "gas_demand")
GAS_FIELDS = ("gas_node", "gas_m3_per_mwh", "backup_cost_per_mwh")


@lru_cache(maxsize=8)
def without_gas(case: Case) -> Case:
    """The case as a planner sees it who takes gas for granted: every plant gets all it wants at the lowest price."""
    content = {table: value for table, value in case.to_dict().items() if table not in GAS_TABLES}
    steps = range(case.time.steps)
    lowest = [min((supply.cost_per_mcm[step] for supply in case.gas_supply), default=0.0) for step in steps]
    for unit, written in zip(case.thermal, content.get("thermal", ()), strict=True):
        written["cost_per_mwh"] = [unit.cost_per_mwh[step] + unit.gas_mcm_per_mwh * lowest[step] for step in steps]
        for field in GAS_FIELDS:
            written.pop(field, None)
    return load_case(content | {"name": f"{case.name} without gas limits"})
