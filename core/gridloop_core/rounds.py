"""Seconds to rounds and back, rounded the same way everywhere."""

import math

MAX_ROUNDS = 10**9


def first_round_from(seconds: float, period: float) -> int:
    """The least n with n · period ≥ seconds, forgiving the rounding of decimal fractions."""
    return math.ceil(seconds / period * (1 - 1e-15) - 1e-9)


def whole_rounds_in(seconds: float, period: float) -> int:
    """The greatest n with n · period ≤ seconds, with the same forgiveness."""
    return math.floor(seconds / period + 1e-9)


def time_of(round_: int, period: float) -> float:
    """n · period, without the binary noise that would make `t == 0.06` false."""
    return round(round_ * period, 9)
