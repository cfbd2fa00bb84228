"""A pumped main's flow hardly changes, so most of what its logger sees is the meter's scatter."""

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks import planted, study

C, DIAMETER, LENGTH, DAYS = 100, 0.2, 800, 20


def logged(minutes, swing, scatter_pct, gauge_m, surveyed=True):
    rng = np.random.default_rng(0)
    time = pd.date_range("2024-01-01", periods=DAYS * 1440 // minutes, freq=f"{minutes}min")
    velocity = 1 + swing * np.sin(2 * np.pi * time.hour.to_numpy() / 24)
    loss = LENGTH * planted.hazen_williams(C, velocity, DIAMETER)
    rows = {
        **{"pipe_id": "A", "timestamp": time, "diameter_m": DIAMETER, "length_m": LENGTH},
        "velocity_m_s": rng.normal(velocity, velocity * scatter_pct / 100),
        "pressure_up_m": rng.normal(50, gauge_m, len(time)),
        "pressure_down_m": rng.normal(53 - loss, gauge_m),
        **{"flow_scatter_pct": scatter_pct, "pressure_sd_m": gauge_m},
    }
    return pd.DataFrame(
        rows | ({"elevation_up_m": 103, "elevation_down_m": 100} if surveyed else {})
    )


@pytest.mark.parametrize(
    "logger", [(1, 0, 1, 0.35), (15, 0, 1, 0.05), (1, 0.03, 1, 0.35), (15, 0.15, 2, 0.1, False)]
)
def test_scatter_does_not_pass_for_a_smooth_main(logger):
    tests = calib.calibrate(logged(*logger)).tests
    assert tests["c"].median() == pytest.approx(C, rel=0.03)
    assert study.covers(tests, C).all()
    assert not tests["flags"].str.contains("offset_disagrees").any()


def test_scatter_does_not_pass_for_the_different_flows_that_fix_the_heights():
    with pytest.raises(calib.DataError, match="Nothing fixes the height"):
        calib.calibrate(logged(15, 0, 1, 0.1, surveyed=False))


def test_days_on_one_meter_keep_its_bias():
    pipe = calib.calibrate(logged(15, 0.4, 1, 0.1)).pipes.iloc[0]
    assert (pipe["c_high"] - pipe["c_low"]) / 2 == pytest.approx(1.96 * 0.03 * C, rel=0.1)
