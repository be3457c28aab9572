"""Checks that span several components. Each yields where a problem is, and what to do about it."""

from collections.abc import Iterator
from graphlib import CycleError

from hydrogym.case.fields import Component
from hydrogym.case.rivers import downstream_first
from hydrogym.case.system import Case
from hydrogym.case.water import WATER
from hydrogym.support.errors import suggest

Location = tuple[str | int, ...]
Problem = tuple[Location, str]

# For each field that names another component, the kinds that it may name.
NODES = ("reservoir",)
REFERENCES: dict[str, tuple[str, ...]] = {
    "area": ("area",),
    "from_area": ("area",),
    "to_area": ("area",),
    "source": NODES,
    "releases_to": NODES,
    "spills_to": NODES,
}


def problems(case: Case) -> list[Problem]:
    # The later checks follow names, so those must be right first.
    return [*_repeated_names(case), *_unknown_names(case)] or [*_mixed_units(case), *_river_loops(case)]


def _components(case: Case) -> Iterator[tuple[str, int, Component]]:
    for kind, entries in case:
        if isinstance(entries, tuple):
            yield from ((kind, index, entry) for index, entry in enumerate(entries))


def _names(case: Case, kinds: tuple[str, ...]) -> list[str]:
    return [entry.name for kind in kinds for entry in getattr(case, kind)]


def _repeated_names(case: Case) -> Iterator[Problem]:
    seen = set()
    for kind, index, entry in _components(case):
        key = (NODES if kind in NODES else kind, entry.name)
        if key in seen:
            yield (kind, index), "the name is used twice; rename one"
        seen.add(key)


def _unknown_names(case: Case) -> Iterator[Problem]:
    known = {kinds: _names(case, kinds) for kinds in REFERENCES.values()}
    uses: list[tuple[Location, str, tuple[str, ...]]] = [
        ((kind, index, field), name, REFERENCES[field])
        for kind, index, entry in _components(case)
        for field, name in entry
        if field in REFERENCES and name is not None
    ]
    if case.inflow:
        uses += [(("inflow", field), site, NODES) for field, site, _ in case.inflow.stated_sites()]
    for location, name, kinds in uses:
        if name not in known[kinds]:
            yield location, f"there is no {' or '.join(kinds)} {name!r}: {suggest(name, known[kinds])}"


def _mixed_units(case: Case) -> Iterator[Problem]:
    units = {node.name: node.units for node in case.reservoir}
    for kind, index, entry in _components(case):
        source = entry.name if kind in NODES else getattr(entry, "source", None)
        for field, name in entry:
            if source and REFERENCES.get(field) == NODES and name and units[name] != units[source]:
                yield (kind, index, field), f"{source!r} and {name!r} differ in units; state both in water or energy"
    for index, plant in enumerate(case.hydro):
        if units[plant.source] == WATER and plant.mw_per_m3s is None:
            yield ("hydro", index), f"needs mw_per_m3s, because {plant.source!r} is stated in water"
        if units[plant.source] != WATER and (plant.mw_per_m3s or plant.max_flow_m3s):
            yield ("hydro", index), f"{plant.source!r} is stated in energy; give the plant only max_mw"
    for field, site, stated in case.inflow.stated_sites() if case.inflow else ():
        if stated != units[site]:
            proper = field.removesuffix(stated.flow) + units[site].flow
            yield ("inflow", field), f"{site!r} is stated in {units[site].volume}; move it to {proper}"


def _river_loops(case: Case) -> Iterator[Problem]:
    try:
        downstream_first(case)
    except CycleError as error:
        loop = " -> ".join(reversed(error.args[1]))
        yield ("reservoir",), f"water runs in a loop ({loop}); correct a spills_to or releases_to"
