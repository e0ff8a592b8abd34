"""A law of your own. Try it: gridloop run ieee39 --law examples/custom_law.py"""

import gridloop


class SharedPrice(gridloop.Law):
    """Each bus integrates its frequency error into a price, and leans towards its neighbours' prices."""

    fields = ("price",)  # what a message to a neighbour holds
    states = ("price",)  # what is recorded

    def __init__(self, bus: gridloop.BusConfig, gain: float = 1.0, mixing: float = 0.4):
        super().__init__(bus)
        if not 0 < mixing < 1:
            raise ValueError("mixing must lie between 0 and 1")
        self.gain, self.mixing = gain, mixing  # from [controller.options]
        self.price = 0.0

    def step(self, seen: gridloop.Observation) -> gridloop.Decision:
        heard = [line.heard["price"] for line in self.lines if line.live]
        if heard:
            self.price += self.mixing * (sum(heard) / len(heard) - self.price)
        self.price += self.gain * seen.interval * seen.omega
        for line in self.lines:
            line.send = {"price": self.price}
        return self.decide_at_price(self.price, price=self.price)
