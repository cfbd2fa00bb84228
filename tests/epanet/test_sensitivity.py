"""Slopes from the factorisation, against finite differences in the engine."""

import numpy as np
import pytest

from calib.epanet import laws
from calib.epanet.engine import ACTIVE, CLOSED, OPEN, Engine, State
from calib.epanet.inp import read_model

# Two loops between a pump and a tank, with the link under test in one, and a dead end.
TOWN = """
[JUNCTIONS]
A 0 3
B 2 4
C 1 0
D 3 6
E 0 9
F 0 0
[RESERVOIRS]
R 20
[TANKS]
T 35 {level} 1 9 10 0
[PIPES]
1 A B 500 200 {r} 4
2 B C 300 150 {r}
3 E D 400 150 {r}
4 A E 2500 100 {r} 0 {check}
5 T E 900 100 {r}
6 B F 100 100 {r}
7 B D 1500 80 {r} 12
[PUMPS]
P R A {pump}
[VALVES]
V C D 100 {valve}
[CURVES]
one 30 35
three 0 50
three 25 40
three 50 12
many 5 48
many 15 44
many 40 30
many 60 5
loss 0 0
loss 5 1
loss 60 40
gate 20 5
gate 60 40
[OPTIONS]
UNITS LPS
ACCURACY 0.00001
HEADLOSS {formula}
{more}
"""
DEFAULTS = {"level": 5, "r": 100, "check": "", "pump": "HEAD one", "valve": "TCV 20"}
DEFAULTS |= {"formula": "H-W", "more": ""}
CASES = {
    "throttle": ({}, "V", ACTIVE),
    "Darcy-Weisbach": ({"formula": "D-W", "r": 1.5}, "1", OPEN),
    "laminar and transitional": ({"formula": "D-W", "r": 1.5, "more": "VISCOSITY 30"}, "1", OPEN),
    "Manning": ({"formula": "C-M", "r": 0.013}, "1", OPEN),
    "three-point pump, slowed": ({"pump": "HEAD three SPEED 0.9"}, "P", OPEN),
    "many-point pump, sped up": ({"pump": "HEAD many SPEED 1.1"}, "P", OPEN),
    "constant power": ({"pump": "POWER 12"}, "P", OPEN),
    "pump off": ({"more": "[STATUS]\nP CLOSED"}, "P", CLOSED),
    "reducing": ({"valve": "PRV 35"}, "V", ACTIVE),
    "reducing, wide open": ({"valve": "PRV 90 8"}, "V", OPEN),
    "sustaining": ({"valve": "PSV 52"}, "V", ACTIVE),
    "flow control": ({"valve": "FCV 8"}, "V", ACTIVE),
    "breaker": ({"valve": "PBV 6 1"}, "V", ACTIVE),
    "breaker, outdone by its minor loss": ({"valve": "PBV 0.5 40"}, "V", OPEN),
    "general purpose": ({"valve": "GPV loss"}, "V", OPEN),
    "positional": ({"valve": "PCV 40 2 gate"}, "V", ACTIVE),
    "valve without loss": ({"valve": "TCV 0"}, "V", ACTIVE),
    "valve fixed open": ({"valve": "TCV 20 3", "more": "[STATUS]\nV OPEN"}, "V", OPEN),
    "controlled throttle": ({"more": "[CONTROLS]\nLINK V 70 IF NODE T BELOW 8"}, "V", ACTIVE),
    "check valve shut": ({"check": "CV", "more": "[STATUS]\nP CLOSED"}, "4", CLOSED),
    "closed pipe": ({"check": "CLOSED"}, "4", CLOSED),
    "full tank": ({"level": 9, "pump": "HEAD one SPEED 1.2"}, "5", CLOSED),
    "empty tank": ({"level": 1, "pump": "HEAD one SPEED 0.7"}, "5", CLOSED),
    "emitters": ({"more": "EMITTER EXPONENT 0.8\n[EMITTERS]\nD 0.3\nB 0.1"}, "1", OPEN),
    "leakage": ({"more": "[LEAKAGE]\n3 30 0\n2 10 1\n5 0 0.3"}, "1", OPEN),
}
FLOWS = {"D": 0.006}


