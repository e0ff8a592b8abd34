"""Buses, lines and devices, in per unit and as deviations from the economic dispatch."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridloop_core.region import outline
from gridloop_core.scenario.fields import (
    MAX_EDGES,
    Id,
    NonNegative,
    Number,
    Pair,
    Positive,
    Table,
    misordered,
    refuse,
)

Edges = Annotated[tuple[Pair, ...], Field(max_length=MAX_EDGES)]


class Bus(Table):
    """A generator bus if it has inertia, and a load bus if not."""

    id: Id
    area: Id = 1
    inertia: NonNegative = 0.0
    """M, p.u. per rad/s²."""
    damping: NonNegative
    """D, p.u. per rad/s."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inertia == 0 and self.damping == 0:
            refuse("a load bus needs damping; set damping above 0, or give the bus inertia")
        return self


class Line(Table):
    """A line, with optional limits on the change of its flow from `from` to `to`."""

    from_: Id = Field(alias="from")
    to: Id
    susceptance: Annotated[Positive, Field(ge=1e-15)]
    """B, p.u. per rad."""
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(misordered(self.min, self.max, "min", "max"))
        return self


class Cost(Table):
    """½ dd d² + dq d q + ½ qq q², plus the linear terms `d` and `q`."""

    dd: Number
    d: Number = 0.0
    qq: Number = 0.0
    q: Number = 0.0
    dq: Number = 0.0


class Device(Table):
    """A controllable load d, with a heat load q if it has a heat buffer. More generation is negative."""

    bus: Id
    min: Number
    max: Number
    cost: Cost
    heat_buffer: Pair | None = None
    """[low, high] for Qin − q."""
    heat_at_most: Edges = ()
    """[k, b] for each q ≤ k d + b."""
    heat_at_least: Edges = ()
    """[k, b] for each q ≥ k d + b."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(self._cost_problem(), self._buffer_problem(), self._region_problem())
        return self

    def _cost_problem(self) -> str | None:
        cost = self.cost
        if cost.dd < 1e-15:
            return f"the cost is not strictly convex: cost.dd is {cost.dd:g}; set it above 0"
        if self.heat_buffer and cost.dd * cost.qq <= cost.dq**2 * (1 + 1e-9):
            return "the cost is not strictly convex; set cost.qq above 0, and keep dq² below dd · qq"
        return None

    def _buffer_problem(self) -> str | None:
        if self.heat_buffer:
            return misordered(*self.heat_buffer, "heat_buffer's low end", "its high end")
        if self.heat_at_most or self.heat_at_least:
            return "heat limits need heat; add heat_buffer = [low, high], or remove them"
        return None

    def _region_problem(self) -> str | None:
        if self.min <= self.max and not outline(self.min, self.max, self.heat_at_most, self.heat_at_least):
            return (
                "the CHP region is empty: no d from min to max has a q within both heat_at_least and "
                "heat_at_most; loosen one of them"
            )
        return misordered(self.min, self.max, "min", "max")
