"""Simulated field tests of pipes whose roughness is known. Nothing here uses calib's own code."""

import fluids
import numpy as np
import pandas as pd

G = 9.80665
PSI = 6894.757
DENSITY, VISCOSITY = 999.103, 1.13859e-6  # IAPWS-95 at 15 °C
GAUGE_SD = 0.5 * PSI / (DENSITY * G)  # m; like the other errors here, calib's default
OFFSET_SD, METER_SD, PITOT_SD, FLOW_SCATTER = 0.5, 0.03, 0.05, 0.01
SIZES = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
TEST_DAY = pd.Timestamp("2024-07-01")


def area(diameter):
    return np.pi * diameter**2 / 4


def hazen_williams(c, velocity, diameter):
    flow = velocity * area(diameter)
    return np.sign(flow) * 10.66683 * np.abs(flow) ** 1.852 / (c**1.852 * diameter**4.871)


def manning(n, velocity, diameter):
    return (velocity / fluids.V_Manning(Rh=diameter / 4, S=1.0, n=n)) ** 2


@np.vectorize
def colebrook(e_mm, velocity, diameter):
    if velocity == 0:
        return 0.0
    friction = fluids.friction_factor(velocity * diameter / VISCOSITY, e_mm / 1000 / diameter)
    return friction * velocity**2 / (2 * G * diameter)


def c_of(gradient, velocity, diameter):
    return (hazen_williams(1.0, velocity, diameter) / gradient) ** (1 / 1.852)


LAWS = {"c": hazen_williams, "e_mm": colebrook, "n": manning}


def random_pipes(rng, count, law):
    """Return mains with their `truth`, gauge spacing and the highest velocity of their test."""
    truth = {
        "c": rng.uniform(60, 145, count),
        "e_mm": np.exp(rng.uniform(np.log(0.05), np.log(5), count)),
        "n": rng.uniform(0.009, 0.018, count),
    }[law]
    diameter = rng.choice(SIZES, count)
    return pd.DataFrame(
        {
            "pipe_id": [f"P{i}" for i in range(count)],
            "truth": truth,
            "diameter_m": diameter,
            "length_m": (rng.uniform(1000, 2500, count) * diameter).round(),
            "top_velocity": rng.uniform(1.2, 2.2, count),
        }
    )


def field_sheet(
    rng, pipes, law, shares=(0, 0.4, 0.6, 0.8, 1), pitot=False, blunders=0.0, meter_bias=None
):
    """Return two-gauge readings at each of `shares` of the top flow, with surveyed elevations.

    `blunder` marks the rows where one gauge was misread by 10 psi; calib ignores that column.
    Each test has a meter of its own, unless all share one `meter_bias`.
    """
    rows = pipes.loc[pipes.index.repeat(len(shares))].reset_index(drop=True)

    def per_test(sd):
        return np.repeat(rng.normal(0, sd, len(pipes)), len(shares))

    velocity = rows["top_velocity"] * np.tile(shares, len(pipes))
    loss = rows["length_m"] * LAWS[law](rows["truth"], velocity, rows["diameter_m"])
    bias = per_test(PITOT_SD if pitot else METER_SD) if meter_bias is None else meter_bias
    flow = velocity * area(rows["diameter_m"]) * (1 + bias)
    flow *= 1 + rng.normal(0, FLOW_SCATTER, len(rows))
    fall = per_test(4.0)
    blunder = rng.random(len(rows)) < blunders
    slip = blunder * rng.choice([-10, 10], len(rows))
    down = 50 + rng.normal(0, 0.5, len(rows))
    up = 50 + (loss - fall) * DENSITY * G / PSI + rng.normal(0, 0.5, len(rows)) + slip
    sheet = rows.drop(columns=["truth", "top_velocity"]).assign(
        pressure_up_psi=up + 30,
        pressure_down_psi=down + 30,
        elevation_up_m=100 + fall + per_test(OFFSET_SD),
        elevation_down_m=100.0,
        blunder=blunder,
    )
    if not pitot:
        return sheet.assign(flow_m3s=flow)
    # The outlet is sized so that the pitot reads an ordinary pressure.
    inches = (rows["top_velocity"] * area(rows["diameter_m"]) * 15850.32 / 170) ** 0.5
    psi = (flow * 15850.32 / (29.84 * 0.9 * inches**2)) ** 2
    return sheet.assign(pitot_psi=psi, outlet_diameter_in=inches, outlet_coefficient=0.9)


def logger_days(rng, days, correlation=0.9, c=110.0):
    """Return 15-minute rows of one main, with lingering gauge errors and a few surges a day."""
    count, diameter, length = 96 * days, 0.3, 1500.0
    time = pd.date_range("2023-01-01", periods=count, freq="15min")
    velocity = 0.9 + 0.45 * np.sin(2 * np.pi * np.arange(count) / 96) + rng.normal(0, 0.01, count)
    surge = rng.random(count) < 0.02
    velocity = velocity * np.where(surge, 1.6, 1)
    error = rng.normal(0, GAUGE_SD * 2**0.5, count)
    for i in range(1, count):
        error[i] = correlation * error[i - 1] + (1 - correlation**2) ** 0.5 * error[i]
    head = length * hazen_williams(c, velocity, diameter) + error + surge * rng.uniform(2, 8, count)
    # Each day has a meter bias of its own, so that the days are independent trials.
    meter = 1 + np.repeat(rng.normal(0, 0.01, days), 96) + rng.normal(0, FLOW_SCATTER, count)
    return pd.DataFrame(
        {
            **{"pipe_id": "trunk", "diameter_m": diameter, "length_m": length, "timestamp": time},
            **{"flow_m3s": velocity * area(diameter) * meter, "flow_sd_pct": 1.0},
            "pressure_up_kpa": 400 + (head - 3) * DENSITY * G / 1000,
            "pressure_down_kpa": 400.0,
            "surge": surge,
        }
    )
