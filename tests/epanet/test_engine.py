"""Each state is checked against the same state written into the file by hand."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from epanet_plus import EpanetAPI

from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model
from calib.errors import DataError
from calib.vocabulary.units import METRE_OF_WATER

TOWN = """
[JUNCTIONS]
A 0 {demand}
B 0 {demand}
C 0 0
D 0 {demand}
[RESERVOIRS]
R {source}
[TANKS]
T 40 {level} 1 9 10 0
[PIPES]
1 A B 500 200 100
2 B C 500 150 100
3 T B 500 150 100
4 A C 900 100 100 0 {check}
[PUMPS]
P R A HEAD curve {speed}
[VALVES]
V C D 100 PRV 25
[CURVES]
curve 30 35
[PATTERNS]
{patterns}
[TIMES]
PATTERN TIMESTEP 6:00
{times}
[OPTIONS]
UNITS LPS
ACCURACY 0.00001
{options}
{more}
"""
DEFAULTS = {"demand": 4, "level": 5, "check": "CV", "source": 20}
DEFAULTS |= dict.fromkeys(("speed", "patterns", "times", "options", "more"), "")
HYDRANT = "[DEMANDS]\nC 20\n"


def town(**changes):
    return TOWN.format_map(DEFAULTS | changes)


def heads(engine, state=None, flow=0.02, demand=1.0):
    solution = engine.solve(state or State(), {"C": flow}, demand)
    return solution.pressure[[engine.layout.nodes[node] for node in "BCD"]] / METRE_OF_WATER


DAY = {"patterns": "1 0.5 1 2 3", "times": "START CLOCKTIME 6 AM\nPATTERN START 6:00"}
SPEEDS = {"speed": "PATTERN s", "patterns": "s 0 0.9 1 1"}
PUMP_ON = "[CONTROLS]\nLINK P OPEN IF NODE T BELOW 6\nLINK P OPEN AT TIME 0\n"
PUMP_OFF = "[STATUS]\nP CLOSED\n"
CASES = {
    "multiplier": ({"options": "DEMAND MULTIPLIER 0.45"}, State(), {"demand": 1.8}),
    "default pattern": (DAY | {"times": ""}, State(), {"demand": 2}),
    "clock after the start": (DAY, State(clock=13 * 3600), {"demand": 8}),
    "clock before the start": (DAY, State(clock=3600), {"demand": 2}),
    "tank level": ({}, State(tank_levels=(("T", 8.5),)), {"level": 8.5}),
    "full tank": ({}, State(tank_levels=(("T", 9.0),)), {"level": 9}),
    "level trips a control": (
        {"more": "[CONTROLS]\nLINK P CLOSED IF NODE T ABOVE 8\n"},
        State(tank_levels=(("T", 8.5),)),
        {"level": 8.5, "more": PUMP_OFF},
    ),
    "status beats controls": (
        {"more": PUMP_ON},
        State(links_open=(("P", False),)),
        {"more": PUMP_OFF},
    ),
    "status beats a speed pattern": (SPEEDS, State(links_open=(("P", True),)), {}),
    "a running pump keeps its speed": (
        SPEEDS,
        State(clock=7 * 3600, links_open=(("P", True),)),
        {"speed": "SPEED 0.9"},
    ),
    "pump started": ({"more": PUMP_OFF}, State(links_open=(("P", True),)), {}),
    "check valve shut": ({}, State(links_open=(("4", False),)), {"check": "CLOSED"}),
    "valve wide open": ({}, State(links_open=(("V", True),)), {"more": "[STATUS]\nV OPEN\n"}),
    "pressure-driven": ({"options": "DEMAND MODEL PDA\nREQUIRED PRESSURE 90"}, State(), {}),
    "pressure in kPa": (
        {"options": "PRESSURE KPA", "more": "[STATUS]\nV OPEN\n"},
        State(),
        {"more": "[STATUS]\nV OPEN\n"},
    ),
    "emitter": ({"more": "[EMITTERS]\nC 1\n"}, State(), {"more": "[EMITTERS]\nC 1\n"}),
    "source head": (
        {"source": "20 1", "patterns": "1 1 2"},
        State(elapsed=7 * 3600, source_heads=(("R", 26.0),)),
        {"source": 26, "demand": 8},
    ),
    "a disabled control": (
        {"more": "[CONTROLS]\nLINK P CLOSED IF NODE B ABOVE 1 DISABLED\n"},
        State(),
        {},
    ),
    "saved by EPANET 2.3": (
        {"options": "BACKFLOW ALLOWED YES", "more": "[LEAKAGE]\n;\n"},
        State(),
        {},
    ),
}


@pytest.mark.parametrize(("model", "state", "by_hand"), CASES.values(), ids=CASES)
def test_a_state_is_what_editing_the_file_gives(write_model, epanet_heads, model, state, by_hand):
    engine = Engine(read_model(write_model(town(**model))))
    expected = epanet_heads(write_model(town(**by_hand) + HYDRANT, "by hand.inp"), "B", "C", "D")
    assert heads(engine, state) == pytest.approx(expected, abs=1e-3)


def test_nothing_carries_over_between_tests(write_model):
    engine = Engine(read_model(write_model(town(**DAY, more=PUMP_ON))))
    first = heads(engine)
    heads(engine, State(3600, (("T", 2.0),), (("P", False), ("4", False))), demand=2)
    heads(engine, State(elapsed=9e4, source_heads=(("R", 33.0),), settings=(("V", 9.0),)))
    engine.set_roughness(np.full(4, 70.0))
    engine.set_restrictions({0: 50.0})
    engine.solve(State(), {"B": 0.03}, demand=1.5)
    engine.states_at([1e5])
    engine.set_roughness(np.full(4, 100.0))
    engine.set_restrictions({})
    assert heads(engine).tolist() == first.tolist()


def test_doubt_about_demand_leaves_the_hydrant_alone(write_model, epanet_heads):
    engine = Engine(read_model(write_model(town())))
    expected = epanet_heads(write_model(town(demand=6) + HYDRANT, "by hand.inp"), "B", "C", "D")
    assert heads(engine, demand=1.5) == pytest.approx(expected, abs=1e-3)


def test_odd_paths_and_ids_work_and_leave_no_files(write_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_model(
        '[JUNCTIONS]\n"Rue Émile 1" 10 ; a b c\n[RESERVOIRS]\nR 200\n'
        '[PIPES]\n"Ø 8 in" R "Rue Émile 1" 1000 8 100 ;x\n'
        "[OPTIONS]\nHYDRAULICS SAVE saved.hyd\n[REPORT]\nFILE own.rpt\n".encode("cp1252"),
        "réseau 主管.inp",
    )
    with Engine(read_model(path)) as engine:
        assert list(engine.layout.links) == ["Ø 8 in"]
        head = engine.solve(State(), {"Rue Émile 1": 0.05}).pressure[0] / METRE_OF_WATER
    loss = 10.66683 * 304.8 * (0.05 / 100) ** 1.852 / 0.2032**4.871
    assert head == pytest.approx(190 * 0.3048 - loss, abs=1e-3)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (town().replace("2 B C", "2 B X"), "(?s)does not solve.*undefined node X.*2 B X"),
        (town(options="TRIALS 1"), "(?s)does not solve.*do not balance"),
        ("[JUNCTIONS]\nA 0\nB 0\n[PIPES]\n1 A B 1 1 100\n", "(?s)does not solve.*no tanks"),
        (town(more="[JUNCTIONS]\nLonely 0\n"), "(?s)does not solve.*Lonely"),
    ],
    ids=["unknown node", "unbalanced", "no source", "unconnected"],
)
def test_a_model_that_does_not_solve_is_explained(write_model, text, message):
    with pytest.raises(DataError, match=message):
        Engine(read_model(write_model(text)))


SCHEDULES = {
    "levels": "[CONTROLS]\nLINK P CLOSED IF NODE T ABOVE 7\nLINK P OPEN IF NODE T BELOW 4",
    "a tank that fills": "[CONTROLS]\nLINK P 1.3 AT TIME 2\nLINK V 12 AT CLOCKTIME 3 PM",
    "rules": "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME > 10 AM\nTHEN VALVE V SETTING IS 15\n"
    "AND PIPE 2 STATUS IS OPEN\nELSE VALVE V STATUS IS CLOSED\nAND PIPE 2 STATUS IS CLOSED\n"
    "[PIPES]\n5 B D 900 80 100",
    "a throttle": "[VALVES]\nW A B 100 TCV 5\n[CONTROLS]\nLINK W 300 AT TIME 5\n"
    "LINK W OPEN AT TIME 11\nLINK W CLOSED AT TIME 20",
}


def simulated(path, nodes):
    """Yield the engine's own steps through time, each with its heads."""
    engine = EpanetAPI(use_project=True, ignore_error_codes=[3, 4, 5, 6])
    engine.createproject()
    engine.open(str(path), str(path.with_suffix(".rpt")), "")
    engine.openH()
    engine.initH(0)
    step = 1
    while step:
        yield engine.runH(), [engine.getnodevalue(engine.getnodeindex(n), 10) for n in nodes]
        step = engine.nextH()
    engine.closeH()
    engine.deleteproject()


