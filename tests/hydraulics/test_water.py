import iapws
import pytest

from calib.hydraulics import water


@pytest.mark.parametrize(
    ("temperature", "density", "viscosity"),
    [
        (1, 999.902, 1.73119),
        (5, 999.967, 1.51822),
        (10, 999.702, 1.30629),
        (15, 999.103, 1.13859),
        (20, 998.207, 1.00340),
        (30, 995.649, 0.80071),
        (40, 992.216, 0.65785),
        (60, 983.196, 0.47400),
    ],
)
def test_water_table(temperature, density, viscosity):
    assert water.density(temperature) == pytest.approx(density, rel=1e-4)
    assert water.viscosity(temperature) == pytest.approx(viscosity * 1e-6, rel=2e-3)


@pytest.mark.parametrize("temperature", [0.1, 7, 52, 80, 99])
def test_stated_accuracy_against_iapws(temperature):
    exact = iapws.IAPWS95(T=temperature + 273.15, P=0.101325)
    assert water.density(temperature) == pytest.approx(exact.rho, rel=2e-5)
    assert water.viscosity(temperature) == pytest.approx(exact.nu, rel=6e-4)
