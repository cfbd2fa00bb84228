import math
import re

import pytest
from fluids.friction import Clamond
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from calib.errors import SettingsError
from calib.sizing.pipe import solve_pipe

FOOT, GPM = 0.3048, 0.0630902
MAIN = {"length_m": 300, "diameter_mm": 200, "flow_lps": 50, "temperature_c": 20}


def test_the_lectures_copper_pipe():
    head = 30_000 / 9800 + 0.9
    pipe = solve_pipe(
        length_m=91.9, diameter_mm=40, head_loss_m=head, e_mm=0.0015, temperature_c=10
    )
    assert (pipe.velocity_m_s, pipe.flow_lps) == approx((1.229, 1.545), abs=0.001)
    assert pipe.darcy_f == approx(0.0224, abs=0.00005)
    assert pipe.warnings == ()


@pytest.mark.parametrize(("fittings", "flow"), [("exit", 0.0305), ("exit; entrance", 0.0297)])
def test_the_lectures_siphon(fittings, flow):
    tube = {"length_m": 1.56, "diameter_mm": 6, "e_mm": 0.0015, "temperature_c": 20}
    assert solve_pipe(**tube, head_loss_m=0.6, fittings=fittings).flow_lps == approx(flow, abs=5e-5)


@pytest.mark.parametrize(("k", "flow"), [(1, 0.0294), (1.5, 0.0288)])
def test_the_siphon_with_the_lectures_fixed_friction_factor(k, flow):
    n = math.sqrt(0.038 / (8 * 9.80665)) * (0.006 / 4) ** (1 / 6)  # Manning holds f constant
    tube = solve_pipe(length_m=1.56, diameter_mm=6, n=n, head_loss_m=0.6, k=k)
    assert (tube.flow_lps, tube.darcy_f) == approx((flow, 0.038), abs=5e-5)


@pytest.mark.parametrize(
    ("gpm", "inches", "feet", "c", "loss_ft"),
    [
        (500, 6, 1000, 150, 15.76),
        (500, 6, 1000, 100, 33.40),
        (200, 4, 500, 150, 10.41),
        (200, 4, 500, 120, 15.73),
        (1000, 12, 1000, 130, 2.535),
        (1000, 12, 1000, 80, 6.229),
    ],
)
def test_the_articles_examples(gpm, inches, feet, c, loss_ft):
    pipe = solve_pipe(length_m=feet * FOOT, flow_lps=gpm * GPM, diameter_mm=inches * 25.4, c=c)
    assert pipe.head_loss_m / FOOT == approx(loss_ft, rel=5e-4)


@pytest.mark.parametrize(
    ("depth", "flow"),
    [(None, 274.59), (0.6, 274.59), (0.3, 137.30), (0.15, 37.61), (0.938 * 0.6, 1.0757 * 274.59)],
)
def test_a_part_full_pipe(depth, flow):
    sewer = solve_pipe(length_m=1000, diameter_mm=600, head_loss_m=2, n=0.013, depth_m=depth)
    assert sewer.flow_lps == approx(flow, rel=2e-4)


@pytest.mark.parametrize(("feet", "ft_s"), [(1.5, 3), (4, 6), (9, 9)])
def test_acppas_equivalent_lengths(feet, ft_s):
    k, two_g = 2.5, 64.4
    flow = ft_s * math.pi / 4 * feet**2 * FOOT**3 * 1000
    main = {"length_m": 1000, "diameter_mm": feet * 304.8, "flow_lps": flow, "k": k}
    f = Clamond(ft_s * feet * FOOT**2 / 1.13859e-6, 0.15 / (feet * 304.8))
    for wall, expected in [
        ({"c": 140}, 0.331 * k * ft_s**0.148 * feet**1.167 * 140**1.852 / two_g),
        ({"e_mm": 0.15}, k * feet / f),
        ({"n": 0.011}, 0.348 * k * feet**1.333 / (two_g * 0.011**2)),
    ]:
        assert solve_pipe(**main, **wall).equivalent_length_m / FOOT == approx(expected, rel=0.003)


