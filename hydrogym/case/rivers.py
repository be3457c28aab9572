"""The river network of a case as a graph."""

from dataclasses import dataclass
from graphlib import TopologicalSorter

from hydrogym.case.system import Case


@dataclass(frozen=True)
class Route:
    """One way for water to run down from a node. `to` is None where it leaves the system."""

    source: str
    to: str | None
    mw_per_flow: float = 0.0
    arriving_share: float = 1.0


def routes(case: Case) -> list[Route]:
    return [
        *(Route(node.name, node.spills_to) for node in case.nodes),
        *(Route(plant.source, plant.releases_to, plant.mw_per_flow) for plant in case.hydro),
        *(Route(canal.source, canal.releases_to, 0.0, 1 - canal.loss_share) for canal in case.canal),
        *(Route(use.source, use.releases_to, 0.0, use.return_share) for use in case.irrigation),
    ]


def downstream_first(case: Case) -> list[str]:
    """The nodes, each after all that it feeds. Raises `graphlib.CycleError` if a river runs in a loop."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for route in routes(case):
        sorter.add(route.source, *([route.to] if route.to else []))
    return list(sorter.static_order())
