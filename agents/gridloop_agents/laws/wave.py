"""A relaxed ADMM on scattering variables. Late or lost messages slow it, but put no energy into it."""

import math

from gridloop_agents.law import Decision, LineEnd, Observation
from gridloop_agents.laws.shared import PriceLaw
from gridloop_agents.roots import rising_root
from gridloop_core.bus_config import BusConfig

_RELAXATION = 0.8
_ESTIMATE_PER_S = 2.0
_HOLD = 0.02


class _Port:
    """An inner line's end, with its anchors (u, v), its gains and its virtual flow F."""

    def __init__(self, line: LineEnd, s: float, z: float) -> None:
        self.line = line
        self.resistance = s / (line.susceptance * z)
        """R."""
        self.tension = s * line.susceptance * z
        """T."""
        self.k = self.tension / (2 * line.susceptance)
        self.give = 1 / (self.resistance + self.tension / (4 * line.susceptance**2))
        """∂F/∂μ while the line is within its limits."""
        self.reach = line.sigma_ceiling * self.give / 2
        """How far a limit may move F. Past that it yields to the frequency."""
        self.u = self.v = self.flow = 0.0
        self.yielding = False

    def solve_flow(self, mu: float, phi: float) -> float:
        """Set F, and return ∂F/∂μ."""
        self.flow = free = (self.resistance * self.u + self.k * (phi - self.v) + mu) * self.give
        line = self.line
        if line.low <= free <= line.high:
            self.yielding = False
            return self.give
        limit = line.low if free < line.low else line.high
        self.yielding = abs(limit - free) > self.reach
        self.flow = free + math.copysign(self.reach, limit - free) if self.yielding else limit
        return self.give if self.yielding else 0.0

    def rest(self, mu: float, phi: float) -> None:
        """Put the anchors where they would move nothing."""
        line = self.line
        self.flow = min(max(line.flow, line.low), line.high)
        self.u, self.v = self.flow - mu / self.resistance, phi - self.flow / (2 * line.susceptance)
        self.yielding = False


class Wave(PriceLaw):
    fields = ("u", "v")
    states = ("mu", "phi")

    def __init__(self, bus: BusConfig) -> None:
        super().__init__(bus)
        s, z = 3 * bus.connectivity * bus.stiffness, 2 * math.sqrt(bus.connectivity)
        self.ports = {line.id: _Port(line, s, z) for line in self.inner}
        self.hold = _HOLD * (self.c + sum(1 / port.resistance for port in self.ports.values())) or 1.0
        self.estimate = 0.0
        """p̂, of Pin."""
        self._live: list[_Port] = []
        self._omega = 0.0
        self._trial_phi = 0.0
        self._trial_mu = 0.0
        self._flow = self._flow_slope = self._device_slope = 0.0
        self._trial_d: list[float] = []
        self._trial_q: list[float] = []

    def start(self, seen: Observation) -> None:
        super().start(seen)
        self.estimate = sum(seen.d) if self.bus.fallback else 0.0

    def line_joined(self, line: LineEnd) -> dict[str, float] | None:
        if not (port := self.ports.get(line.id)):
            return None
        port.rest(self.mu, self.phi)
        self.estimate += port.flow
        return {"u": port.u, "v": port.v}

    def line_lost(self, line: LineEnd) -> None:
        if port := self.ports.get(line.id):
            self.estimate -= port.flow

    def step(self, seen: Observation) -> Decision:
        self._live = live = [port for port in self.ports.values() if port.line.live]
        for port in live:
            heard = port.line.heard
            port.u += _RELAXATION * (heard["u"] - port.u)
            port.v += _RELAXATION * (heard["v"] - port.v)
        weight = min(1.0, _ESTIMATE_PER_S * seen.interval)
        self.estimate += weight * (seen.surplus + sum(seen.d) - self.estimate)

        self._omega, self._trial_phi = seen.omega, self.phi
        mu = rising_root(self._power_balance, self.mu, -self.mu_limit, self.mu_limit)
        # Alone and with nothing left to move, a bus would only wind its price up.
        if live or self._device_slope or abs(mu) < abs(self.mu) or not self.bus.fallback:
            self.mu = mu
        self.phi, self.d, self.q = self._trial_phi, self._trial_d, self._trial_q

        at_ceiling = abs(self.mu) >= self.mu_limit
        for port in self.ports.values():
            line = port.line
            if not line.live:
                port.rest(self.mu, self.phi)
            line.send = {
                "u": port.u - 2 * port.flow,
                "v": 2 * self.phi - port.flow / line.susceptance - port.v,
            }
            at_ceiling |= port.yielding
        return Decision(self.d, self.q, {"mu": self.mu, "phi": self.phi}, at_ceiling)

    def _power_balance(self, mu: float) -> tuple[float, float]:
        """Σ d(μ′) + Σ F − p̂ + hold (μ′ − μ) and its slope, with φ′ solved for this μ′."""
        self._trial_mu = mu
        self._flow = self._flow_slope = 0.0
        if self._live:
            self._trial_phi = rising_root(self._angle_balance, self._trial_phi, -math.inf, math.inf)
        alpha, slope = self.alpha, 0.0
        self._trial_d, self._trial_q = [], []
        for device, d, q in zip(self.devices, self.d, self.q, strict=True):
            goal_d, goal_q = device.target(mu + self._omega)
            d, q, freedom = device.nearest(d + alpha * (goal_d - d), q + alpha * (goal_q - q))
            self._trial_d.append(d)
            self._trial_q.append(q)
            slope += alpha * freedom
        self._device_slope = slope
        value = sum(self._trial_d) + self._flow - self.estimate + self.hold * (mu - self.mu)
        return value, slope + self._flow_slope + self.hold

    def _angle_balance(self, phi: float) -> tuple[float, float]:
        """Σ (T (φ′ − v) − k F) and its slope."""
        value = slope = flow = by_mu = by_phi = 0.0
        for port in self._live:
            give = port.solve_flow(self._trial_mu, phi)
            value += port.tension * (phi - port.v) - port.k * port.flow
            slope += port.tension - port.k * port.k * give
            flow += port.flow
            by_mu += give
            by_phi += port.k * give
        self._flow, self._flow_slope = flow, by_mu + by_phi * by_phi / slope
        return value, slope