def test_the_coefficients_of_a_known_loss_allow_for_the_fittings():
    pipe = solve_pipe(**MAIN, head_loss_m=6.90225, k=4.6, fittings="gate_valve:2")
    found = pipe.c, pipe.e_mm, pipe.n, pipe.darcy_f, pipe.friction_loss_m
    assert found == approx((100, 1.189, 0.012315, 0.032296, 6.25651), rel=5e-4)


def test_laminar_flow_follows_hagen_and_poiseuille():
    tube = solve_pipe(length_m=10, diameter_mm=10, flow_lps=0.005, e_mm=0.1, temperature_c=20)
    expected = 128 * 1.0034e-6 * 10 * 5e-6 / (math.pi * 9.80665 * 0.01**4)
    assert tube.head_loss_m == approx(expected, rel=0.002)
    assert tube.e_mm == approx(0.1)


def test_a_laminar_loss_says_nothing_of_the_roughness():
    assert math.isnan(solve_pipe(length_m=10, diameter_mm=10, flow_lps=0.005, head_loss_m=1).e_mm)


@given(
    wall=st.one_of(
        st.tuples(st.just("c"), st.floats(40, 160)),
        st.tuples(st.just("e_mm"), st.floats(0, 2)),
        st.tuples(st.just("n"), st.floats(0.008, 0.03)),
    ),
    diameter=st.floats(20, 3000),
    speed=st.floats(0.01, 6),
    length=st.floats(1, 50_000),
    k=st.floats(0, 30),
    fullness=st.none() | st.floats(0.2, 1),
)
def test_each_unknown_gives_the_others_back(wall, diameter, speed, length, k, fullness):
    depth = fullness and fullness * diameter / 1000
    fixed = {"length_m": length, "k": k, "depth_m": depth}
    known = {"diameter_mm": diameter, "flow_lps": speed * diameter**2 / 1273, wall[0]: wall[1]}
    forward = solve_pipe(**fixed, **known)
    known["head_loss_m"] = forward.head_loss_m
    assume(forward.head_loss_m > 1e-9)
    for unknown, value in known.items():
        if unknown != "e_mm" or forward.reynolds > 4000:
            others = {name: known[name] for name in known if name != unknown}
            assert getattr(solve_pipe(**fixed, **others), unknown) == approx(value, 1e-6, 1e-7)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"c": 120, "flow_lps": 0.1}, "laminar .* only for turbulent"),
        ({"n": 0.012, "flow_lps": 0.5}, "transitional .* only for turbulent"),
        ({"e_mm": 1, "flow_lps": 0.1}, "64/Re"),
        ({"e_mm": 1, "flow_lps": 0.5}, "interpolated"),
        ({"c": 120, "diameter_mm": 25, "flow_lps": 1}, "over 50 mm"),
        ({"head_loss_m": 2.5}, "smooth wall"),
        ({"e_mm": 20}, "over 5% of the diameter"),
        ({"c": 120, "flow_lps": 500}, "over 10 m/s"),
    ],
)
def test_a_law_outside_its_range_gets_one_warning(change, warning):
    (message,) = solve_pipe(**MAIN | change).warnings
    assert re.search(warning, message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": 100, "head_loss_m": 5}, "Leave one out"),
        ({}, "Too many unknowns: head loss and coefficient"),
        ({"c": 100, "n": 0.01}, "not C and n"),
        ({"c": 100, "age_yr": 10}, "needs a cohort"),
        ({"c": 100, "fittings": "gate_vlave"}, "Did you mean gate_valve"),
        ({"head_loss_m": 0.5, "k": 5}, "fittings alone lose 129%"),
        ({"c": 100, "depth_m": 0.3}, "more than the diameter"),
        ({"e_mm": 260}, "as large as the waterway"),
        ({"c": 100, "diameter_mm": None, "head_loss_m": 9, "depth_m": 1}, "Check the depth"),
        ({"c": 100, "flow_lps": None, "head_loss_m": 1e8}, "No solution"),
        ({"c": 100, "flow_lps": 0}, "flow must be above zero"),
        ({"c": math.nan}, "C must be"),
        ({"c": 100, "k": -1}, "K must be"),
    ],
)
def test_a_wrong_problem_is_explained(change, message):
    with pytest.raises(SettingsError, match=message):
        solve_pipe(**MAIN | change)
