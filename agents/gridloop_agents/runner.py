"""A host on the network: one asyncio task and one MQTT connection."""

import asyncio
from collections.abc import Sequence

from gridloop_agents.law import Law
from gridloop_agents.membership import Membership
from gridloop_agents.session import Session
from gridloop_core.access import BrokerAccess
from gridloop_core.bus_config import BusConfig
from gridloop_core.tasks import TICK_S, first_to_end
from gridloop_core.topics import Topics
from gridloop_core.transport import Connection, Patience

_PROBES = 6


class HostRunner:
    def __init__(
        self,
        buses: Sequence[BusConfig],
        law: type[Law],
        *,
        access: BrokerAccess,
        topics: Topics,
        patience: Patience,
        only_run: str | None = None,
    ) -> None:
        self._membership = Membership(buses, topics, only_run)
        self._session = Session(buses, law, topics, self._membership)
        self._has_work = asyncio.Event()
        self.name = self._membership.name
        self._connection = Connection(
            access,
            name=self.name,
            subscriptions=self._session.subscriptions,
            on_message=self._receive,
            on_ready=self._introduce,
            patience=patience,
        )

    @property
    def problem(self) -> str | None:
        """Why the host is not healthy, if it is not."""
        return self._membership.problem if self._connection.connected else "waiting for the broker"

    async def run(self) -> None:
        """Serve the buses until cancelled."""
        await first_to_end(
            {
                self.name: self._answer_rounds(),
                f"{self.name}: connection": self._connection.maintain(),
                f"{self.name}: housekeeping": self._keep_house(),
            }
        )

    def _introduce(self) -> None:
        self._connection.publish(self._membership.probe() + self._membership.hello())

    def _receive(self, topic: str, payload: bytes) -> None:
        if self._session.receive(topic, payload):
            self._has_work.set()

    async def _answer_rounds(self) -> None:
        # All that has arrived is read before this task wakes, so it never works through a backlog.
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            self._connection.publish(self._session.respond())

    async def _keep_house(self) -> None:
        membership, connection, lost_probes = self._membership, self._connection, 0
        while True:
            await asyncio.sleep(TICK_S)
            if not connection.connected:
                continue
            connection.publish(membership.tick())
            if not membership.probed and not membership.run:
                connection.publish(membership.probe())
                lost_probes += await connection.round_trip()
                if lost_probes >= _PROBES and not membership.probed:
                    raise membership.probe_failed()