def town(**changes):
    return TOWN.format_map(DEFAULTS | changes)


def observed(solution):
    """Heads in m and flows in L/s, which are of one size."""
    return np.concatenate([solution.head, solution.flow * 1000])


@pytest.mark.parametrize(("changes", "link", "status"), CASES.values(), ids=CASES)
def test_slopes_are_those_of_finite_differences(write_model, changes, link, status):
    engine = Engine(read_model(write_model(town(**changes))))
    layout, base = engine.layout, engine.solve(State(), FLOWS)
    assert base.status[layout.links[link]] == status
    scale = np.repeat([1, 1000], [len(layout.nodes), len(layout.links)])[:, None]

    def check(changed, expected):
        found = observed(changed) - observed(base)
        assert found == pytest.approx(expected, abs=0.02 * np.abs(expected).max() + 1e-3)

    per_loss, per_draw = base.sensitivity(range(len(layout.nodes)), range(len(layout.links)))
    for node in "ABCDE":
        more = FLOWS | {node: FLOWS.get(node, 0) + 5e-5}
        check(engine.solve(State(), more), (per_draw * scale)[:, layout.nodes[node]] * 5e-5)
    for position in np.flatnonzero(layout.link_kinds != "pump"):
        velocity = base.flow[position] / (np.pi / 4 * layout.link_diameters[position] ** 2)
        k = min(0.05 / max(laws.minor_loss(1, velocity), 1e-9), 5)
        engine.set_restrictions({position: k})
        loss = np.sign(velocity) * laws.minor_loss(k, velocity)
        check(engine.solve(State(), FLOWS), (per_loss * scale)[:, position] * loss)


@pytest.mark.parametrize("changes", [case[0] for case in CASES.values()], ids=CASES)
def test_friction_and_minor_loss_make_up_each_open_pipes_loss(write_model, changes):
    engine = Engine(read_model(write_model(town(**changes))))
    solution, pipes = engine.solve(State(), FLOWS), engine.layout.pipe_links
    start, end = engine.layout.ends[pipes].T
    velocity = solution.flow[pipes] / (np.pi / 4 * engine.layout.link_diameters[pipes] ** 2)
    minor = np.array([pipe.minor_k for pipe in engine.model.pipes.values()]) / (2 * 9.8146)
    loss = (solution.head[start] - solution.head[end]) * (solution.status[pipes] != CLOSED)
    expected = loss - minor * velocity * np.abs(velocity)
    assert solution.friction == pytest.approx(expected, rel=3e-4, abs=1e-4)


@pytest.mark.parametrize("k", [35, 1e8])
@pytest.mark.parametrize("case", [case for case in CASES if case != "constant power"])
def test_a_written_restriction_is_the_one_that_was_solved(write_model, epanet_heads, case, k):
    engine = Engine(read_model(write_model(town(**CASES[case][0]))))
    added = {"V": k, "1": 3.0, "2": 2.0, "4": 9.0}
    engine.set_restrictions({engine.layout.links[link]: k for link, k in added.items()})
    written = write_model(engine.model.with_roughness({}, added), "as-found.inp")
    solution = engine.solve(State())
    assert solution.head == pytest.approx(epanet_heads(written, *engine.layout.nodes), abs=2e-3)
    if k == 1e8:
        assert abs(solution.flow[engine.layout.links["V"]]) < 5e-5


@pytest.mark.parametrize("valve", ["TCV 20", "GPV loss", "PCV 40 2 gate", "PCV 70 2", "PRV 90"])
def test_a_restriction_on_a_valve_loses_k_velocity_heads(write_model, valve):
    # With pipe 2 shut, all of a draw at C passes the valve.
    text = town(valve=valve, more="[STATUS]\n2 CLOSED").replace("V C D", "V D C")
    engine = Engine(read_model(write_model(text)))
    before = engine.solve(State(), {"C": 0.01}).head[2]
    engine.set_restrictions({engine.layout.links["V"]: 50})
    loss = before - engine.solve(State(), {"C": 0.01}).head[2]
    assert loss == pytest.approx(50 * (0.01 / (np.pi * 0.05**2)) ** 2 / 19.62, rel=0.004)
