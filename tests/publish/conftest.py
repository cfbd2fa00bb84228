from types import SimpleNamespace

import pandas as pd
import pytest

from calib import pipeline
from calib.advice.drift import compare
from calib.publish.files import write_run_files
from calib.publish.plots import style
from calib.settings import load_settings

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
        folder, figures, draw = tmp_path_factory.mktemp("run"), {}, style._png

        def watched(figure, labels):
            figures[figure.axes[0].get_label()] = figure
            figure.labels = labels
            return draw(figure, labels)

        old_tests = before and before.tests
        changes = compare(old_tests, calibration.tests, _curves(before), _curves(calibration))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(style, "_png", watched)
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
