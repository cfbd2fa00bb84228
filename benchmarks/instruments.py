"""Are the intervals true when a sheet says nothing of its instruments? On planted truth.

Run `python -m benchmarks.instruments`. docs/validation.md holds its figures.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import calib
from benchmarks import planted
from benchmarks.study import covers

PASCALS = {"psi": planted.PSI, "kpa": 1e3, "bar": 1e5}
PSI_OF_HEAD = planted.PSI / (planted.DENSITY * planted.G)
STATIC_AND_ONE = (0, 1)


@dataclass(frozen=True)
class World:
    """A survey of ductile iron, at 141 - 0.4 t and 4 about that, unless the mains are `unlined`."""

    gauges: tuple[float, ...] = (0.5,)  # psi; the tests take them in turn
    shares: tuple[float, ...] = (0, 0.5, 0.75, 1)  # of the highest flow
    tests: int = 40
    unit: str = "psi"
    step: float = 0.0  # to which a gauge is read, in `unit`
    stated: float | None = None  # psi
    named: bool = False
    blunders: float = 0.0
    flow_scatter: float = planted.FLOW_SCATTER
    pitot: bool = False
    unlined: bool = False  # Colebrook-White, and each main ages at its own rate
    subtracted: bool = False  # the sheet gives only the loss, worked out from the gauges


WORLDS = {
    "0.5 psi gauges, four readings": World(),
    "0.5 psi, static and one flow": World(shares=STATIC_AND_ONE),
    "1.5 psi, four readings": World((1.5,)),
    "1.5 psi, static and one flow": World((1.5,), STATIC_AND_ONE),
    "0.5 psi read to 2 psi, static and one flow": World(shares=STATIC_AND_ONE, step=2),
    "0.05 psi, four readings": World((0.05,)),
    "0.05 psi, static and one flow": World((0.05,), STATIC_AND_ONE),
    "1.5 psi, five tests": World((1.5,), tests=5),
    "1.5 psi, five tests, static and one flow": World((1.5,), STATIC_AND_ONE, tests=5),
    "1.5 psi, stated as 0.5": World((1.5,), stated=0.5),
    "1.5 and 0.05 psi, with gauge_id": World((1.5, 0.05), named=True),
    "1.5 and 0.05 psi, without": World((1.5, 0.05)),
    "1.5 psi in one test of eight, else 0.05": World((1.5, *[0.05] * 7)),
    "0.5 psi, 3% blunders": World(blunders=0.03),
    "0.5 psi, 3% blunders, three readings": World(shares=(0, 0.6, 1), blunders=0.03),
    "1.5 psi, 3% blunders": World((1.5,), blunders=0.03),
    "0.05 psi, pitots that scatter by 4%": World((0.05,), flow_scatter=0.04, pitot=True),
    "0.5 psi read to 20 kPa, static and one flow": World((0.5,), STATIC_AND_ONE, 40, "kpa", 20),
    "1 psi read to 0.1 bar": World((1.0,), unit="bar", step=0.1),
    "Unlined iron, 0.05 psi": World((0.05,), unlined=True),
    "Unlined iron, 0.5 psi, static and one flow": World(shares=STATIC_AND_ONE, unlined=True),
    "Unlined iron, 1.5 psi, static and one flow": World((1.5,), STATIC_AND_ONE, unlined=True),
    "One head loss, from 0.5 psi gauges": World(shares=(1,), subtracted=True),
    "Three head losses, from 0.5 psi gauges": World(shares=(0.5, 0.75, 1), subtracted=True),
}


def mains(rng, count, unlined=False):
    """Return an inventory, with each main's `truth` under its law and its `c` at 1 m/s."""
    age, diameter = rng.integers(2, 61, count), rng.choice(planted.SIZES[1:5], count)
    truth = c = 141 - 0.4 * age + rng.normal(0, 4, count)
    if unlined:
        age = age + 30
        truth = 0.2 + 0.06 * age * np.exp(rng.normal(0, 0.6, count))
        c = planted.c_of(planted.colebrook(truth, 1.0, diameter), 1.0, diameter)
    return pd.DataFrame(
        {
            "pipe_id": [f"P{i}" for i in range(count)],
            "material": "cast iron" if unlined else "ductile iron",
            **{"diameter_m": diameter, "install_year": 2024 - age, "truth": truth, "c": c},
        }
    )


