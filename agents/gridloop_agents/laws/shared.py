"""What `primal-dual` and `wave` share: their commissioned constants, their ceilings and their start."""

import math

from gridloop_agents.law import Law, Observation
from gridloop_core.bus_config import BusConfig

DEVICE_LAG_S = 0.1


class PriceLaw(Law):
    """A law that steers its devices by a price μ, and its lines by a virtual angle φ."""

    def __init__(self, bus: BusConfig) -> None:
        super().__init__(bus)
        self.inner = [line for line in self.lines if line.inner]
        for line in self.inner:
            line.susceptance = min(line.susceptance, bus.susceptance_cap or math.inf)
        self.b = sum(line.susceptance for line in self.inner)
        self.c = sum(device.g_dd for device in self.devices)
        self.alpha = bus.period / (bus.period + DEVICE_LAG_S)
        self.ceiling = bus.price_ceiling if bus.fallback else math.inf
        """Π."""
        self.mu_limit = 3 * self.ceiling
        self.mu = self.phi = 0.0
        self.d = [0.0] * len(self.devices)
        self.q = [0.0] * len(self.devices)
        if not bus.fallback:
            for line in self.inner:
                line.sigma_ceiling = math.inf

    def start(self, seen: Observation) -> None:
        """Take up the devices where they are, so that a restart moves nothing."""
        if self.bus.fallback:
            self.mu = price_that_holds(self, seen, self.mu_limit)
            held = self.decide_at_price(self.mu + self.bus.frequency_weight * seen.omega)
            self.d, self.q = held.d, held.q


def price_that_holds(law: Law, seen: Observation, limit: float) -> float:
    """The μ nearest to zero, within ±limit, at which the devices' total d is what they apply now."""
    devices, omega = law.devices, law.bus.frequency_weight * seen.omega
    applied = sum(device.nearest(d, q)[0] for device, d, q in zip(devices, seen.d, seen.q, strict=True))

    def excess(mu: float) -> float:
        return sum(device.response(mu + omega)[0] for device in devices) - applied

    at_zero = excess(0.0)
    if abs(at_zero) <= 1e-3 * sum(device.max - device.min for device in devices):
        return 0.0
    near, far = 0.0, math.copysign(limit, -at_zero)
    for _ in range(60):
        middle = 0.5 * (near + far)
        # Rounding must not carry the search across a flat stretch, where every device is at a limit.
        if excess(middle) / at_zero > 1e-12:
            near = middle
        else:
            far = middle
    return far
