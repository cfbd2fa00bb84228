from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from calib.publish import ageing


@pytest.fixture
def mains(town, monkeypatch):
    """Four mains, which keep four fifths of their present capacity after 20 years."""

    def lost_after(cohorts, pipes, years):
        return 100 - (100 - pipes["capacity_lost_pct"]) * (1 - years / 100)

    monkeypatch.setattr(ageing, "capacity_lost_after", lost_after)
    pipes = pd.DataFrame({"pipe_id": list("ABCD"), "capacity_lost_pct": [5, 25, 40, np.nan]})
    return replace(town, pipes=pipes.assign(age_yr=40.0))


def test_lengths_move_down_the_classes_as_the_mains_age(mains):
    lengths = pd.Series({"D": 50, "C": 700, "B": 200, "A": 100})
    lost = ageing.ageing_of(replace(mains, lengths=lengths))
    assert lost.today.tolist() == [100, 0, 200, 700, 0]
    assert lost.ahead.tolist() == [0, 0, 100, 200, 700]  # 24%, 40% and 52%
    assert lost.mean_pct == pytest.approx((33.5, 46.8))
    assert (lost.by_length, lost.left_out) == (True, 1)


def test_mains_are_counted_where_many_have_no_length(mains):
    lost = ageing.ageing_of(replace(mains, lengths=pd.Series({"A": 100})))
    assert (lost.by_length, lost.today.tolist()) == (False, [1, 0, 1, 1, 0])


def test_the_report_gives_the_length_of_each_class(town_run):
    # 27 of the 60 mains, each 200 m long, are of iron with a C of 60 to 82.
    assert "5.4 of the 12.0 km (45%) have lost 20% or more" in town_run.html
    assert "In 20 years (km)" in town_run.html
