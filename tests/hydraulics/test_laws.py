import fluids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib.hydraulics import chezy, darcy, equivalents, hazen_williams, manning, section

velocities = st.floats(0.3, 6)
diameters = st.floats(0.05, 3)


def test_colebrook_agrees_with_fluids():
    for relative in [0, *np.geomspace(1e-8, 0.05, 25)]:
        reynolds = np.geomspace(4e3, 1e8, 40)
        expected = [fluids.friction.Clamond(r, relative) for r in reynolds]
        np.testing.assert_allclose(darcy.colebrook(reynolds, relative), expected, rtol=1e-9)


def test_friction_is_continuous_from_laminar_to_turbulent():
    friction = darcy.friction_factor(np.arange(1500.0, 4500), 0.001)
    assert friction[0] == pytest.approx(64 / 1500)
    assert np.abs(np.diff(friction)).max() < 1e-4


@pytest.mark.parametrize(
    ("law", "low", "high"), [(hazen_williams, 30, 160), (manning, 0.008, 0.03), (chezy, 20, 120)]
)
@given(velocity=velocities, diameter=diameters, share=st.floats(0, 1))
def test_a_law_and_its_inverse_round_trip(law, low, high, velocity, diameter, share):
    value = low + share * (high - low)
    slope = law.gradient(velocity, diameter, value)
    assert law.coefficient(slope, velocity, diameter) == pytest.approx(value, rel=1e-12)


@given(velocities, diameters, st.floats(0, 0.05))
def test_darcy_and_its_inverse_round_trip(velocity, diameter, relative):
    slope = darcy.gradient(velocity, diameter, relative * diameter, 1e-6)
    e = darcy.coefficient(slope, velocity, diameter, 1e-6)
    assert e == pytest.approx(relative * diameter, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("flow", "c"), [(5, 118.6), (20, 109.8), (50, 102.8), (100, 97.5)])
def test_one_wall_has_a_different_c_at_each_flow(flow, c):
    velocity = flow / 1000 / section.area(0.2)
    assert equivalents.c_of_roughness(1e-3, velocity, 0.2, 1.0034e-6) == pytest.approx(c, abs=0.06)


@pytest.mark.parametrize(
    ("depth", "flow"), [(np.nan, 274.59), (0.3, 137.30), (0.15, 37.61), (0.5628, 1.0757 * 274.59)]
)
def test_part_full_pipe(depth, flow):
    velocity = flow / 1000 / section.area(0.6, depth)
    n = manning.coefficient(0.002, velocity, section.hydraulic_diameter(0.6, depth))
    assert n == pytest.approx(0.013, rel=2e-4)
