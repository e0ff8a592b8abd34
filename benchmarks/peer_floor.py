"""The floor: gridloop's traffic over bare sockets through a broker, with no MQTT library and no JSON.

Usage: peer_floor.py plant|agents TRAFFIC.json ROUNDS PORT. The plant prints its rounds per second.
"""

import json
import selectors
import socket
import sys
import time
from pathlib import Path

PUBLISH = 0x30


def packet(kind, body):
    length, size = bytearray(), len(body)
    while size > 127:
        length.append(size & 127 | 128)
        size >>= 7
    return bytes([kind, *length, size]) + body


def text(words):
    return len(words).to_bytes(2) + words.encode()


def publish(topic, payload):
    return packet(PUBLISH, text(f"gridloop/0123456789ab/{topic}") + payload.encode())


class Client:
    def __init__(self, port, name, topics):
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = b""
        filters = b"".join(text(f"gridloop/0123456789ab/{topic}") + b"\0" for topic in topics)
        for request in (
            packet(0x10, text("MQTT") + b"\4\2\0\0" + text(name)),
            packet(0x82, b"\0\1" + filters),
        ):
            self.socket.sendall(request)
            while not self.receive():
                pass

    def receive(self):
        """The bodies of the packets that one read completes."""
        if not (fresh := self.socket.recv(1 << 16)):
            raise SystemExit("the broker hung up")
        data, at, bodies = self._unread + fresh, 0, []
        while at + 3 <= len(data):
            size, start = data[at + 1], at + 2
            if size > 127:  # no packet here needs a third byte of length
                size, start = size - 128 + (data[start] << 7), start + 1
            if start + size > len(data):
                break
            bodies.append(data[start : start + size])
            at = start + size
        self._unread = data[at:]
        return bodies


def plant(traffic, rounds, port):
    client = Client(port, "plant", ["command/+"])
    measurements = b"".join(publish(f"measure/{bus}", own["measure"]) for bus, own in traffic.items())
    start = time.perf_counter()
    for _ in range(rounds):
        client.socket.sendall(measurements)
        owed = len(traffic)
        while owed:
            owed -= len(client.receive())
    print(rounds / (time.perf_counter() - start))


class Agent:
    def __init__(self, bus, own, port):
        self.client = Client(
            port, f"bus{bus}", [f"measure/{bus}", *(f"link/{n}/{bus}" for n in own["frames"])]
        )
        frames = [publish(f"link/{bus}/{neighbour}", frame) for neighbour, frame in own["frames"].items()]
        self._reply = b"".join([*frames, publish(f"command/{bus}", own["answer"])])
        self._neighbours = len(frames)
        self._measured = self._frames = self._answered = 0

    def read(self):
        for body in self.client.receive():
            if b"/measure/" in body[:40]:
                self._measured += 1
            else:
                self._frames += 1
        if self._measured > self._answered and self._frames >= self._answered * self._neighbours:
            self._answered += 1
            self.client.socket.sendall(self._reply)


def agents(traffic, rounds, port):
    selector = selectors.DefaultSelector()
    for bus, own in traffic.items():
        agent = Agent(bus, own, port)
        selector.register(agent.client.socket, selectors.EVENT_READ, agent)
    print("ready", flush=True)
    while ready := selector.select(timeout=30):
        for key, _ in ready:
            key.data.read()


if __name__ == "__main__":
    role, path, rounds, port = sys.argv[1:]
    {"plant": plant, "agents": agents}[role](json.loads(Path(path).read_text()), int(rounds), int(port))
