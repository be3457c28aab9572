"""Which areas hang together."""

from collections.abc import Iterable

from hydrogym.case.power import Line


def islands(areas: Iterable[str], lines: Iterable[Line]) -> list[list[str]]:
    """The groups of areas that these lines join."""
    group_of = {area: [area] for area in areas}
    for line in lines:
        here, there = group_of[line.from_area], group_of[line.to_area]
        if here is not there:
            here += there
            group_of |= dict.fromkeys(there, here)
    return [group for area, group in group_of.items() if area == group[0]]