@pytest.mark.parametrize("schedule", SCHEDULES.values(), ids=SCHEDULES)
def test_states_through_time_solve_as_the_engines_own_simulation(write_model, schedule):
    engine = Engine(read_model(write_model(town(patterns="1 0.5 1 2 3", more=schedule))))
    roughness = {"1": 80.0, "2": 120.0}
    added = {link: 30.0 for link in ("3", "W") if link in engine.layout.links}
    engine.set_roughness([roughness.get(pipe, 100) for pipe in engine.model.pipes])
    engine.set_restrictions({engine.layout.links[link]: k for link, k in added.items()})
    longer = engine.model.with_roughness(roughness, added) + b"\n[TIMES]\nDURATION 50"
    expected = dict(simulated(write_model(longer, "longer.inp"), engine.layout.nodes))
    times = sorted(expected, reverse=True)
    assert len(times) > 50
    for time, state in zip(times, engine.states_at(times), strict=True):
        assert engine.solve(state).head == pytest.approx(expected[time], abs=2e-3), time


def test_between_steps_a_tank_moves_by_its_inflow_and_its_pump_stays_as_it_stood(write_model):
    engine = Engine(read_model(write_model(town(more=SCHEDULES["levels"]))))
    (state,) = engine.states_at([900])
    outflow = engine.solve(State()).flow[engine.layout.links["3"]]
    assert dict(state.tank_levels)["T"] == pytest.approx(5 - outflow * 900 / (np.pi * 25))
    logged = engine.solve(replace(state, tank_levels=(("T", 8.0),)))
    assert logged.flow[engine.layout.links["P"]] > 0.005


