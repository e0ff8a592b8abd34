"""The runs of the paper's section V."""

from dataclasses import dataclass
from typing import Any

from gridloop.report.trace import Trace

PUBLISHED_LAW = {
    "controller.kind": "primal-dual",
    "controller.consensus": 0.0,
    "controller.fallback": False,
    # Without its consensus terms the law needs shorter steps, which this sets. No message is delayed.
    "controller.expected_delay": 0.1,
}
ROBUST_FACTORS = (0.1, 0.3, 1.0, 3.0, 10.0)
LARGE_FACTOR = 30.0


def case_of(factor: float) -> str:
    return f"k-{factor:g}"


CASES: dict[str, dict[str, Any]] = {
    "e1": PUBLISHED_LAW | {"controller.heat_coupling": False},
    "e2": PUBLISHED_LAW,
    **{
        case_of(k): PUBLISHED_LAW
        | {"controller.damping_factor": k, "event.0.heat": 0.0, "run.duration": 60.0}
        for k in (*ROBUST_FACTORS, LARGE_FACTOR)
    },
}
"""Settings of the scenario `paper`, by the name of each run's folder."""


@dataclass(frozen=True)
class Runs:
    e1: Trace
    e2: Trace
    robust: dict[float, Trace]
    large: Trace

    @classmethod
    def of(cls, traces: dict[str, Trace]) -> "Runs":
        robust = {k: traces[case_of(k)] for k in ROBUST_FACTORS}
        return cls(traces["e1"], traces["e2"], robust, traces[case_of(LARGE_FACTOR)])
