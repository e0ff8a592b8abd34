"""Devices in MW and currency."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize

import gridloop

CORNERS = [[98.8, 0], [81, 104.8], [215, 180], [247, 0]]
COST = {"fixed": 2650, "p": 14.5, "pp": 0.0345, "h": 4.2, "hh": 0.03, "ph": 0.031}
CHP = {
    "bus": 1,
    "power_mw": 160,
    "heat_mw": 100,
    "corners_mw": CORNERS,
    "heat_buffer_mw": [-5, 5],
    "hourly_cost": COST,
}
TURBINE = {"bus": 2, "power_mw": 100, "min_mw": 20, "max_mw": 250, "hourly_cost": {"p": 20, "pp": 0.04}}
PUMP = {
    "bus": 2,
    "role": "load",
    "power_mw": 30,
    "min_mw": 0,
    "max_mw": 60,
    "hourly_cost": {"p": -40, "pp": 0.2},
}


def plant_with(*devices):
    return {
        "name": "datasheets",
        "bus": [{"id": 1, "inertia": 0.3, "damping": 0.4}, {"id": 2, "inertia": 0.2, "damping": 0.4}],
        "line": [{"from": 1, "to": 2, "susceptance": 10}],
        "device": list(devices),
        "event": [{"at": 1, "bus": 1, "power_mw": 20, "heat_mw": -50}],
        "run": {"duration": 40},
        "controller": {"kind": "wave"},
    }


def solved_in_megawatts():
    """The same dispatch problem, written straight from the datasheets: x = (P, H, turbine, pump)."""

    def cost(x):
        p, h, turbine, pump = x
        chp = 14.5 * p + 0.0345 * p**2 + 4.2 * h + 0.03 * h**2 + 0.031 * p * h
        return chp + 20 * turbine + 0.04 * turbine**2 - 40 * pump + 0.2 * pump**2

    def inside(x):
        ring = itertools.pairwise([*CORNERS, CORNERS[0]])
        return [((b[1] - a[1]) * (x[0] - a[0]) - (b[0] - a[0]) * (x[1] - a[1])) / 100 for a, b in ring]

    start = [160, 100, 100, 30]
    limits = [{"type": "eq", "fun": lambda x: x[0] + x[2] - x[3] - 210}, {"type": "ineq", "fun": inside}]
    bounds = [(0, 300), (145, 155), (20, 250), (0, 60)]
    found = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=limits, options={"ftol": 1e-9})
    return found.x, found.fun - cost(start)


def test_a_run_reaches_the_optimum_of_the_datasheets_and_reports_megawatts(sim):
    (power, heat, turbine, pump), saving = solved_in_megawatts()
    results = sim(plant_with(CHP, TURBINE, PUMP))
    assert results.status == "optimal"
    devices = results.summary["devices"]
    assert [d["power_mw"] for d in devices] == pytest.approx([power, turbine, pump], abs=0.01)
    assert devices[0]["heat_mw"] == pytest.approx(heat, abs=0.01)
    assert results.summary["cost"] == pytest.approx(saving, abs=0.1)
    assert results.devices["power_mw"].to_pylist()[-3:] == pytest.approx([power, turbine, pump], abs=0.01)
    assert results.buses["frequency_hz"].to_numpy() == pytest.approx(
        50 + results.buses["omega"].to_numpy() / math.tau
    )
    assert results.lines["flow_mw"].to_numpy() == pytest.approx(100 * results.lines["flow"].to_numpy())


def test_corners_in_any_order_match_half_planes():
    # d = (160 − P) / 100 and q = (100 − H) / 100, worked out from the four corners.
    def through(one, other):
        (d1, q1), (d2, q2) = (((160 - p) / 100, (100 - h) / 100) for p, h in (one, other))
        return np.polyfit([d1, d2], [q1, q2], 1).tolist()

    a, b, c, d = CORNERS
    by_planes = {
        "bus": 1,
        "min": -0.87,
        "max": 0.79,
        "cost": {"dd": 690, "qq": 600, "dq": 310, "d": -2864, "q": -1516},
        "heat_buffer": [-0.05, 0.05],
        "heat_at_most": [through(a, b), through(d, a)],
        "heat_at_least": [through(b, c), through(c, d)],
    }
    expected = gridloop.check(plant_with(by_planes, TURBINE))
    assert {limit["limit"] for limit in expected.binding} == {"heat_at_least", "heat_buffer"}
    for corners in list(itertools.permutations(CORNERS))[::5]:
        found = gridloop.check(plant_with(CHP | {"corners_mw": corners}, TURBINE))
        assert found.cost == pytest.approx(expected.cost)
        assert [found.devices[0][key] for key in "dq"] == pytest.approx(
            [expected.devices[0][key] for key in "dq"]
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"corners_mw": [[44, 0], [44, 15.9], [40, 75], [110.2, 135.6], [125.8, 32.4], [125.8, 0]]},
            r"not convex: it bends inwards at \(44, 15.9\)\. Remove .* convex hull",
        ),
        ({"power_mw": 300}, r"operating point \(300, 100\) is outside"),
        ({"hourly_cost": COST | {"ph": 1}}, "not strictly convex"),
        ({"corners_mw": [[160, 100]]}, "no width"),
        ({"heat_bufer_mw": [0, 0]}, "did you mean 'heat_buffer_mw'"),
    ],
)
def test_a_wrong_datasheet_is_named(change, message):
    with pytest.raises(gridloop.InputError, match=message):
        gridloop.load(plant_with(CHP | change))


def test_a_back_pressure_unit_stays_on_its_line(sim):
    unit = CHP | {"corners_mw": [[80, 50], [280, 175]]}
    chp = sim(plant_with(unit, TURBINE)).summary["devices"][0]
    assert chp["heat_mw"] == pytest.approx(0.625 * chp["power_mw"])
    assert chp["heat_mw"] == pytest.approx(145)
