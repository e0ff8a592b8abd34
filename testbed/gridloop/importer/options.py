"""What an import assumes, and what it takes from the case. Each field is a flag of `gridloop import`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from gridloop_core.errors import InputError

RANGES = {
    "nominal_hz": (1.0, 1000.0, "in Hz"),
    "inertia": (0.001, 1000.0, "in seconds"),
    "droop": (0.0001, 0.5, "as a fraction, such as 0.05 for 5%,"),
    "load_damping": (0.0, 100.0, "in per unit"),
    "damping_floor": (1e-6, 100.0, "as a fraction"),
    "flexibility": (0.0, 1.0, "as a fraction, such as 0.1 for 10%,"),
    "step_mw": (-1e9, 1e9, "in MW"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    nominal_hz: float = 50.0
    inertia: float = 5.0
    droop: float = 0.05
    load_damping: float = 1.5
    damping_floor: float = 0.01
    flexibility: float = 0.1
    step_mw: float | None = None
    step_bus: int | None = None
    areas: bool = False
    generators: bool = False
    line_limits: bool = False
    machines: Path | str | None = None
    decimal: Literal[".", ","] | None = None

    def __post_init__(self) -> None:
        problems = []
        for name, (low, high, unit) in RANGES.items():
            value = getattr(self, name)
            is_left_out = value is None and name == "step_mw"
            if not is_left_out and not (isinstance(value, int | float) and low <= value <= high):
                flag = "--" + name.replace("_", "-")
                problems.append(f"{flag}: {value!r} is out of range; give it {unit} from {low:g} to {high:g}")
        if self.decimal not in (None, ".", ","):
            problems.append(f"--decimal: {self.decimal!r} is not a decimal mark; give '.' or ','")
        if self.flexibility == 0 and not self.generators:
            problems.append("--flexibility: 0 leaves nothing to control; raise it, or add --generators")
        if problems:
            raise InputError(*problems)
