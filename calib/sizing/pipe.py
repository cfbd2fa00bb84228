"""The energy equation for one pipe, h = S·L + K·V²/2g, solved for whatever is left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from calib.errors import SettingsError
from calib.hydraulics import darcy, equivalents, minor, section, water
from calib.hydraulics.equivalents import Equivalents
from calib.reference.fittings import total_k
from calib.sizing.limits import check
from calib.sizing.wall import CohortWall, Law, Wall, choose_wall

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve

SMALLEST_BORE, LARGEST_BORE = 1e-4, 100.0
SLOWEST, FASTEST = 1e-9, 1e3
ROUGHEST_CHARTED = 0.05  # e/D at the top of Moody's chart


@dataclass(frozen=True)
class PipeSolution:
    """One pipe at one flow. C, e, n, f and Chezy's coefficient all give its friction loss."""

    flow_lps: float
    diameter_mm: float
    head_loss_m: float
    friction_loss_m: float
    minor_loss_m: float
    equivalent_length_m: float  # of straight pipe, that loses what the fittings lose
    velocity_m_s: float
    reynolds: float
    darcy_f: float
    c: float
    e_mm: float  # NaN where the flow is not turbulent and e was not given
    n: float
    chezy: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Reach:
    """A pipe and its flow, in SI. An unknown is NaN, and so is the depth of a full pipe."""

    length: float
    bore: float
    flow: float
    depth: float
    k: float
    viscosity: float

    @property
    def velocity(self) -> float:
        return float(self.flow / section.area(self.bore, self.depth))

    @property
    def diameter(self) -> float:
        return float(section.hydraulic_diameter(self.bore, self.depth))

    @property
    def reynolds(self) -> float:
        return float(darcy.reynolds_number(self.velocity, self.diameter, self.viscosity))

    @property
    def minor_loss(self) -> float:
        return float(minor.loss(self.k, self.velocity))

    def gradient(self, law: Law) -> float:
        return float(law.gradient(self.velocity, self.diameter, self.viscosity))

    def head_loss(self, law: Law) -> float:
        return self.gradient(law) * self.length + self.minor_loss


def solve_pipe(
    *,
    length_m: float,
    flow_lps: float | None = None,
    diameter_mm: float | None = None,
    head_loss_m: float | None = None,
    c: float | None = None,
    e_mm: float | None = None,
    n: float | None = None,
    cohort: "Curve | None" = None,
    age_yr: float | None = None,
    conservative: bool = False,
    k: float = 0.0,
    fittings: str = "",
    temperature_c: float = water.DEFAULT_TEMPERATURE,
    depth_m: float | None = None,
    bore_mm: float | None = None,
    outside_diameter_mm: float | None = None,
    sdr: float | None = None,
    wall_mm: float | None = None,
) -> PipeSolution:
    """Solve for the one of flow, diameter, head loss and coefficient that is left out.

    The coefficient is `c`, `e_mm`, `n`, or a `cohort`'s curve at `age_yr`: its expected C, or its
    `c_design` if `conservative`. With `depth_m` the pipe runs part full, in uniform flow.
    The diameter is the bore. It may also be given as `bore_mm`, or as `outside_diameter_mm` with
    `sdr` or `wall_mm`; beside either, `diameter_mm` is only the pipe's nominal size.
    Raise SettingsError if the problem is ill-posed or has no solution.

    >>> round(solve_pipe(length_m=300, flow_lps=50, diameter_mm=200, c=100).head_loss_m, 3)
    6.257
    """
    diameter_mm, sizing = _bore(diameter_mm, bore_mm, outside_diameter_mm, sdr, wall_mm)
    check(length_m=length_m, flow_lps=flow_lps, diameter_mm=diameter_mm, head_loss_m=head_loss_m)
    check(k=k, temperature_c=temperature_c, depth_m=depth_m)
    wall = choose_wall(c, e_mm, n, cohort, age_yr, conservative)
    _require_one_unknown(
        {"flow": flow_lps, "diameter": diameter_mm, "head loss": head_loss_m, "coefficient": wall}
    )
    reach = _Reach(
        length=length_m,
        bore=(diameter_mm or math.nan) / 1000,
        flow=(flow_lps or math.nan) / 1000,
        depth=depth_m or math.nan,
        k=k + _fittings_k(fittings),
        viscosity=float(water.viscosity(temperature_c)),
    )
    head_loss = head_loss_m or math.nan
    if wall and diameter_mm is None:
        reach = _with_bore(reach, wall, head_loss)
    law = wall.at(reach.bore) if wall else None
    _require_room(reach, law)
    if law and flow_lps is None:
        reach = _with_flow(reach, law, head_loss)
    gradient = reach.gradient(law) if law else _gradient_left_by_fittings(reach, head_loss)
    cautions = wall.warnings(reach.bore, reach.velocity) if isinstance(wall, CohortWall) else []
    return _solution(reach, gradient, law, sizing + cautions)


