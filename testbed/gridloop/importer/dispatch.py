"""The generators' outputs before the disturbance, in MW, with each island in balance."""

from collections.abc import Iterator

import numpy as np

from gridloop.importer.columns import BUS_TYPES
from gridloop.importer.costs import Costs
from gridloop.importer.matlab.values import Matrix
from gridloop.importer.network import Network


def output_ranges(network: Network) -> tuple[Matrix, Matrix]:
    """Pmin and Pmax, with the rating where they are no real figures."""
    rating, unreal = network.ratings()
    low, high = network.gen("PMIN"), np.where(unreal, rating, network.gen("PMAX"))
    high = np.where(np.isfinite(high), high, 0.0)
    low = np.where(np.isfinite(low) & ~(unreal & (low < -rating)), low, np.minimum(network.gen("PG"), 0))
    return np.minimum(low, high), high


def demand(network: Network) -> Matrix:
    """What each bus draws in a DC power flow."""
    return np.asarray(network.load + network.case.bus.column("GS")[network.buses])


def is_reference(network: Network) -> Matrix:
    return np.asarray(network.case.bus.column("BUS_TYPE")[network.buses] == BUS_TYPES["REF"])


def balanced_dispatch(network: Network) -> Matrix:
    """The case's Pg. The reference bus takes up the mismatch as far as it can, and then the others do."""
    low, high = output_ranges(network)
    output = network.gen("PG").copy()
    at_reference = is_reference(network)[network.at]
    for _, units, needed in _islands(network):
        for takers in (units[at_reference[units]], units):
            short = needed - output[units].sum()
            room = np.maximum(0, (high - output if short > 0 else output - low)[takers])
            if room.sum() > 0:
                output[takers] += room * np.clip(short / room.sum(), -1, 1)
    return output


def economic_dispatch(network: Network, costs: Costs) -> tuple[Matrix, Matrix]:
    """The outputs of least cost, with no line limits, and the price at each bus."""
    low, high = output_ranges(network)
    output, prices = low.copy(), np.full(len(network.ids), costs.mean_price)
    for buses, units, needed in _islands(network):
        p, pp = costs.p[units], costs.pp[units]
        cheap, dear = (p + 2 * pp * low[units]).min(), (p + 2 * pp * high[units]).max()
        for _ in range(100):
            price = (cheap + dear) / 2
            output[units] = np.clip((price - p) / (2 * pp), low[units], high[units])
            cheap, dear = (price, dear) if output[units].sum() < needed else (cheap, price)
        prices[buses] = price
    return output, prices


def _islands(network: Network) -> Iterator[tuple[Matrix, Matrix, float]]:
    """The buses, generators and demand of each island that has generators."""
    island, drawn = network.pieces(), demand(network)
    of_unit = island[network.at]
    for label in np.unique(of_unit):
        buses = np.flatnonzero(island == label)
        yield buses, np.flatnonzero(of_unit == label), float(drawn[buses].sum())
