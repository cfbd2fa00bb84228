import math

import pandas as pd
import pytest

from calib.epanet.inp import read_model
from calib.errors import SettingsError
from calib.publish.model import describe_export, plan_export, write_export

# 50 L/s in each flow unit, and whether the model is then in feet and inches.
FLOWS = {
    "GPM": (792.516, True),
    "CFS": (1.765733, True),
    "MGD": (1.141223, True),
    "IMGD": (0.950267, True),
    "AFD": (3.502281, True),
    "LPS": (50, False),
    "LPM": (3000, False),
    "MLD": (4.32, False),
    "CMH": (180, False),
    "CMD": (4320, False),
}
VELOCITY = 0.05 / (math.pi * 0.1**2)


def run_table(*pipe_ids, **columns):
    row = {"diameter_mm": 200.0, "velocity_m_s": VELOCITY, "c": 100.0, "basis": "tested"}
    return pd.DataFrame({"pipe_id": pipe_ids, **row, **columns})


def one_pipe(formula, units="LPS", diameter_mm=200, options=""):
    flow, is_us = FLOWS[units]
    length, diameter = (300 / 0.3048, diameter_mm / 25.4) if is_us else (300, diameter_mm)
    return (
        f"[JUNCTIONS]\nJ 0 {flow}\n[RESERVOIRS]\nR 100\n[PIPES]\nP R J {length} {diameter} 0.5\n"
        f"[OPTIONS]\nUNITS {units}\nHEADLOSS {formula}\n{options}\n"
    )


def export(path, pipes, **options):
    model = read_model(path)
    entries = plan_export(model, pipes, **options)
    write_export(model, entries, out := path.parent / "new.inp")
    return out, entries


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("units", FLOWS)
@pytest.mark.parametrize("diameter_mm", [200, 190, 230])
def test_the_engine_loses_the_measured_head(write_model, epanet_heads, formula, units, diameter_mm):
    out, _ = export(write_model(one_pipe(formula, units, diameter_mm)), run_table("P"))
    loss = (100 - epanet_heads(out, "J")[0]) * (0.3048 if FLOWS[units][1] else 1)
    assert loss == pytest.approx(6.25651, rel=0.0005)  # C = 100 in 300 m of 200 mm at 50 L/s


@pytest.mark.parametrize(("units", "viscosity"), [("LPS", 1.6), ("LPS", 1.5e-6), ("GPM", 1.6e-5)])
def test_the_models_viscosity_is_allowed_for(write_model, epanet_heads, units, viscosity):
    path = write_model(one_pipe("D-W", units, options=f"VISCOSITY {viscosity}"))
    out, _ = export(path, run_table("P", c=140.0))
    loss = (100 - epanet_heads(out, "J")[0]) * (0.3048 if FLOWS[units][1] else 1)
    assert loss == pytest.approx(6.25651 * (100 / 140) ** 1.852, rel=0.0005)


def test_smoother_than_smooth_is_written_as_a_smooth_wall_and_said(write_model):
    _, (entry,) = export(write_model(one_pipe("D-W")), run_table("P", c=164.1))
    assert entry.after == 0.001
    assert "smooth wall" in entry.message


def test_every_pipe_is_accounted_for(write_model):
    lines = [f"{name} A B 10 200 130" for name in ("ok", "same", "wide", "book", "none", "007")]
    path = write_model("\n".join(["[OPTIONS]\nUNITS LPS\n[PIPES]", *lines]))
    pipes = run_table(
        *("ok", "same", "wide", "book", "none", "7"),
        diameter_mm=[200, 200, 150, 200, 200, 200],
        c=[100, 130, 100, 100, math.nan, 100],
        basis=["cohort", "tested", "tested", "reference", "reference", "tested"],
    )
    out, entries = export(path, pipes)
    assert out.read_text("utf-8") == path.read_text("utf-8").replace("130", "100", 1)
    listed = pd.read_csv(out.with_name("new.changes.csv"), dtype=str)
    assert dict(zip(listed["pipe_id"], listed["outcome"], strict=True)) == {
        "ok": "changed",
        "same": "unchanged",
        "wide": "skipped",
        "book": "skipped",
        "none": "skipped",
        "007": "not_in_run",
        "7": "not_in_model",
    }
    shown = describe_export(read_model(path), entries)
    assert "ok  130 -> 100 (cohort)" in shown
    assert "150 mm in the run and 200 mm in the model" in shown
    assert "007  The run has 7" in shown
    _, entries = export(path, pipes, include_reference=True)
    assert [entry.pipe_id for entry in entries if entry.outcome == "changed"] == ["ok", "book"]


