from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from calib import pipeline
from calib.advice.drift import compare
from calib.epanet.inp import read_model
from calib.network.outcome import Outcome
from calib.publish.files import write_run_files
from calib.publish.plots import style
from calib.settings import load_settings
from calib.store.calibration import table_of

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_1$ $\\bad{$", "../a", "Ø150 主管", "007"]


def _calibrate(tests, pipes=None, **settings):
    return pipeline.run([tests], pipes, load_settings(settings))


def _curves(calibration):
    return calibration and {name: each.curve for name, each in calibration.cohorts.items()}


@pytest.fixture(scope="session")
def calibrate():
    return _calibrate


@pytest.fixture(scope="session")
def publish(tmp_path_factory):
    """Write a run's files, and keep each figure that was drawn, by its title, with its labels."""

    def publish(calibration, before=None, **options):
        folder, figures, draw = tmp_path_factory.mktemp("run"), {}, style._image

        def watched(figure, labels):
            figures[figure.axes[0].get_label()] = figure
            figure.labels = labels
            return draw(figure, labels)

        old_tests = before and before.tests
        changes = compare(old_tests, calibration.tests, _curves(before), _curves(calibration))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(style, "_image", watched)
            write_run_files(calibration, changes, folder, **options)
        html = (folder / "report.html").read_text(encoding="utf-8")
        return SimpleNamespace(calibration=calibration, folder=folder, figures=figures, html=html)

    return publish


@pytest.fixture(scope="session")
def sample_run(publish, sample):
    """The sample, which is in US units, after a run that lacked its last year."""
    tests = pd.read_csv(sample / "tests.csv", dtype=str)
    before = _calibrate(tests[tests["date"] < "2025"], sample / "pipes.csv")
    return publish(_calibrate(sample / "tests.csv", sample / "pipes.csv"), before)


@pytest.fixture(scope="session")
def one_test():
    """A pipe with C = 100, e = 1.189 mm and n = 0.0123, and nothing else known of it."""
    row = {"pipe_id": "P1", "diameter_mm": 200, "length_m": 300, "temperature_c": 20}
    return pd.DataFrame([row | {"flow_lps": 50, "head_loss_m": 6.25651}])


@pytest.fixture(scope="session")
def hostile_run(publish, one_test):
    ids = [*HOSTILE, "<r>x</r>", "x" * 400]
    zones = ["a b", "a_b", "A:B", "../..", "$y$ 主管", "<img src=x>", "a b", "a b"]
    tests = one_test.merge(pd.DataFrame({"id": ids, "zone": zones}), how="cross")
    tests = tests.assign(pipe_id=tests["id"], test_id=tests["id"], date="1890-05-01")
    tests["flow_lps"] = ["50"] * 6 + ["51", "49"]
    rejected = tests.head(1).assign(pipe_id="P9", flow_lps="=HYPERLINK(A1)")
    run = publish(_calibrate(pd.concat([tests, rejected]), cohort_by=["material", "zone"]))
    run.ids = ids
    return run


def _street_model(path, side, pipe_id=str):
    """A square of streets 200 m long, drawn in feet. Node `x-y` is x blocks east and y north."""
    nodes = [(x, y) for x in range(side) for y in range(side)]
    pipes = [
        (pipe_id(f"{way}{x}-{y}"), f"{x}-{y}", f"{x + east}-{y + 1 - east}")
        for x, y in nodes
        for way, east in (("E", 1), ("N", 0))
        if x + east < side and y + 1 - east < side
    ]
    text = [
        "[OPTIONS]\nUnits LPS\n[RESERVOIRS]\nR 60\n[JUNCTIONS]",
        *(f"{x}-{y} 0 0.1" for x, y in nodes),
        "[VALVES]\nV R 0-0 300 TCV 0\n[PIPES]",
        *(f"{pipe} {start} {end} 200 200 130" for pipe, start, end in pipes),
        "[COORDINATES]\nR 9000 20000",
        *(f"{x}-{y} {10_000 + x * 200 / 0.3048} {20_000 + y * 200 / 0.3048}" for x, y in nodes),
    ]
    path.write_text("\n".join(text), encoding="utf-8")
    return read_model(path)


def _through(model, loggers=2, **settings):
    """A run through `model` with no isolated test, whose model errors are 2 m, 0.5 m and 1 m."""
    ids, nodes = list(model.pipes), list(model.points())[1:]
    laid = np.linspace(1920, 2020, len(ids)).round()
    iron = laid < 1965
    pipes = pd.DataFrame({"pipe_id": ids, "diameter_mm": 200, "install_year": laid})
    pipes["material"] = np.where(iron, "cast iron", "PVC")
    pipes["length_m"] = [pipe.length for pipe in model.pipes.values()]
    tests = pipes.assign(c_measured=np.where(iron, 60 + (laid - 1920) / 2, 145), date="2025-06-01")
    tests = tests.drop(columns="length_m")[:: len(ids) // 12]
    whole = _calibrate(tests, pipes, **settings)

    sign = np.resize([1, -1], 48)
    drop, stages = np.linspace(4, 15, 6), {"before": 2, "after": 0.5, "held_out": 1}
    hydrants = pd.DataFrame({"kind": "hydrant", "test_id": list("ABCDEF"), "drop_m": drop}).assign(
        **{f"drop_{stage}_m": drop + error * sign[:6] for stage, error in stages.items()},
        **{"flow_node": nodes[:6], "gauge_node": nodes[1:7], "flow_lps": 40, "static_m": 50},
    )
    pressure, times = 45 + 4 * np.sin(np.arange(48)), pd.date_range("2024-06-01", "2025-06-01", 48)
    logged = pd.DataFrame({"kind": "logger", "date": times, "pressure_m": pressure}).assign(
        **{f"pressure_{stage}_m": pressure + error * sign for stage, error in stages.items()}
    )
    logged = [logged.assign(test_id=f"<b>L{n}", gauge_node=nodes[-n - 1]) for n in range(loggers)]
    residuals = pd.concat([hydrants, *logged]).assign(used=True, row=2, misfit_sd=1)
    suspects = {"link_id": ids[3:6], "alternatives": [ids[2], "", ""], "minor_k": 900}
    suspects |= {"message": "It loses 3 m.", "new": [False, True, False]}
    suspects["until"] = [None, None, "2025-01-01"]
    planned = {"rank": [1, 2], "flow_node": nodes[7:9], "gauge_node": nodes[8:10], "flow_lps": 50}
    costly = {"pipe_id": ids[:2], "flow_lps": 9, "extra_head_loss_m": 1.5, "extra_power_kw": 0.13}
    outcome = Outcome(
        model, ["6 tests were fitted."], [], 0.62, pd.DataFrame(costly), added_k={ids[3]: 900.0}
    )
    return replace(
        whole,
        **{name: getattr(whole, name).head(0) for name in ("tests", "readings", "fits")},
        cohorts={n: replace(each, tests=each.tests.head(0)) for n, each in whole.cohorts.items()},
        pipes=whole.pipes.assign(basis="network"),
        residuals=table_of("residuals", residuals),
        restrictions=table_of("restrictions", pd.DataFrame(suspects)),
        next_tests=table_of("next_tests", pd.DataFrame(planned).assign(gain_pct=9, reason="Old.")),
        warnings=["The gauges <i>disagree</i>."],
        network=outcome,
        lengths=pipes.set_index("pipe_id")["length_m"],
    )


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    return _through(_street_model(tmp_path_factory.mktemp("town") / "town.inp", side=6))


@pytest.fixture(scope="session")
def town_run(publish, town):
    return publish(town)
