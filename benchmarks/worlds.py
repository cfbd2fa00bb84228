"""Do a few tests, or one meter, give true intervals for the untested mains? On planted truth.

No world here lies on the centre of calib's prior for its material.
Run `python -m benchmarks.worlds`. docs/validation.md holds its figures.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import calib
from benchmarks import planted

SHORT, LONG = (2, 5), (7, 15)  # the loss between the gauges, in m, at a C of 120
OLD = 75  # years


class World(NamedTuple):
    material: str
    truth: Callable  # of age, diameter in m, and the main's own standard normal
    ages: tuple[int, int] = (5, 90)
    law: str = "c"


WORLDS = {
    "PVC, 144": World("pvc", lambda t, d, z: 144 + 3 * z, (2, 45)),
    "PVC, 137": World("pvc", lambda t, d, z: 137 + 3 * z, (2, 45)),
    "PVC, 114": World("pvc", lambda t, d, z: 114 + 3 * z, (2, 45)),
    "ductile, linear": World("ductile iron", lambda t, d, z: 141 - 0.4 * t + 4 * z, (2, 60)),
    "iron, linear": World("cast iron", lambda t, d, z: 130 - 0.6 * t + 7 * z),
    "iron, own growth of e": World(
        "cast iron", lambda t, d, z: 0.25 + 0.04 * t * np.exp(0.7 * z), law="e_mm"
    ),
    "iron, own linear rate": World(
        "cast iron", lambda t, d, z: np.maximum(135 - 0.55 * t * np.exp(0.3 * z), 25) + 2 * z[::-1]
    ),
    "iron, own exponential rate": World(
        "cast iron", lambda t, d, z: 45 + 80 * np.exp(-0.012 * t * np.exp(0.5 * z)) + 2 * z[::-1]
    ),
    "iron, own normal rate": World(
        "cast iron", lambda t, d, z: 130 - (0.5 + 0.15 * z) * t, (2, 100)
    ),
    "steel, by size": World("steel", lambda t, d, z: 112 + 60 * d - 0.3 * t + 5 * z),
    "lined iron, late failure": World(
        "lined cast iron", lambda t, d, z: 138 - 40 * (t / 90) ** 3 + 4 * z
    ),
    "no handbook value": World("wood stave", lambda t, d, z: 125 - 0.35 * t + 5 * z),
}
ROWS = [
    ("PVC, 144", 3, SHORT),
    ("PVC, 144", 8, SHORT),
    ("PVC, 137", 3, SHORT),
    ("PVC, 114", 8, SHORT),
    ("ductile, linear", 5, SHORT),
    *((world, 5, SHORT) for world in WORLDS if not world.startswith(("PVC", "ductile"))),
    *((world, 40, LONG) for world in WORLDS),
]


def mains(rng, world, count):
    """Return mains with their `truth`, their C at 1 m/s, and the median C of such mains."""
    age = rng.integers(world.ages[0], world.ages[1] + 1, count)
    diameter = rng.choice(planted.SIZES, count)
    truth, curve = (world.truth(age, diameter, z) for z in (rng.normal(0, 1, count), 0.0 * age))
    c = truth
    if world.law == "e_mm":
        c, curve = (
            planted.c_of(planted.colebrook(e, 1.0, diameter), 1.0, diameter) for e in (truth, curve)
        )
    return pd.DataFrame(
        {
            "pipe_id": [f"P{i}" for i in range(count)],
            **{"material": world.material, "diameter_m": diameter, "install_year": 2024 - age},
            **{"truth": truth, "c": c, "curve": curve},
        }
    )


def survey(rng, pipes, law, blunders=0.02, drop=LONG, **how):
    """Test each pipe once, with the gauges spaced for a `drop`, in m, at a C of 120."""
    velocity = rng.uniform(1.0, 1.8, len(pipes))
    gradient = planted.hazen_williams(120, velocity, pipes["diameter_m"])
    layout = pipes[["pipe_id", "diameter_m", "truth"]].assign(
        top_velocity=velocity, length_m=rng.uniform(*drop, len(pipes)) / gradient
    )
    sheet = planted.field_sheet(rng, layout, law, blunders=blunders, **how)
    return sheet.drop(columns="blunder").assign(date=planted.TEST_DAY)


def outcomes(world, tested, drop, surveys, meter=None, untested=100, seed=6, **settings):
    """Return every main of repeated surveys, with its true C. Each survey is a cohort of one run.

    With a `meter`, "named" or "unnamed", all of a survey's tests read 3% high, or all 3% low.
    """
    rng, sheets, inventories = np.random.default_rng(seed), [], []
    for number in range(surveys):
        pipes = mains(rng, world, tested + untested).assign(town=f"T{number}")
        pipes["pipe_id"] += f"-{number}"
        bias = planted.METER_SD * (-1) ** number if meter else None
        sheet = survey(rng, pipes.head(tested), world.law, drop=drop, meter_bias=bias)
        sheets.append(sheet.assign(meter_id=f"M{number}") if meter == "named" else sheet)
        inventories.append(pipes)
    pipes = pd.concat(inventories, ignore_index=True)
    result = calib.calibrate(
        pd.concat(sheets),
        pipes.drop(columns=["truth", "c", "curve"]),
        settings={"cohort_by": ["material", "town"], **settings},
    )
    return result.pipes.assign(true=pipes["c"], curve=pipes["curve"])


def figures(table):
    table = table.assign(
        under=table["true"] < table["c_low"],
        held=table["true"].between(table["c_low"], table["c_high"]),
    )
    rest = table[table["basis"] != "tested"]
    old = rest[rest["age_yr"] >= OLD]
    return {
        "true curve's RMSE": np.sqrt(((rest["curve"] - rest["true"]) ** 2).mean()),
        "RMSE": np.sqrt(((rest["c"] - rest["true"]) ** 2).mean()),
        "coverage": rest["held"].mean(),
        "width": (rest["c_high"] - rest["c_low"]).mean(),
        "oldest covered": old["held"].mean(),
        "oldest under": old["under"].mean(),
        "tested covered": table.loc[table["basis"] == "tested", "held"].mean(),
    }


def few_and_many(surveys):
    rows = {row[:2]: figures(outcomes(WORLDS[row[0]], *row[1:], surveys)) for row in ROWS}
    return pd.DataFrame(rows).T


def one_meter(surveys):
    rows = {
        (name, meter): figures(outcomes(WORLDS[name], 40, LONG, surveys, meter))
        for name in ("iron, linear", "ductile, linear", "PVC, 137")
        for meter in ("unnamed", "named")
    }
    return pd.DataFrame(rows).T


def advice(towns, seed=7):
    """Return the squared error of ln C, by length, left by ten advised tests and by random ones.

    Each town has 100 mains of each of three materials, and five tests to start from.
    """
    rng, rows = np.random.default_rng(seed), []
    kinds = [WORLDS[name] for name in ("iron, own linear rate", "ductile, linear", "PVC, 137")]
    for _ in range(towns):
        pipes = pd.concat([mains(rng, world, 100) for world in kinds], ignore_index=True)
        pipes = pipes.assign(pipe_id="P" + pipes.index.astype(str))
        pipes["length_m"] = rng.lognormal(5.5, 0.8, len(pipes)).clip(60, 3000)
        first = survey(rng, pipes.sample(5, random_state=rng), "c")
        before, start = _error_left(pipes, [first])
        asked = before.next_tests.merge(pipes[["pipe_id", "diameter_m", "truth"]])
        top = asked["flow_lps"] / 1000 / planted.area(asked["diameter_m"])
        layout = asked[["pipe_id", "diameter_m", "truth", "length_m"]].assign(top_velocity=top)
        sheets = {"10 advised": planted.field_sheet(rng, layout, "c").drop(columns="blunder")}
        for count in (10, 20, 40):
            sheets[f"{count} at random"] = survey(rng, pipes.sample(count, random_state=rng), "c")
        day = planted.TEST_DAY + pd.Timedelta(days=1)
        left = {n: _error_left(pipes, [first, s.assign(date=day)])[1] for n, s in sheets.items()}
        rows.append({"before": start, **left})
    totals = pd.DataFrame(rows).sum()
    return 100 * totals / totals["before"]


def _error_left(pipes, sheets):
    result = calib.calibrate(sheets, pipes.drop(columns=["truth", "c", "curve"]))
    return result, np.average(
        np.log(result.pipes["c"] / pipes["c"]) ** 2, weights=pipes["length_m"]
    )


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).to_string(float_format='{:.3f}'.format)}", flush=True)


if __name__ == "__main__":
    show("Untested mains, 60 surveys of each", few_and_many(60))
    show("One meter, 3% off in all of 40 tests; 30 surveys", one_meter(30))
    show("Squared error left, in % of that before; 20 towns", advice(20))