def field_sheet(rng, pipes, world):
    """Return the readings of reaches of 150 to 600 m. calib ignores `true_sd` and `blunder`."""
    count, each = len(pipes), len(world.shares)

    def per_test(values):
        return np.repeat(np.asarray(values), each)

    diameter, length = per_test(pipes["diameter_m"]), per_test(rng.uniform(150, 600, count).round())
    velocity = per_test(rng.uniform(0.9, 2, count)) * np.tile(world.shares, count)
    law = planted.colebrook if world.unlined else planted.hazen_williams
    loss = length * law(per_test(pipes["truth"]), velocity, diameter)
    bias = per_test(rng.normal(0, planted.PITOT_SD if world.pitot else planted.METER_SD, count))
    flow = velocity * planted.area(diameter) * (1 + bias)
    flow *= 1 + rng.normal(0, world.flow_scatter, len(flow))

    gauge = per_test(np.arange(count) % len(world.gauges))
    error = np.array(world.gauges)[gauge]
    blunder = rng.random(len(flow)) < world.blunders
    fall = 0 if world.subtracted else per_test(rng.normal(0, 5, count))
    level = per_test(rng.uniform(55, 90, count)) - 4 * velocity**2
    up = level + rng.normal(0, error) + blunder * rng.choice([-10, 10], len(flow))
    down = level + fall - loss / PSI_OF_HEAD + rng.normal(0, error) + 30
    sheet = pd.DataFrame(
        {"pipe_id": per_test(pipes["pipe_id"]), "date": planted.TEST_DAY, "length_m": length}
    ).assign(true_sd=error, blunder=blunder)
    if world.subtracted:
        sheet["head_loss_m"] = (up + 30 - down) * PSI_OF_HEAD
    else:
        for end, psi in (("up", up + 30), ("down", down)):
            value = psi * planted.PSI / PASCALS[world.unit]
            step = world.step or 1e-4
            sheet[f"pressure_{end}_{world.unit}"] = (np.round(value / step) * step).round(4)
    if world.pitot:
        inches = np.sqrt(1.5 * planted.area(diameter) * 15850.32 / 170)
        psi = (flow * 15850.32 / (29.84 * 0.9 * inches**2)) ** 2
        sheet = sheet.assign(pitot_psi=psi, outlet_diameter_in=inches, outlet_coefficient=0.9)
    else:
        sheet["flow_m3s"] = flow
    if world.named:
        sheet["gauge_id"] = [f"G{number + 1}" for number in gauge]
    return sheet if world.stated is None else sheet.assign(pressure_sd_psi=world.stated)


def told(sheet, world):
    """Return the sheet with its true errors stated."""
    rounding = world.step * PASCALS[world.unit] / planted.PSI / 12**0.5
    error = np.hypot(sheet["true_sd"], rounding)
    if world.subtracted:
        return sheet.assign(head_loss_sd_m=error * 2**0.5 * PSI_OF_HEAD)
    return sheet.assign(pressure_sd_psi=error, flow_scatter_pct=100 * world.flow_scatter)


def true_c(tests, pipes, world):
    """Return each tested main's C at the velocity of its test."""
    own = pipes.set_index("pipe_id").loc[tests["pipe_id"]].reset_index()
    if not world.unlined:
        return own["c"]
    velocity = tests["velocity_m_s"].fillna(1.0)
    gradient = planted.colebrook(own["truth"], velocity, own["diameter_m"])
    return planted.c_of(gradient, velocity, own["diameter_m"])


def survey(rng, world, untested=200):
    pipes = mains(rng, world.tests + untested, world.unlined)
    sheet = field_sheet(rng, pipes.head(world.tests), world)
    inventory = pipes.drop(columns=["truth", "c"])
    ours, best = (calib.calibrate(rows, inventory) for rows in (sheet, told(sheet, world)))
    rest = slice(world.tests, None)
    flagged = ours.readings["flags"].str.contains("outlier")
    return {
        "tests covered": covers(ours.tests, true_c(ours.tests, pipes, world)).mean(),
        "width / told": (ours.tests["c_sd"] / best.tests["c_sd"]).median(),
        "untested RMSE": ((ours.pipes["c"] - pipes["c"])[rest] ** 2).mean(),
        "RMSE, told": ((best.pipes["c"] - pipes["c"])[rest] ** 2).mean(),
        "untested covered": covers(ours.pipes[rest], pipes["c"][rest]).mean(),
        "blunders": sheet["blunder"].sum(),
        "found": (flagged & sheet["blunder"]).sum(),
        "falsely": (flagged & ~sheet["blunder"]).sum(),
    }


def study(world, surveys, seed=6):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([survey(rng, world) for _ in range(surveys)])
    figures = table.mean()
    figures[["untested RMSE", "RMSE, told"]] **= 0.5
    counts = ["blunders", "found", "falsely"]
    figures[counts] = table[counts].sum()
    return figures


def main(surveys=12):
    figures = {
        name: study(world, surveys * (1 if world.tests > 10 else 3))
        for name, world in WORLDS.items()
    }
    print(f"Unknown instruments, {surveys} surveys of 40 tests or {3 * surveys} of 5")
    print(pd.DataFrame(figures).T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
