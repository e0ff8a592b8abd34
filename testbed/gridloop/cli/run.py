"""`gridloop run`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from gridloop.cli.options import Assignments, LawFile, ScenarioName
from gridloop.cli.terminal import progress_bar, start_logging
from gridloop.cli.verdict import show_verdict


def run(
    scenario: ScenarioName,
    engine: Annotated[str, Option(help="lockstep, sim or realtime.")] = "lockstep",
    broker: Annotated[
        str | None, Option(metavar="URL", help="mqtt://host:port or mqtts://…; without it, one is started.")
    ] = None,
    workers: Annotated[int | None, Option(help="Processes to spread the agents over.")] = None,
    pooled: Annotated[bool, Option("--pooled", help="One connection per worker, not per bus.")] = False,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, Option(help="The results folder; a new one under ./results by default.")
    ] = None,
    law: LawFile = None,
    speed: Annotated[float, Option(help="Simulated seconds per second, in realtime.")] = 1.0,
    forever: Annotated[bool, Option("--forever", help="Ignore the duration, and run until stopped.")] = False,
    testbed: Annotated[str | None, Option(help="The testbed's name in topics; random by default.")] = None,
    external: Annotated[
        list[int] | None, Option(metavar="BUS", help="Leave this bus to another program. Repeatable.")
    ] = None,
) -> None:
    """Run a scenario, and judge it against the central optimum."""
    from gridloop.api import load
    from gridloop.engines.execution import execute
    from gridloop.engines.plan import Setup, prepare
    from gridloop_core.access import broker_access
    from gridloop_core.scenario.overrides import parse_settings

    start_logging(service=False)
    settings = parse_settings(assignments or ())
    experiment = prepare(load(scenario, settings), law, settings)
    setup = Setup(
        engine=engine,
        broker=broker_access(broker) if broker is not None else None,
        workers=workers,
        pooled=pooled,
        speed=speed,
        forever=forever,
        testbed=testbed,
        external=external or (),
    )
    rounds = None if forever else experiment.scenario.run.rounds
    with progress_bar(experiment.scenario.name, rounds, "rounds") as on_round:
        results, _ = execute(experiment, setup, out, on_round=on_round)
    show_verdict(results)
    if results.status == "aborted" and not forever:
        raise typer.Exit(1)
