"""Each generator's `gencost` as a strictly convex quadratic, which the laws need."""

from dataclasses import dataclass

import numpy as np

from gridloop.importer.case import Table
from gridloop.importer.columns import COST_MODELS, GENCOST
from gridloop.importer.matlab.values import Matrix
from gridloop.importer.network import Network
from gridloop_core.errors import InputError

LEAST_RISE = 0.2
"""How much a stand-in's marginal cost rises over the unit's range at least, as a share of the mean price."""


@dataclass(frozen=True)
class Costs:
    """fixed + p P + pp P² per hour, with P in MW."""

    fixed: Matrix
    p: Matrix
    pp: Matrix
    is_stand_in: Matrix
    mean_price: float
    """The units' marginal cost at mid-range, weighted by their ranges."""


def convex_costs(network: Network, low: Matrix, high: Matrix) -> Costs:
    table = network.case.gencost
    if len(table) < len(network.case.gen):
        raise InputError(
            f"{table.path}: --generators needs a row of mpc.gencost for each of the {len(network.case.gen)} "
            f"generators, and there are {len(table)}; add them, or leave the flag out"
        )
    middle, width = (low + high) / 2, high - low
    half = np.where(width > 1e-9, width / 2, 1.0)
    curves = [_numbers(table, row) for row in network.generators]
    with np.errstate(all="ignore"):
        samples = [
            _cost_at(*curve, m + np.array([-h, 0, h]))
            for curve, m, h in zip(curves, middle, half, strict=True)
        ]
    below, at, above = np.reshape(samples, (-1, 3)).T
    if (wild := ~(np.abs(below) + np.abs(at) + np.abs(above) < 1e15)).any():
        raise InputError(f"{table.place(network.generators[wild][0])}: the cost is past 1e15; correct it")
    slope, bend = (above - below) / (2 * half), (above + below - 2 * at) / (2 * half**2)
    mean_price = float(np.abs(slope) @ width / (width.sum() or 1.0)) or 1.0

    pp = np.maximum(bend, LEAST_RISE * mean_price / (4 * half))
    fixed, p = at - (slope - pp * middle) * middle, slope - 2 * pp * middle
    is_stand_in = np.ones(len(curves), bool)
    for unit, (is_polynomial, numbers) in enumerate(curves):
        terms = np.trim_zeros(numbers, "f")
        if is_polynomial and len(terms) == 3 and terms[0] > 0:
            pp[unit], p[unit], fixed[unit] = terms
            is_stand_in[unit] = False
    return Costs(fixed, p, pp, is_stand_in, mean_price)


def _numbers(table: Table, row: int) -> tuple[bool, Matrix]:
    """Whether the row is a polynomial, and its coefficients or else its points."""
    model, count = (table.values[row, GENCOST[column] - 1] for column in ("MODEL", "NCOST"))
    if model not in COST_MODELS.values():
        raise InputError(f"{table.place(row)}: MODEL = {model:g} is neither 1 nor 2; correct it")
    is_polynomial = bool(model == COST_MODELS["POLYNOMIAL"])
    given = table.values[row, GENCOST["COST"] - 1 :]
    needed = count if is_polynomial else 2 * count
    if not (count.is_integer() and 0 <= needed <= len(given) and np.isfinite(given[: int(needed)]).all()):
        raise InputError(
            f"{table.place(row)}: NCOST = {count:g} needs {needed:g} finite numbers; correct the row"
        )
    numbers = given[: int(needed)]
    if not is_polynomial and (count < 2 or (np.diff(numbers[0::2]) <= 0).any()):
        raise InputError(
            f"{table.place(row)}: a piecewise cost needs two or more points in rising MW; correct them"
        )
    return is_polynomial, numbers


def _cost_at(is_polynomial: bool, numbers: Matrix, power: Matrix) -> Matrix:
    if is_polynomial:
        return np.polyval(numbers, power)
    x, y = numbers[0::2], numbers[1::2]
    # The first and last segments go on beyond their points.
    segment = np.clip(np.searchsorted(x, power) - 1, 0, len(x) - 2)
    return np.asarray(y[segment] + (np.diff(y) / np.diff(x))[segment] * (power - x[segment]))
