"""The flow or gauge spacing at which one static and one flowing reading give C to a precision.

The errors are those that the estimate of a test assumes. With the offset unknown, the loss is the
sum and difference of four gauge readings, and the meter's errors act on it with exponent 1.852.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from scipy.optimize import brentq

from calib.errors import SettingsError
from calib.hydraulics import darcy, water
from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.settings import Settings, load_settings
from calib.sizing.limits import check
from calib.sizing.pipe import PipeSolution, solve_pipe
from calib.vocabulary.columns import PITOT_FLOW_SD_PCT
from calib.vocabulary.uncertainty import Z95

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve

USUAL_PCT = 10.0
GAUGE_READINGS = 4
FAST_M_S = 3.0
LARGE_LOSS_M = 28.0  # 40 psi: all that a main at 60 psi can lose and keep 20


@dataclass(frozen=True)
class Plan:
    flow_lps: float
    length_m: float
    head_loss_m: float
    velocity_m_s: float
    warnings: tuple[str, ...]
    within_pct: float = USUAL_PCT


def plan_test(
    *,
    diameter_mm: float,
    c: float | None = None,
    cohort: "Curve | None" = None,
    age_yr: float | None = None,
    length_m: float | None = None,
    flow_lps: float | None = None,
    within_pct: float | None = None,
    pitot: bool = False,
    settings: Settings | Mapping | str | Path | None = None,
) -> Plan:
    """Return the least flow, or gauge spacing, at which C's 95% interval is ±`within_pct`.

    The instruments are those of `settings`. Raise SettingsError if the meter alone rules it out.
    By default it is 10, or where the meter rules that out, what it does allow: 15 with a pitot.

    >>> round(plan_test(diameter_mm=200, c=100, length_m=300).flow_lps)
    64
    """
    check(within_pct=within_pct, flow_lps=flow_lps)
    if (length_m is None) == (flow_lps is None):
        raise SettingsError("Give either the length or the flow: the plan finds the other.")
    if c is None and cohort is None:
        raise SettingsError("Give the C that you expect, or a cohort and an age.")
    settings = load_settings(settings)
    temperature = _setting(settings, "temperature_c")
    meter = _meter_error(settings, pitot)
    within_pct = within_pct or _attainable_pct(meter)
    loss = _loss_needed(within_pct, meter, _gauge_error(settings))
    main: dict = {"diameter_mm": diameter_mm, "c": c, "cohort": cohort, "age_yr": age_yr}
    if length_m is None:
        pipe = solve_pipe(length_m=1, flow_lps=flow_lps, temperature_c=temperature, **main)
        length_m = loss / pipe.head_loss_m
    else:
        pipe = solve_pipe(length_m=length_m, head_loss_m=loss, temperature_c=temperature, **main)
    if pipe.reynolds < darcy.TURBULENT_ABOVE:
        raise SettingsError(
            f"The flow would not be turbulent (Re {pipe.reynolds:.0f}), so the test would give no "
            f"C. Plan for at least {darcy.TURBULENT_ABOVE / pipe.reynolds:.2g} times the flow."
        )
    warnings = _warnings(pipe, length_m, loss)
    return Plan(pipe.flow_lps, length_m, loss, pipe.velocity_m_s, warnings, within_pct)


def _setting(settings: Settings, name: str) -> float:
    return settings.default(name) or 0.0


def _meter_error(settings: Settings, pitot: bool) -> float:
    """Return the relative standard deviation of loss that the flow's errors cause."""
    bias = _setting(settings, "flow_sd_pct")
    if pitot and "flow_sd_pct" not in settings.given_defaults:
        bias = PITOT_FLOW_SD_PCT
    return FLOW_EXPONENT * math.hypot(bias, _setting(settings, "flow_scatter_pct")) / 100


def _gauge_error(settings: Settings) -> float:
    """Return the standard deviation of loss, in m, that the gauges cause."""
    gauge = water.head(_setting(settings, "pressure_sd_pa"), _setting(settings, "temperature_c"))
    if gauge <= 0:
        raise SettingsError("With gauges that have no error any flow will do. Set pressure_sd.")
    return math.sqrt(GAUGE_READINGS) * float(gauge)


def _half_width_pct(error: float) -> float:
    """Return half the width of C's interval, over C, given the loss's relative error."""
    if Z95 * error >= 1:
        return math.inf
    high, low = ((1 + sign * Z95 * error) ** (-1 / FLOW_EXPONENT) for sign in (-1, 1))
    return 50 * (high - low)


def _attainable_pct(meter: float) -> float:
    """Close to the meter's own limit the loss needed is huge, so leave the gauges as much again."""
    limit = _half_width_pct(meter)
    return USUAL_PCT if limit < USUAL_PCT else 5.0 * math.ceil(min(math.sqrt(2) * limit, 100) / 5)


def _loss_needed(within_pct: float, meter: float, gauges: float) -> float:
    allowed = brentq(lambda error: _half_width_pct(error) - within_pct, 0, 0.999 / Z95)
    if allowed <= meter:
        raise SettingsError(
            f"The flow meter alone rules out ±{within_pct:g}%: whatever the flow or spacing, it "
            f"leaves C uncertain by ±{_half_width_pct(meter):.1f}%. Give a larger --within-pct, "
            "or use a better meter and set its flow_sd_pct under [defaults] in calib.toml."
        )
    return gauges / math.sqrt(allowed**2 - meter**2)


def _warnings(pipe: PipeSolution, length: float, loss: float) -> tuple[str, ...]:
    found = list(pipe.warnings)
    if pipe.velocity_m_s > FAST_M_S:
        found.append(
            "The velocity is over 3 m/s (10 ft/s), which may be more than the main can deliver. "
            "Space the gauges further apart, or use better ones."
        )
    if loss > LARGE_LOSS_M:
        found.append(
            "The loss is over 28 m (40 psi), which few mains can spare. Ask for less precision, "
            "or use a better meter or gauges."
        )
    if length > 5000:
        found.append("The gauges are over 5 km (3 mi) apart, with no take-off allowed between.")
    return tuple(found)
