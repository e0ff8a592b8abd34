"""Roots of rising, piecewise linear functions."""

import math
from collections.abc import Callable

_MOST_STEPS = 100


def rising_root(
    function: Callable[[float], tuple[float, float]], start: float, low: float, high: float
) -> float:
    """The root in [low, high], or the end nearest to it. `function` gives a value and a slope above 0.

    Newton's method is exact on one linear piece, but can cycle at a kink, so it is kept inside a shrinking
    bracket. The last call to `function` is at the point returned.
    """
    below, above = -math.inf, math.inf
    x = min(max(start, low), high)
    tolerance = 0.0
    for _ in range(_MOST_STEPS):
        value, slope = function(x)
        step = value / slope
        tolerance = tolerance or 1e-13 * abs(x) + 1e-9 * abs(step) + 1e-300
        if value > 0:
            above = x
        else:
            below = x
        following = min(max(x - step, low), high)
        if not abs(following - x) > tolerance or above - below <= tolerance:
            return x
        x = following if below < following < above else 0.5 * (below + above)
    function(x)
    return x
