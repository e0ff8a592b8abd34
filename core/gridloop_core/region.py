"""The plane geometry of a device's feasible region, in (d, q)."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

Point = tuple[float, float]
Edge = tuple[float, float]
"""(k, b) of the line q = k d + b."""

TOLERANCE = 1e-12


def outline(low: float, high: float, at_most: Sequence[Edge], at_least: Sequence[Edge]) -> list[Point]:
    """The corners, anticlockwise, of low ≤ d ≤ high with q under every `at_most` and over every `at_least`.

    No corners means an empty region. A side with no edge has its corners at infinity.
    """
    floor, roof = [], []
    for d in _bends(low, high, [*at_most, *at_least]):
        bottom = max((k * d + b for k, b in at_least), default=-math.inf)
        top = min((k * d + b for k, b in at_most), default=math.inf)
        if bottom <= top + TOLERANCE * (1 + abs(top)):
            floor.append((d, min(bottom, top)))
            roof.append((d, top))
    return list(dict.fromkeys(_without_straight_points(floor) + _without_straight_points(roof[::-1])))


def heat_range(low: float, high: float, at_most: Sequence[Edge], at_least: Sequence[Edge]) -> Point:
    """The least and the greatest q in a region that is not empty."""
    heats = [q for _, q in outline(low, high, at_most, at_least)]
    return min(heats), max(heats)


def _bends(low: float, high: float, edges: Sequence[Edge]) -> list[float]:
    crossings = ((b2 - b1) / (k1 - k2) for (k1, b1), (k2, b2) in combinations(edges, 2) if k1 != k2)
    return sorted({low, high, *(d for d in crossings if low < d < high)})


def _without_straight_points(chain: list[Point]) -> list[Point]:
    kept = chain[:1]
    for point, following in pairwise(chain[1:]):
        if abs(turn(kept[-1], point, following)) > 0:
            kept.append(point)
    return kept + chain[1:][-1:]


def turn(a: Point, b: Point, c: Point) -> float:
    """Positive where a → b → c turns left, and negative where it turns right."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def convex_hull(points: Sequence[Point]) -> list[Point]:
    """The hull's corners, anticlockwise."""

    def half(ordered: list[Point]) -> list[Point]:
        chain: list[Point] = []
        for point in ordered:
            while len(chain) > 1 and turn(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        return chain[:-1]

    ordered = sorted(set(points))
    return half(ordered) + half(ordered[::-1]) or ordered


def sides(corners: Sequence[Point]) -> list[tuple[Point, Point]]:
    return list(zip(corners, [*corners[1:], *corners[:1]], strict=True))


def depth(point: Point, hull: Sequence[Point]) -> float:
    """How far inside a hull of two corners or more a point lies; negative outside."""
    return min(turn(a, b, point) / math.dist(a, b) for a, b in sides(hull))


def half_planes(hull: Sequence[Point]) -> tuple[list[Edge], list[Edge]]:
    """A hull's edges as (at_most, at_least). Upright edges are left to the range of d."""
    at_most: list[Edge] = []
    at_least: list[Edge] = []
    for (d1, q1), (d2, q2) in sides(hull):
        if d1 != d2:
            k = (q2 - q1) / (d2 - d1)
            (at_least if d2 > d1 else at_most).append((k, q1 - k * d1))
    return at_most, at_least
