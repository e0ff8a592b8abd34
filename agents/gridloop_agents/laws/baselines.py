"""Known laws to compare with. They keep each device in its region, and know nothing of line limits."""

from gridloop_agents.law import Decision, Law, Observation
from gridloop_agents.laws.shared import DEVICE_LAG_S, price_that_holds
from gridloop_core.bus_config import BusConfig


class NoControl(Law):
    """The devices stay at the economic dispatch."""

    def step(self, seen: Observation) -> Decision:
        return Decision([0.0] * len(self.devices), [0.0] * len(self.devices))


class Droop(Law):
    """Each device answers the local frequency as a price. At a gain of 1 they double the grid's damping."""

    states = ("mu",)

    def __init__(self, bus: BusConfig, gain: float = 1.0) -> None:
        super().__init__(bus)
        if gain < 0:
            raise ValueError("gain must not be negative")
        self.gain = gain
        self.setpoint = self.omega = 0.0

    def start(self, seen: Observation) -> None:
        # With linear costs, this bus's devices may be at rest at a price other than zero.
        still = Observation(0.0, 0.0, 0.0, [0.0] * len(seen.d), [0.0] * len(seen.q), seen.interval)
        self.setpoint = price_that_holds(self, still, 3 * self.bus.price_ceiling)

    def step(self, seen: Observation) -> Decision:
        self.omega += seen.interval / (seen.interval + DEVICE_LAG_S) * (seen.omega - self.omega)
        return self.decide_at_price(
            self.setpoint + self.gain * self.bus.frequency_weight * self.omega,
            mu=self.setpoint + self.bus.dispatch_price,
        )


class DistributedAveraging(Law):
    """Distributed averaging integral control: μ̇ = gain · ω − averaging · mean(μ − μ_j), and a price μ + ω.

    Prices are averaged over inner lines. It restores the frequency at equal marginal costs in each area.
    """

    fields = ("mu",)
    states = ("mu",)

    def __init__(self, bus: BusConfig, gain: float = 1.0, averaging: float = 20.0) -> None:
        super().__init__(bus)
        if gain <= 0 or averaging < 0:
            raise ValueError("gain must be above 0, and averaging not negative")
        self.gain = gain
        self.share = min(0.5, averaging * bus.period)
        self.limit = 3 * bus.price_ceiling
        self.mu = self.omega = 0.0

    def start(self, seen: Observation) -> None:
        self.mu, self.omega = price_that_holds(self, seen, self.limit), seen.omega

    def step(self, seen: Observation) -> Decision:
        heard = [line.heard["mu"] for line in self.lines if line.inner and line.live]
        if heard:
            self.mu += self.share * (sum(heard) / len(heard) - self.mu)
        self.mu = min(max(self.mu + self.gain * seen.interval * seen.omega, -self.limit), self.limit)
        self.omega += seen.interval / (seen.interval + DEVICE_LAG_S) * (seen.omega - self.omega)
        for line in self.lines:
            line.send = {"mu": self.mu} if line.inner else None
        return self.decide_at_price(
            self.mu + self.bus.frequency_weight * self.omega, mu=self.mu + self.bus.dispatch_price
        )
