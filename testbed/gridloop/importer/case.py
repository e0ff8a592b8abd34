"""A MATPOWER case of version 2, from a .m or .mat file, with its tables as MATPOWER would hold them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridloop.importer import columns
from gridloop.importer.mat_file import read_mat_fields
from gridloop.importer.matlab.script import VERSION_1, Script
from gridloop.importer.matlab.source import MatlabError
from gridloop.importer.matlab.values import Matrix
from gridloop_core.errors import InputError
from gridloop_core.scenario.fields import LARGEST, MAX_ROWS
from gridloop_core.text import MEGABYTE, read_text

MAX_BYTES = 64 * MEGABYTE
_MAX_CREDIT = 20_000
# Each table's columns, and the last that gridloop reads.
_TABLES = {
    "bus": (columns.BUS, "BUS_AREA"),
    "gen": (columns.GEN, "PMIN"),
    "branch": (columns.BRANCH, "BR_STATUS"),
    "gencost": (columns.GENCOST, "NCOST"),
}
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_LEFT_OUT = {
    **dict.fromkeys(("dcline", "dcbranch", "branchdc"), "DC lines"),
    "bus3p": "three-phase buses",
    "storage": "storage units",
    "switch": "switches",
}
_PROMISED_CONVERSION = re.compile(r"\.(bus|branch) *= *\[[ \t]*%.{0,200}\bconverted\b.{0,80}\bbelow")


@dataclass(frozen=True)
class Table:
    path: Path
    name: str
    values: Matrix
    lines: list[int]
    """The line of each row, where the file is text and lists them."""

    def __len__(self) -> int:
        return len(self.values)

    def column(self, name: str, *, may_be_infinite: bool = False) -> Matrix:
        numbers = self.values[:, _TABLES[self.name][0][name] - 1]
        is_fine = (np.abs(numbers) <= LARGEST) | (may_be_infinite & ~np.isnan(numbers))
        self.require(is_fine, name, f"is not a real number within ±{LARGEST:g}; correct it")
        return numbers

    def whole_numbers(self, name: str) -> Matrix:
        numbers = self.column(name)
        self.require(numbers == np.floor(numbers), name, "is not a whole number; correct it")
        return numbers.astype(np.int64)

    def require(self, holds: Matrix, column: str, otherwise: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            value = self.values[row, _TABLES[self.name][0][column] - 1]
            raise InputError(f"{self.place(row)}: {column} = {value:.15g} {otherwise}")

    def place(self, row: int) -> str:
        line = f", line {self.lines[row]}" if self.lines else ""
        return f"{self.path}{line}: {self.name} {row + 1}"


@dataclass(frozen=True)
class Case:
    path: Path
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    """Empty if the case has none."""
    credit: str
    """The file's opening comments."""


def read_case(path: Path, warnings: list[str]) -> Case:
    if path.suffix.lower() == ".mat":
        return _case(path, read_mat_fields(path, limit=MAX_BYTES), {}, "", warnings)
    source = read_text(path, limit=MAX_BYTES)
    if not re.search(r"\bbus\b", source):
        raise InputError(
            f"{path}: there is no bus table, so it is cut short or not a case; give a MATPOWER case"
        )
    try:
        script = Script(source, wanted=("version", "baseMVA", *_TABLES))
    except MatlabError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    if "bus" not in script.fields and re.search(r"^bus *= *\[", source, re.MULTILINE):
        raise InputError(f"{path}: {VERSION_1}")
    warnings += [f"{path}, line {e.line}: skipped a variable that no table uses" for e in script.skipped[:20]]
    case = _case(path, script.fields, script.row_lines, _opening_comments(source), warnings)
    _check_conversions(path, source, script)
    return case


def _case(
    path: Path,
    fields: dict[str, Matrix | None],
    lines: dict[str, list[int]],
    credit: str,
    warnings: list[str],
) -> Case:
    if missing := [name for name in _REQUIRED if fields.get(name) is None]:
        raise InputError(
            f"{path}: mpc.{missing[0]} is missing, so the file is cut short or not a MATPOWER case; "
            f"give a whole case, with {', '.join(_REQUIRED)}"
        )
    tables = {name: _table(path, name, fields.get(name), lines.get(name, [])) for name in _TABLES}
    _check_version(path, fields.get("version"), tables["gen"])
    base = fields["baseMVA"]
    if base is None or base.size != 1 or not 1e-9 <= base.item() <= LARGEST:
        raise InputError(f"{path}: mpc.baseMVA is not one number above 0; correct it")
    for name, things in _LEFT_OUT.items():
        if name in fields and ((table := fields[name]) is None or table.size):
            warnings.append(f"{path}: left out the {things} of mpc.{name}, which gridloop does not model")
    return Case(path, float(base.item()), credit=credit, **tables)


def _table(path: Path, name: str, values: Matrix | None, lines: list[int]) -> Table:
    numbers, last = _TABLES[name]
    if values is None or not values.size:
        return Table(path, name, np.zeros((0, max(numbers.values()))), [])
    table = Table(path, name, values.astype(float), lines)
    if values.shape[1] < numbers[last]:
        raise InputError(
            f"{table.place(0)}: {values.shape[1]} columns are too few; give {numbers[last]} or more"
        )
    if len(table) > MAX_ROWS:
        raise InputError(f"{path}: mpc.{name} is past the limit of {MAX_ROWS:,} rows; give a smaller case")
    return table


def _check_version(path: Path, version: Matrix | None, gen: Table) -> None:
    # Where a case does not say, MATPOWER goes by the width of its generator table.
    stated = (
        [1 + (gen.values.shape[1] >= columns.GEN["APF"])] if version is None else version.ravel().tolist()
    )
    if stated == [1]:
        raise InputError(
            f"{path}: {VERSION_1}, or set mpc.version = '2' if its columns are those of version 2"
        )
    if stated != [2]:
        raise InputError(f"{path}: mpc.version is not '2'; give a case of version 2")


def _check_conversions(path: Path, source: str, script: Script) -> None:
    """A case in ohms and kW that has lost its last lines is still valid MATLAB, and far off."""
    for promise in _PROMISED_CONVERSION.finditer(source):
        if promise[1] not in script.changed:
            line = source.count("\n", 0, promise.start()) + 1
            raise InputError(
                f"{path}, line {line}: the comment says that this table is converted below, but nothing "
                "does it, so the file is cut short; get the whole file, or delete the comment"
            )


def _opening_comments(source: str) -> str:
    """Up to the first statement, without the banners and section titles."""
    kept = []
    for line in map(str.strip, source[:_MAX_CREDIT].split("\n")):
        if line and not line.startswith(("%", "function")):
            break
        is_title = re.match(r"%%[^%]", line) and not line.endswith("%")
        if not line.startswith("function") and not is_title:
            kept.append(line.strip("% \t") if line.endswith("%%") else line.lstrip("% \t"))
    return re.sub(r"\n{3,}", "\n\n", "\n".join(kept)).strip()