def _bore(
    diameter: float | None,
    bore: float | None,
    outside: float | None,
    sdr: float | None,
    wall: float | None,
) -> tuple[float | None, list[str]]:
    """Return the inside diameter, and a warning if another that was given is set aside."""
    check(diameter_mm=outside, sdr=sdr, wall_mm=wall)
    if outside is None and (sdr, wall) != (None, None):
        raise SettingsError("An SDR or a wall needs the outside diameter: --outside-diameter.")
    if outside is not None and bore is None:
        if (sdr is None) == (wall is None):
            raise SettingsError("With an outside diameter, give either the SDR or the wall.")
        bore = outside - 2 * (outside / sdr if sdr else wall or 0)
        if bore <= 0:
            raise SettingsError("The wall leaves no bore. Check its unit.")
    if bore is None:
        return diameter, []
    if outside is not None and bore > outside:
        raise SettingsError("The bore is more than the outside diameter. Check both units.")
    unused = diameter is not None and not math.isclose(diameter, bore, rel_tol=1e-3)
    return bore, ["The bore is used, and the diameter is taken as a nominal size."] * unused


def _require_one_unknown(quantities: dict[str, object]) -> None:
    missing = [name for name, value in quantities.items() if value is None]
    if not missing:
        raise SettingsError(
            "Flow, diameter, head loss and a coefficient are all given, so there is nothing to "
            "solve for. Leave one out."
        )
    if len(missing) > 1:
        raise SettingsError(
            f"Too many unknowns: {', '.join(missing[:-1])} and {missing[-1]}. Give all but one of "
            "flow, diameter, head loss and a coefficient (C, e, n or a cohort)."
        )


def _fittings_k(fittings: str) -> float:
    try:
        return total_k(fittings)
    except ValueError as error:
        raise SettingsError(str(error)) from None


def _require_room(reach: _Reach, law: Law | None) -> None:
    if reach.depth > reach.bore * (1 + 1e-9):
        raise SettingsError("The depth is more than the diameter. Leave it out for a full pipe.")
    if law and law.symbol == "e" and law.value >= reach.diameter:
        raise SettingsError("The roughness e is as large as the waterway. Check both units.")


def _gradient_left_by_fittings(reach: _Reach, head_loss: float) -> float:
    if head_loss <= reach.minor_loss:
        raise SettingsError(
            f"No solution: the fittings alone lose {reach.minor_loss / head_loss:.0%} of the head "
            "loss given, which leaves none for the wall. Check K, the flow and the head loss."
        )
    return (head_loss - reach.minor_loss) / reach.length


def _with_flow(reach: _Reach, law: Law, head_loss: float) -> _Reach:
    area = section.area(reach.bore, reach.depth)
    flow = _root(
        lambda flow: replace(reach, flow=flow).head_loss(law) / head_loss,
        (SLOWEST * area, FASTEST * area),
        "No solution: no credible flow loses that head in this pipe. Check the values and units.",
    )
    return replace(reach, flow=flow)


