"""One run from start to end, in any engine."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridloop.engines.networked import run_over_broker
from gridloop.engines.plan import Experiment, Setup
from gridloop.engines.sim import simulate
from gridloop.results import folder as files
from gridloop.results.journal import seal
from gridloop.results.reader import Results
from gridloop.results.recorder import Recorder
from gridloop_core.errors import RunError
from gridloop_plant.plant import Plant


def execute(
    experiment: Experiment,
    setup: Setup,
    out: Path | None,
    *,
    on_round: Callable[[int], object] = lambda _: None,
    on_notice: Callable[[str], None] = lambda _: None,
) -> tuple[Results, list[int]]:
    """The results, and the signals that asked the run to stop."""
    setup.check(experiment.scenario)
    with _noting_signals() as signals:
        folder = files.claim(out or files.new_folder(files.DEFAULT_PARENT, experiment.scenario.name))

        def go_on(round_: int) -> bool:
            on_round(round_)
            return not signals

        with keeping_results(folder):
            if setup.engine == "sim":
                simulate(experiment, folder, forever=setup.forever, go_on=go_on)
            else:
                run_over_broker(experiment, setup, folder, go_on=go_on, on_notice=on_notice)
        if not (folder / files.SUMMARY).exists():  # stopped before the plant was up
            with Recorder(
                folder, Plant(experiment.scenario), engine=setup.engine, states=experiment.law.states
            ):
                pass
    return Results(folder), signals


@contextmanager
def keeping_results(folder: Path) -> Iterator[None]:
    """After a failure, leave what was recorded readable, or free the folder if nothing was."""
    try:
        yield
    except RunError as error:
        if not (folder / files.SUMMARY).exists() or not Results(folder).summary["rounds"]:
            files.give_back(folder)
            raise
        with suppress(OSError):  # the journals can still be read
            seal(folder)
        error.add_note(f"The results up to then are in {folder}")
        raise


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM end a run between two rounds, and never in the middle of a write."""
    received: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield received
        return

    def note(number: int, _: object) -> None:
        received.append(number)
        if len(received) > 2:  # a law that never returns must not make the process deaf
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
