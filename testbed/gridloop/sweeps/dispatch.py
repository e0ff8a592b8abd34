"""Keeping a cluster busy with runs, and bringing each one's results home."""

import logging
import queue
import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from gridloop import __version__
from gridloop.sweeps.cluster import POLL_S, Cluster, LostResultError
from gridloop.sweeps.runs import Run
from gridloop.sweeps.store import Store
from gridloop.sweeps.task import Parcel, read_chunk
from gridloop.sweeps.values import describe
from gridloop_core.errors import RunError

if TYPE_CHECKING:
    from distributed import Future

log = logging.getLogger("gridloop")

_MOST_WARNINGS = 5
_KILLS_ITS_WORKER = "its worker died each time that it ran; look for a crash in the law, or a lack of memory"


class Dispatcher:
    def __init__(self, cluster: Cluster, store: Store, on_end: Callable[[], object]) -> None:
        self._cluster, self._store, self._on_end = cluster, store, on_end
        self._entry = _entry()
        self._failures = 0

    def run_all(self, runs: Sequence[Run]) -> None:
        """Return when each has its row."""
        # Dask blames every task that a dead worker held, so a suspect is tried again with no other beside it.
        for suspect in self._attempt(runs):
            if self._attempt([suspect]):
                self._fail(suspect, _KILLS_ITS_WORKER)
                self._on_end()

    def _attempt(self, runs: Sequence[Run]) -> list[Run]:
        """The runs that were lost with their workers."""
        waiting, lost = deque(runs), []
        running: dict[Future[Any], Run] = {}
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        while waiting or running:
            arrived = [(future, running.pop(future)) for future in _drain(ended)]
            # One run a thread, and no queue on any worker: none idles at the end, and few share its fate.
            for _ in range(min(len(waiting), self._cluster.slots() - len(running))):
                future = self._submit(waiting[0])
                running[future] = waiting.popleft()
                future.add_done_callback(ended.put)
            for future, run in arrived:
                try:
                    self._collect(future, run)
                    self._on_end()
                except LostResultError:
                    lost.append(run)
                future.release()
            self._store.flush()
        return lost

    def _submit(self, run: Run) -> "Future[Any]":
        payload, key = run.payload(), f"gridloop-{secrets.token_hex(16)}"

        async def submit() -> list["Future[Any]"]:
            return [self._cluster.client.submit(self._entry, payload, __version__, key=key)]

        future: Future[Any] = self._cluster.ask(submit)[0]
        return future

    def _collect(self, future: "Future[Any]", run: Run) -> None:
        from distributed import KilledWorker

        def lost() -> bool:
            return future.status not in ("finished", "error")

        if future.status == "cancelled":
            raise self._cluster.gone("it cancelled the runs")
        if future.status == "error":
            error = self._cluster.ask(future.exception, lost=lost)
            if isinstance(error, KilledWorker):
                raise LostResultError
            raise RunError(f"the cluster cannot run the sweep: {error}")
        outcome = self._cluster.ask(lambda: self._cluster.client.gather(future), lost=lost)
        if isinstance(outcome, Parcel):
            self._store.keep(run, self._chunks(outcome, str(future.key), lost))
        else:
            self._fail(run, outcome)

    def _chunks(self, parcel: Parcel, key: str, lost: Callable[[], bool]) -> Iterator[bytes]:
        yield parcel.head
        offset = len(parcel.head)
        while offset < parcel.size:
            # `run` needs no thread of the worker, which is busy with the next run by now.
            request = partial(self._cluster.client.run, read_chunk, key, offset, workers=[parcel.worker])
            if not (chunk := self._cluster.ask(request, lost=lost).get(parcel.worker)):
                raise LostResultError
            offset += len(chunk)
            yield chunk

    def _fail(self, run: Run, error: str) -> None:
        self._store.fail(run, error)
        self._failures += 1
        if self._failures <= _MOST_WARNINGS:
            log.warning("the run with %s failed: %s", describe(run.values), error)


def _drain(ended: "queue.SimpleQueue[Future[Any]]") -> Iterator["Future[Any]"]:
    with suppress(queue.Empty):
        yield ended.get(timeout=2 * POLL_S)
        while True:
            yield ended.get_nowait()


def _entry() -> Callable[[bytes, str], Any]:
    """A nested function travels by value: the scheduler needs no gridloop, and a worker can miss it."""

    def run(payload, version):  # type: ignore[no-untyped-def]
        import importlib
        import pickle

        from distributed import get_worker

        worker = f"the worker {get_worker().address}"
        remedy = f"install gridloop {version} on every worker, and restart them"
        try:
            theirs = importlib.import_module("gridloop").__version__
        except (ImportError, AttributeError):
            raise RuntimeError(f"{worker} has no gridloop; {remedy}") from None
        if theirs != version:
            raise RuntimeError(f"{worker} has gridloop {theirs}; {remedy}")
        try:
            task = pickle.loads(payload)
        except Exception as error:
            raise RuntimeError(f"{worker} cannot load the run ({error}); install what it lacks") from None
        return task()

    return run
