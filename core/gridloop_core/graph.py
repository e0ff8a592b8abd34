"""Connected pieces of a grid."""

from collections.abc import Iterable


def pieces(buses: Iterable[int], lines: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The connected pieces, and the buses in each, in the order of `buses`."""
    leader = {bus: bus for bus in buses}

    def find(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for one, other in lines:
        leader[find(one)] = find(other)
    members: dict[int, list[int]] = {}
    for bus in leader:
        members.setdefault(find(bus), []).append(bus)
    return list(members.values())


def name_buses(buses: Iterable[int], most: int = 8) -> str:
    """'bus 3', or 'buses 1, 2 and 40 more', for a message."""
    ids = [str(bus) for bus in buses]
    if len(ids) == 1:
        return f"bus {ids[0]}"
    return "buses " + ", ".join(ids[:most]) + (f" and {len(ids) - most} more" if len(ids) > most else "")