def test_the_model_is_never_overwritten(write_model, tmp_path):
    model = read_model(write_model(one_pipe("H-W")))
    (tmp_path / "sub").mkdir()
    with pytest.raises(SettingsError, match="never overwritten"):
        write_export(model, plan_export(model, run_table("P")), tmp_path / "sub/../model.inp")
    assert model.path.read_bytes() == model.data


def test_a_folder_that_cannot_be_written_is_explained(write_model):
    model = read_model(write_model(one_pipe("H-W")))
    with pytest.raises(SettingsError, match="Cannot write"):
        write_export(model, plan_export(model, run_table("P")), model.path / "new.inp")


@pytest.mark.parametrize("name", ["MOD", "BIN", "Balerma", "MICROPOLIS_v1"])
def test_public_models_change_in_roughness_alone(public_data, write_model, epanet_heads, name):
    original = (public_data / "networks" / f"{name}.inp").read_bytes()
    model = read_model(write_model(original))
    sizes = [pipe.diameter * 1000 for pipe in model.pipes.values()]
    out, _ = export(model.path, run_table(*model.pipes, diameter_mm=sizes, c=111.0))
    changed, section = 0, b""
    for old, new in zip(original.split(b"\n"), out.read_bytes().split(b"\n"), strict=True):
        section = old.strip() if old.startswith(b"[") else section
        if old != new:
            assert section == b"[PIPES]"
            *_, old_rest = old.split(None, 5)
            start = len(old) - len(old_rest)
            old_field, new_field = old_rest.split()[0], new[start:].split()[0]
            assert new == old[:start] + new_field + old_rest[len(old_field) :]
            changed += 1
    assert changed == {"MOD": 317, "BIN": 454, "Balerma": 454, "MICROPOLIS_v1": 1415}[name]
    epanet_heads(out)


def with_minor_loss(write_model, k, formula="H-W"):
    return write_model(one_pipe(formula).replace(" 0.5\n", f" 0.5 {k}\n"))


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("listed", [0, 2, 6])
def test_a_minor_loss_that_the_test_took_in_counts_once(write_model, epanet_heads, formula, listed):
    path = with_minor_loss(write_model, 6, formula)
    out, entries = export(path, run_table("P"), tests=run_table("P", minor_k=listed))
    measured = 6.25651 + listed * VELOCITY**2 / 19.62
    assert 100 - epanet_heads(out, "J")[0] == pytest.approx(measured, rel=0.0005)
    assert ("minor loss" in describe_export(read_model(path), entries)) == (listed < 6)


@pytest.mark.parametrize("basis", ["network", "cohort"])
def test_a_wall_that_was_not_tested_with_its_fittings_keeps_its_c(write_model, basis):
    _, (entry,) = export(with_minor_loss(write_model, 6), run_table("P", basis=basis))
    assert (entry.after, entry.message) == (100, "")


def test_a_minor_loss_beyond_what_was_measured_is_warned_of(write_model):
    _, (entry,) = export(with_minor_loss(write_model, 45), run_table("P"))
    assert entry.after == 100
    assert "more than its test leaves room for" in entry.warning


@pytest.mark.parametrize(
    ("basis", "c", "written", "warning"),
    [
        ("reference", 145, 145, ""),
        ("cohort", 145, 145, "outside diameter"),
        ("tested", 145, 145 * (200 / 164) ** 2.6301, "No real main has a C over"),
        ("tested", 12, 12 * (200 / 164) ** 2.6301, "No real main has a C under"),
    ],
)
def test_a_c_on_an_outside_diameter(write_model, basis, c, written, warning):
    path = write_model(one_pipe("H-W", diameter_mm=164))
    out, entries = export(path, run_table("P", basis=basis, c=c), include_reference=True)
    assert entries[0].after == pytest.approx(written, rel=1e-4)
    assert ("Warning: P: " in describe_export(read_model(path), entries)) == bool(warning)
    assert warning in out.with_name("new.changes.csv").read_text("utf-8")


def test_roughness_of_another_formula_that_is_left_in_the_model_is_warned_of(write_model):
    model = read_model(write_model(one_pipe("H-W") + "[PIPES]\nQ R J 9 99 0.26\n"))
    shown = describe_export(model, plan_export(model, run_table("P")))
    assert "1 of its 2 pipes (Q) hold about 0.26" in shown