def _with_bore(reach: _Reach, wall: Wall, head_loss: float) -> _Reach:
    roughness = wall.value if isinstance(wall, Law) and wall.symbol == "e" else 0
    smallest = float(np.nanmax([SMALLEST_BORE, roughness, reach.depth]))
    advice = "Check the values and units."
    if smallest == reach.depth:
        advice = "Check the depth: the pipe cannot be smaller than it."
    bore = _root(
        lambda bore: replace(reach, bore=bore).head_loss(wall.at(bore)) / head_loss,
        (smallest, LARGEST_BORE),
        f"No solution: no diameter carries that flow with that head loss. {advice}",
    )
    return replace(reach, bore=bore)


def _root(ratio: Callable[[float], float], bounds: tuple[float, float], failure: str) -> float:
    """Return where `ratio` is 1. In logarithms the laws are almost straight lines."""

    def miss(log_x: float) -> float:
        return math.log(ratio(math.exp(log_x)))

    low, high = map(math.log, bounds)
    if abs(miss(low)) < 1e-9:
        return bounds[0]
    if not miss(low) * miss(high) <= 0:
        raise SettingsError(failure)
    return math.exp(brentq(miss, low, high, xtol=1e-13))


def _solution(reach: _Reach, gradient: float, law: Law | None, cautions: list[str]) -> PipeSolution:
    same_loss = equivalents.of_gradient(gradient, reach.velocity, reach.diameter, reach.viscosity)
    if reach.reynolds < darcy.TURBULENT_ABOVE:
        same_loss = same_loss._replace(e=math.nan, smoother_than_smooth=False)
    if law:
        same_loss = same_loss._replace(**{law.symbol: law.value})
    return PipeSolution(
        flow_lps=reach.flow * 1000,
        diameter_mm=reach.bore * 1000,
        head_loss_m=gradient * reach.length + reach.minor_loss,
        friction_loss_m=gradient * reach.length,
        minor_loss_m=reach.minor_loss,
        equivalent_length_m=reach.minor_loss / gradient,
        velocity_m_s=reach.velocity,
        reynolds=reach.reynolds,
        darcy_f=float(same_loss.darcy_f),
        c=float(same_loss.c),
        e_mm=float(same_loss.e) * 1000,
        n=float(same_loss.n),
        chezy=float(same_loss.chezy),
        warnings=(*_range_warnings(reach, law, same_loss), *cautions),
    )


def _range_warnings(reach: _Reach, law: Law | None, same_loss: Equivalents) -> list[str]:
    empirical = law is None or law.symbol != "e"
    laminar = reach.reynolds < darcy.LAMINAR_BELOW
    turbulent = reach.reynolds >= darcy.TURBULENT_ABOVE
    regime = f"The flow is {'laminar' if laminar else 'transitional'} (Re {reach.reynolds:.0f})"
    checks = [
        (
            not turbulent and law is None,
            f"{regime}, not turbulent: it says nothing of e, and C and n hold for no other flow.",
        ),
        (
            not turbulent and law is not None and empirical,
            f"{regime}, and Hazen-Williams and Manning hold only for turbulent flow. "
            "Give e instead, so that Darcy-Weisbach is used.",
        ),
        (laminar and not empirical, f"{regime}: f is 64/Re, and the roughness plays no part."),
        (
            not laminar and not turbulent and not empirical,
            f"{regime}: f is interpolated between laminar and turbulent, and is uncertain.",
        ),
        (
            empirical and reach.diameter < 0.05,
            "The diameter is small: Hazen-Williams and Manning were made for over 50 mm (2 in).",
        ),
        (
            same_loss.smoother_than_smooth,
            "This is less loss than a perfectly smooth wall gives, so e is shown as 0.",
        ),
        (
            not empirical and same_loss.e > ROUGHEST_CHARTED * reach.diameter,
            "The roughness is over 5% of the diameter, beyond the range of Colebrook-White.",
        ),
        (reach.velocity > 10, "The velocity is over 10 m/s (33 ft/s). Check the units."),
    ]
    return [message for applies, message in checks if applies]
