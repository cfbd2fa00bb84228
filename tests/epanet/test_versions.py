"""Models of every age, against EPANET 2.3 given the file as it is, and 2.2 as wntr ships it."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model

WNTR = Path(find_spec("wntr").origin).parent
# The engine refuses the first two. The others have nodes cut off, whose heads mean nothing.
BROKEN = ("bad_syntax", "bad_values", "Anytown", "prv_closed_no_upstream_sources")
SHIPPED = sorted(path for path in WNTR.rglob("*.inp") if path.stem not in BROKEN)
PUBLIC = ["MOD", "BIN", "Balerma", "MICROPOLIS_v1", "c-town", "stkl"]

TOWN = """
[JUNCTIONS]
A 0 3
B 2 4
C 1 6
[RESERVOIRS]
R 20
[PIPES]
1 A B 500 200 {roughness}
[PUMPS]
P R A {pump}
[VALVES]
V B C 100 PRV {setting}
[CURVES]
one 30 35
[OPTIONS]
UNITS LPS
{more}
"""
EMITTER = "\n[EMITTERS]\nB 0.5"
OLDER = {
    "power in kW": ({"pump": "POWER 6"}, "taken in kW"),
    "power, as version 1 had it": ({"pump": "6"}, "taken in kW"),
    "one point, as version 1 had it": ({"pump": "35 30"}, ""),
    "three points, as version 1 had it": ({"pump": "50 40 25 12 50"}, ""),
    "a multiplier among the demands": ({"more": "[DEMANDS]\nMULTIPLY 2"}, ""),
    "an unused curve out of order": ({"more": "[CURVES]\nz 5 1\nz 2 3"}, ""),
    "a smooth wall": ({"roughness": 0, "more": "HEADLOSS D-W"}, ""),
    "emitters in kPa": ({"more": f"PRESSURE KPA\nEMITTER EXPONENT 0.6{EMITTER}"}, "emitters"),
    "brine": ({"more": f"SPECIFIC GRAVITY 1.1{EMITTER}"}, "metres of water"),
    "saved results": ({"more": "HYDRAULICS SAVE saved.hyd"}, ""),
}
NEWER = {
    "psi": ({"more": "PRESSURE PSI"}, 30 * 0.70344, "2.2 would take METERS"),
    "feet": ({"more": "PRESSURE FEET"}, 30 * 0.3048, ""),
    "bar": ({"more": "PRESSURE BAR", "setting": 2}, 20.405, ""),
    "brine": ({"more": "SPECIFIC GRAVITY 1.1\nBACKFLOW ALLOWED YES"}, 30, ""),
    "a disabled control": (
        {"more": "[CONTROLS]\nLINK V 9 IF NODE B ABOVE 1 DISABLED"},
        30,
        "line 19 of the model is DISABLED",
    ),
    "a disabled rule": (
        {"more": "[RULES]\nRULE 1\nIF SYSTEM TIME > 0\nTHEN VALVE V SETTING IS 9\nDISABLED"},
        30,
        "",
    ),
    "no roughness": ({"roughness": ""}, 30, "1 pipe no roughness"),
    "results to reuse": ({"more": "HYDRAULICS USE gone.hyd"}, 30, "solved afresh"),
    "a time in four parts": ({"more": "[TIMES]\nDURATION 1:00:00:00"}, 30, "line 19"),
    "pressure-driven": ({"more": "DEMAND MODEL PDA"}, 30, "drawn in full"),
}


def town(**changes):
    given = {"roughness": 100, "pump": "HEAD one", "setting": 30, "more": ""}
    return TOWN.format_map(given | changes)


def solved(path):
    """Return the engine, and its heads in the model's own unit."""
    engine = Engine(read_model(path))
    return engine, engine.solve(State()).head / engine.model.length_unit


def says(engine, note):
    return note in " ".join(engine.notes) if note else not engine.notes


@pytest.fixture
def heads_in_2_2(tmp_path, monkeypatch):
    from wntr.epanet.toolkit import ENepanet

    def heads(path, nodes):
        monkeypatch.chdir(tmp_path)
        engine = ENepanet(version=2.2)
        engine.ENopen(str(path), "old.rpt", "")
        engine.ENopenH()
        engine.ENinitH(0)
        engine.ENrunH()
        found = [engine.ENgetnodevalue(engine.ENgetnodeindex(node), 10) for node in nodes]
        engine.ENcloseH()
        engine.ENclose()
        return found

    return heads


@pytest.mark.parametrize(("changes", "note"), OLDER.values(), ids=OLDER)
def test_an_older_model_gives_what_it_gave(write_model, heads_in_2_2, changes, note):
    path = write_model(town(**changes))
    engine, heads = solved(path)
    assert heads == pytest.approx(heads_in_2_2(path, engine.layout.nodes), abs=2e-3)
    assert says(engine, note)


def test_a_pump_gives_the_water_the_kilowatts_that_it_is_rated_at(write_model):
    _, heads = solved(write_model(town(pump="POWER 6")))
    assert 9.81 * 0.013 * (heads[0] - 20) == pytest.approx(6, rel=0.002)


@pytest.mark.parametrize(("changes", "held", "note"), NEWER.values(), ids=NEWER)
def test_a_valve_holds_what_the_model_means(write_model, changes, held, note):
    engine = Engine(read_model(write_model(town(**changes))))
    (state,) = engine.states_at([7200])
    assert engine.solve(state).head[2] - 1 == pytest.approx(held, abs=2e-3)
    assert says(engine, note)


def test_cubic_metres_a_second(write_model):
    text = "[JUNCTIONS]\nJ 0 0.02\n[RESERVOIRS]\nR 100\n[PIPES]\nP R J 300 200 100\n"
    engine = Engine(read_model(write_model(text + "[OPTIONS]\nUNITS CMS")))
    assert engine.solve(State(), {"J": 0.03}).friction == pytest.approx([6.25651], rel=1e-5)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_the_models_that_wntr_ships_solve_as_in_the_engine(write_model, epanet_heads, path):
    engine, heads = solved(path)
    if path.stem == "bad_times":  # which the bare engine reads only by overrunning a buffer
        path = write_model(path.read_bytes().replace(b"0:00:00:00", b"0:00:00"))
    # calib solves finely, and these stop at their own coarser ACCURACY.
    assert np.abs(heads - epanet_heads(path, *engine.layout.nodes)).max() < 0.03


@pytest.mark.parametrize("name", PUBLIC)
def test_public_models_solve_as_in_both_engines(public_data, epanet_heads, heads_in_2_2, name):
    (path,) = public_data.rglob(f"{name}.inp")
    engine, heads = solved(path)
    assert np.abs(heads - epanet_heads(path, *engine.layout.nodes)).max() < 0.002
    assert np.abs(heads - heads_in_2_2(path, engine.layout.nodes)).max() < 0.01
