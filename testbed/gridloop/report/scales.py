"""The units of a report: per unit, or MW where a scenario has devices from datasheets."""

from dataclasses import dataclass

from gridloop_core.scenario.model import Scenario


@dataclass(frozen=True)
class Scale:
    """What a per-unit value is multiplied by, and the label of its axis."""

    factor: float
    label: str


@dataclass(frozen=True)
class Scales:
    unit: str
    size: float
    """One per unit, in `unit`."""
    d: Scale
    q: Scale
    buffer: Scale
    price: Scale
    cost: str

    def power(self, name: str) -> Scale:
        return Scale(self.size, f"{name} ({self.unit})")


PER_UNIT = Scales(
    unit="p.u.",
    size=1.0,
    d=Scale(1.0, "Electric load d (p.u.)"),
    q=Scale(1.0, "Heat load q (p.u.)"),
    buffer=Scale(1.0, "Heat into the buffer (p.u.)"),
    price=Scale(1.0, "Price (cost units per p.u.)"),
    cost="Cost (cost units)",
)


def scales_of(*scenarios: Scenario) -> Scales:
    base = scenarios[0].base_mva
    if not all(scenario.has_datasheets and scenario.base_mva == base for scenario in scenarios):
        return PER_UNIT
    # The model's d and q are loads, and a datasheet speaks of output.
    return Scales(
        unit="MW",
        size=base,
        d=Scale(-base, "Extra net output (MW)"),
        q=Scale(-base, "Extra heat (MWth)"),
        buffer=Scale(base, "Heat into the buffer (MWth)"),
        price=Scale(-1 / base, "Price (currency per MWh)"),
        cost="Extra cost (currency per h)",
    )
