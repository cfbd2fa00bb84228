"""The most economical diameter: the pipe's cost plus the present value of pumping through it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from calib.errors import SettingsError
from calib.hydraulics import GRAVITY, water
from calib.sizing.limits import check
from calib.sizing.pipe import solve_pipe

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve

USUAL_M_S = (0.5, 2.5)


@dataclass(frozen=True)
class SizeOption:
    """One candidate. Where the pipe ages, head loss and power are means over its years."""

    diameter_mm: float
    velocity_m_s: float
    head_loss_m: float
    final_head_loss_m: float  # in the last year, which the pump must still meet
    power_kw: float  # drawn while pumping, static head included
    pipe_cost: float
    pumping_cost: float  # present value
    present_cost: float
    best: bool
    warnings: tuple[str, ...]


def compare_sizes(
    costs: Mapping[float, float],
    *,
    flow_lps: float,
    length_m: float,
    energy_price: float,
    c: float | None = None,
    e_mm: float | None = None,
    n: float | None = None,
    cohort: "Curve | None" = None,
    efficiency: float = 0.75,
    years: int = 40,
    discount_rate: float = 0.04,
    hours_per_year: float = 8760,
    static_head_m: float = 0.0,
    k: float = 0.0,
) -> list[SizeOption]:
    """Cost each size, smallest first. `costs` maps a diameter in mm to its cost per metre.

    Energy is priced per kWh and paid at each year's end. A `cohort`'s pipe is laid new, and has
    each year the roughness that the curve expects at mid-year.

    >>> sizes = compare_sizes(
    ...     {500: 330, 600: 420, 700: 530}, flow_lps=300, length_m=5000, c=140, energy_price=0.12
    ... )
    >>> [(size.diameter_mm, round(size.present_cost, -3)) for size in sizes if size.best]
    [(600.0, 2697000.0)]
    """
    check(energy_price=energy_price, efficiency=efficiency, years=years)
    check(discount_rate=discount_rate, hours_per_year=hours_per_year, static_head_m=static_head_m)
    if years != int(years):
        raise SettingsError("The years must be a whole number.")
    if not costs:
        raise SettingsError("There are no sizes to compare.")
    if all(choice is None for choice in (c, e_mm, n, cohort)):
        raise SettingsError("Give a coefficient: C, e, n or a cohort.")

    year_ends = np.arange(1, years + 1)
    ages = (year_ends - 0.5).tolist() if cohort else [None]
    cost_per_kw = energy_price * hours_per_year / (1 + discount_rate) ** year_ends
    kw_per_m = water.density(water.DEFAULT_TEMPERATURE) * GRAVITY * flow_lps / 1e6 / efficiency
    duty: dict = {"length_m": length_m, "flow_lps": flow_lps, "k": k}
    wall: dict = {"c": c, "e_mm": e_mm, "n": n, "cohort": cohort}

    options = []
    for diameter_mm, cost_per_m in sorted(costs.items()):
        check(cost_per_m=cost_per_m)
        life = [solve_pipe(diameter_mm=diameter_mm, age_yr=age, **duty, **wall) for age in ages]
        losses = np.array([year.head_loss_m for year in life])
        # A main that falls by more than it loses needs no pump, and earns nothing.
        power = kw_per_m * np.maximum(losses + static_head_m, 0)
        pipe_cost, pumping_cost = float(cost_per_m * length_m), float(np.sum(power * cost_per_kw))
        option = SizeOption(
            diameter_mm=float(diameter_mm),
            velocity_m_s=life[0].velocity_m_s,
            head_loss_m=float(losses.mean()),
            final_head_loss_m=float(losses[-1]),
            power_kw=float(power.mean()),
            pipe_cost=pipe_cost,
            pumping_cost=pumping_cost,
            present_cost=pipe_cost + pumping_cost,
            best=False,
            warnings=tuple(dict.fromkeys(text for year in life for text in year.warnings)),
        )
        options.append(option)
    return _with_best(options)


def _with_best(options: list[SizeOption]) -> list[SizeOption]:
    cheapest = min(options, key=lambda option: option.present_cost)
    warnings = cheapest.warnings
    if len(options) > 1 and cheapest in (options[0], options[-1]):
        warnings += ("The best size is at the end of the list. One beyond it may cost less.",)
    if cheapest.velocity_m_s > USUAL_M_S[1]:
        warnings += (
            "The best size runs at an unusual velocity, over 2.5 m/s (8 ft/s). Surge and wear are "
            "not costed: check them, and the energy price and the hours.",
        )
    elif cheapest.velocity_m_s < USUAL_M_S[0]:
        warnings += (
            "The best size runs at an unusual velocity, under 0.5 m/s (1.6 ft/s). Sediment and "
            "stale water are not costed: check them, and the units of the flow and the costs.",
        )
    best = replace(cheapest, best=True, warnings=warnings)
    return [best if option is cheapest else option for option in options]
