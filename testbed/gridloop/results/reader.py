"""Reading a results folder: of a finished run, of one in progress, or of one that was killed."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from gridloop.results import folder as files
from gridloop.results.journal import read_batches
from gridloop_core.errors import InputError
from gridloop_core.scenario.files import read_scenario
from gridloop_core.scenario.model import Scenario
from gridloop_core.text import MEGABYTE, read_text

_REQUIRED = ("scenario", "engine", "controller", "status", "rounds", "devices", "violations")


class Results:
    """A run's folder. The tables are PyArrow tables, read when first used; `.to_pandas()` converts them."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.summary: dict[str, Any] = _read_summary(self.path)

    def __repr__(self) -> str:
        return f"<Results of {self.summary['scenario']!r}: {self.status}, in {self.path}>"

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @cached_property
    def scenario(self) -> Scenario:
        """As it ran, with settings and the operator's injections applied."""
        return read_scenario(self.path / files.SCENARIO)

    @cached_property
    def buses(self) -> pa.Table:
        return pa.Table.from_batches(self.batches("buses"))

    @cached_property
    def devices(self) -> pa.Table:
        return pa.Table.from_batches(self.batches("devices"))

    @cached_property
    def lines(self) -> pa.Table:
        return pa.Table.from_batches(self.batches("lines"))

    @cached_property
    def links(self) -> pa.Table:
        """When each line's two agents began or ceased to hear each other."""
        return pa.Table.from_batches(self.batches("links"))

    def batches(self, table: str) -> Iterator[pa.RecordBatch]:
        """A table too large for memory, a piece at a time, in order."""
        try:
            yield from read_batches(self.path, table)
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"{files.table_path(self.path, table)}: it is missing or damaged ({error}); "
                "copy the folder again, or repeat the run from its scenario.toml"
            ) from None


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / files.SUMMARY
    if not path.is_file():
        raise InputError(f"{folder}: there is no {files.SUMMARY} here; give a folder that a run wrote")
    try:
        summary = json.loads(read_text(path, limit=256 * MEGABYTE))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}); copy the folder again") from None
    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > files.FORMAT:
        raise InputError(f"{path}: format {version} is newer than this gridloop reads; upgrade gridloop")
    if version != files.FORMAT or not all(key in summary for key in _REQUIRED):
        raise InputError(f"{path}: this is not a run's summary; give a folder that a run wrote")
    return dict(summary)
