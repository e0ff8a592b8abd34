"""The part of a case that is in service, with its reactances repaired. Power is in MW."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gridloop.importer.case import Case, Table
from gridloop.importer.columns import BUS_TYPES
from gridloop.importer.matlab.values import Matrix
from gridloop_core.errors import InputError
from gridloop_core.graph import name_buses, pieces

_PLACEHOLDERS = (9_999, 99_999, 999_999)
_LEAST_REACTANCE = 1e-12
_FALLBACK_REACTANCE = 1e-4


@dataclass(frozen=True)
class Network:
    """Buses, lines and generators by their rows in the case. `start`, `end` and `at` index `buses`."""

    case: Case
    buses: Matrix
    ids: Matrix
    load: Matrix
    lines: Matrix
    start: Matrix
    end: Matrix
    susceptance: Matrix
    """Per unit, and negative where the case's is."""
    repairs: dict[int, str]
    """By branch row."""
    generators: Matrix
    at: Matrix

    def pieces(self, lines: Matrix | slice = slice(None)) -> Matrix:
        """For each bus, the number of the connected piece that these lines put it in."""
        return _labels(len(self.buses), self.start[lines], self.end[lines])

    def gen(self, column: str) -> Matrix:
        return self.case.gen.column(column, may_be_infinite=column in ("PMAX", "PMIN"))[self.generators]

    def ratings(self) -> tuple[Matrix, Matrix]:
        """Each generator's rating, and whether that stands in for a Pmax that is no real figure."""
        most, output = self.gen("PMAX"), self.gen("PG")
        too_large = (most >= 999) & (most > 10 * np.abs(self.load).sum())
        unreal = too_large | np.isin(np.floor(most), _PLACEHOLDERS) | ((most == 0) & (output > 0))
        # An island that has only generators of no MW still needs something to turn.
        island = self.pieces()[self.at]
        unreal |= ~np.isin(island, island[unreal | (most > 0)])
        machine_base = np.where(self.gen("MBASE") > 0, self.gen("MBASE"), self.case.base_mva)
        return np.where(unreal, np.maximum(machine_base, output), np.maximum(most, 0)), unreal


def in_service(case: Case, machine_buses: Collection[int], warnings: list[str]) -> Network:
    """Without isolated buses, rows out of service, and islands that no generator or machine feeds."""
    ids = case.bus.whole_numbers("BUS_I")
    first_rows = np.unique(ids, return_index=True)[1]
    case.bus.require(np.isin(np.arange(len(ids)), first_rows), "BUS_I", "is repeated; give each bus its own")
    start, end = (_bus_rows(case.branch, column, ids) for column in ("F_BUS", "T_BUS"))
    at = _bus_rows(case.gen, "GEN_BUS", ids)
    types = case.bus.column("BUS_TYPE")
    case.bus.require(np.isin(types, list(BUS_TYPES.values())), "BUS_TYPE", "is not 1, 2, 3 or 4; correct it")

    live = types != BUS_TYPES["NONE"]
    _warn_of_buses(case, ~live, "marked isolated", warnings)
    closed = _closed_branches(case, start, end, warnings) & live[start] & live[end]
    running = case.gen.column("GEN_STATUS") > 0
    island = _labels(len(ids), start[closed], end[closed])
    fed = np.isin(island, [*island[at[running]], *island[np.isin(ids, list(machine_buses))]])
    if not (live & fed).any():
        raise InputError(
            f"{case.path}: no bus has a generator in service; set GEN_STATUS to 1 for one or more"
        )
    _warn_of_buses(case, live & ~fed, "with no path to a generator in service", warnings)
    live &= fed

    position = np.cumsum(live) - 1
    lines, generators = np.flatnonzero(closed & live[start]), np.flatnonzero(running & live[at])
    susceptance, repairs = _susceptances(case.branch, lines)
    for row, repair in repairs.items():
        warnings.append(f"{case.branch.place(row)} (bus {ids[start[row]]} to {ids[end[row]]}): {repair}")
    return Network(
        case=case,
        buses=np.flatnonzero(live),
        ids=ids[live],
        load=case.bus.column("PD")[live],
        lines=lines,
        start=position[start[lines]],
        end=position[end[lines]],
        susceptance=susceptance,
        repairs=repairs,
        generators=generators,
        at=position[at[generators]],
    )


def _bus_rows(table: Table, column: str, ids: Matrix) -> Matrix:
    named = table.whole_numbers(column)
    table.require(np.isin(named, ids), column, "is not in the bus table; correct it, or add that bus")
    order = np.argsort(ids)
    return order[np.searchsorted(ids, named, sorter=order)]


def _closed_branches(case: Case, start: Matrix, end: Matrix, warnings: list[str]) -> Matrix:
    closed = case.branch.column("BR_STATUS") != 0
    infinite = np.isinf(case.branch.column("BR_X", may_be_infinite=True))
    for useless, why in ((start == end, "it joins a bus to itself"), (infinite, "its reactance is infinite")):
        warnings += [
            f"{case.branch.place(row)}: left out, as {why}"
            for row in np.flatnonzero(closed & useless).tolist()
        ]
        closed &= ~useless
    return np.asarray(closed)


def _warn_of_buses(case: Case, dropped: Matrix, why: str, warnings: list[str]) -> None:
    if dropped.any():
        buses = name_buses(case.bus.whole_numbers("BUS_I")[dropped].tolist())
        load = case.bus.column("PD")[dropped].sum()
        warnings.append(f"{case.path}: left out {buses}, {why} ({load:g} MW of load)")


def _susceptances(branch: Table, lines: Matrix) -> tuple[Matrix, dict[int, str]]:
    tap = branch.column("TAP")[lines]
    reactance = branch.column("BR_X", may_be_infinite=True)[lines] * np.where(tap == 0, 1.0, tap)
    is_zero = np.abs(reactance) < _LEAST_REACTANCE
    least = np.abs(reactance[~is_zero]).min() if not is_zero.all() else _FALLBACK_REACTANCE
    repairs = {
        int(lines[i]): (
            f"zero reactance replaced by {least:g} p.u., the least of the others"
            if is_zero[i]
            else f"negative reactance {reactance[i]:g} p.u. replaced by its magnitude"
        )
        for i in np.flatnonzero(is_zero | (reactance < 0))
    }
    return 1 / np.where(is_zero, least, reactance), repairs


def _labels(count: int, start: Matrix, end: Matrix) -> Matrix:
    labels = np.zeros(count, int)
    for label, piece in enumerate(pieces(range(count), zip(start.tolist(), end.tolist(), strict=True))):
        labels[piece] = label
    return labels