def test_the_layout(write_model):
    layout = Engine(read_model(write_model(town(**DAY, more=PUMP_ON)))).layout
    names = list(layout.nodes)
    assert [names[node] for node in layout.ends[layout.links["P"]]] == ["R", "A"]
    assert layout.link_kinds.tolist() == ["pipe"] * 4 + ["pump", "valve"]
    assert layout.link_diameters == pytest.approx([0.2, 0.15, 0.15, 0.1, 0, 0.1])
    assert (layout.reservoirs, layout.valves, layout.controlled) == ({"R"}, {"4", "V"}, {"P"})
    assert layout.regulated == {"R", "T", "B", "D"}
    assert (layout.start_clock, layout.cycle) == (6 * 3600, 86400)
    assert Engine(read_model(write_model(town(patterns="1 2 2\nunused 1 2")))).layout.cycle is None


def test_a_solution_outlives_its_engine_and_any_thread_may_solve(write_model):
    with Engine(read_model(write_model(town()))) as engine, ThreadPoolExecutor() as pool:
        first = pool.submit(engine.solve, State(), {"B": 0.01}, 2.0).result()
        slopes = first.sensitivity([1]).per_loss
        engine.set_roughness(np.full(4, 60.0))
        assert engine.solve(State(), {"C": 0.01}, demand=0).flow.max() > 0.009
    assert first.demand == pytest.approx([0.008, 0.008, 0, 0.008, 0, 0])
    assert (first.sensitivity([1]).per_loss == slopes).all()
    with pytest.raises(ValueError, match="closed"):
        engine.solve(State())


@pytest.mark.parametrize(
    ("formula", "roughness", "guess"),
    [
        ("H-W", 0.013, "Manning's n"),
        ("H-W", 0.26, "Darcy-Weisbach e"),
        ("H-W", 0, "placeholder"),
        ("D-W", 120, "Hazen-Williams C"),
        ("C-M", 80, "Strickler"),
    ],
)
def test_the_roughness_of_another_formula_is_named(write_model, formula, roughness, guess):
    text = f"[RESERVOIRS]\nR 9\n[JUNCTIONS]\nA 0\n[PIPES]\n1 R A 9 99 {roughness}\n"
    path = write_model(f"{text}[OPTIONS]\nUNITS LPS\nHEADLOSS {formula}")
    with pytest.raises(DataError, match=f"HEADLOSS formula is {formula}.*looks like.*{guess}"):
        Engine(read_model(path))


def test_a_few_such_pipes_are_only_noted(write_model):
    (note,) = Engine(read_model(write_model(town(more="[PIPES]\n5 A B 9 99 0.013")))).notes
    assert "1 of its 5 pipes (5)" in note
