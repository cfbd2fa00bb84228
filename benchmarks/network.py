"""Plant a truth in a model, simulate surveys of it, and see what one run finds.

    python -m benchmarks.network STUDY [MODEL.inp] [--towns 5] [--demand-sd-pct 20]

With no model it takes ky4, which ships with wntr.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from benchmarks.town import GAUGE_SD, Town, wntr_model
from calib.vocabulary.units import PSI

TESTS, LOGGERS = 120, 20


def run(town: Town, *evidence: pd.DataFrame) -> calib.Result:
    return calib.calibrate(list(evidence), town.pipes, model=town.model, units="si")


def hydrants(town: Town, tests: int = TESTS) -> dict[str, float]:
    """A sound town."""
    result = run(town, town.sheet(town.plan(tests)))
    return {
        **town.score(result.pipes),
        "held-out drops, median error %": town.error_of_drops(result.pipes, town.plan(tests // 2)),
        "tests left out": (~result.residuals["used"]).sum(),
        "restrictions": len(result.restrictions),
    }


def shut_a_pipe(town: Town, plan: pd.DataFrame) -> str:
    """Shut a pipe that moves three of the tests by 4 standard deviations, and cuts nothing off."""
    sound = town.true_readings(plan)
    drop = sound[:, 0] - sound[:, 1]
    for pipe in town.random.permutation(town.truth.index):
        town.shut(pipe)
        read = town.true_readings(plan)
        moved = np.abs(read[:, 0] - read[:, 1] - drop) > 4 * np.hypot(
            2**0.5 * GAUGE_SD, 0.06 * drop
        )
        if (moved & (read[:, 2] > 0)).sum() >= 3 and read[:, 0].min() > 0:
            return str(pipe)
    raise ValueError("No pipe matters that much")


def naming(restrictions: pd.DataFrame, pipe: str) -> dict[str, float]:
    named = (restrictions["link_id"] + ";" + restrictions["alternatives"]).str.strip(";")
    links = [link for text in named for link in text.split(";")]
    return {"named": pipe in links, "among": len(links), "restrictions": len(restrictions)}


def valves(town: Town, tests: int = TESTS) -> dict[str, float]:
    plan = town.plan(tests)
    pipe = shut_a_pipe(town, plan)
    result = run(town, town.sheet(plan))
    return naming(result.restrictions, pipe) | town.score(result.pipes)


def loggers(town: Town) -> dict[str, float]:
    """A week of records from a sound town."""
    nodes, zeros = town.logger_sites(LOGGERS)
    result = run(town, town.logged(nodes, range(168), zeros))
    return town.score(result.pipes) | {"restrictions": len(result.restrictions)}


def next_tests(town: Town, first: int = 10, draws: int = 3) -> dict[str, float]:
    """After a few tests at random: ten as advised, or twenty or forty more at random."""
    start = town.sheet(town.plan(first))
    before = run(town, start)
    advised = before.next_tests[["flow_node", "gauge_node", "flow_lps"]].assign(model_time="12:00")
    plans = {"10 advised": lambda: advised, "20 at random": lambda: town.plan(20)}
    plans["40 at random"] = lambda: town.plan(40)
    figures = {"least pressure, psi": town.true_readings(advised)[:, 1:].min() / PSI}
    for name, plan in plans.items():
        sheets = (town.sheet(plan()).assign(test_id=None) for _ in range(draws))
        after = [run(town, start, sheet).pipes for sheet in sheets]
        doubt, error = np.mean([town.doubt(pipes) for pipes in after], axis=0)
        figures[f"{name}: doubt, %"] = 100 * doubt / town.doubt(before.pipes)[0]
        figures[f"{name}: squared error, %"] = 100 * error / town.doubt(before.pipes)[1]
    return figures


STUDIES = {study.__name__: study for study in (hydrants, valves, loggers, next_tests)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("model", nargs="?", type=Path, default=wntr_model("ky4"))
    parser.add_argument("--towns", type=int, default=5)
    parser.add_argument("--demand-sd-pct", type=float, default=0)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        figures = pd.DataFrame(
            STUDIES[asked.study](Town(asked.model, Path(folder), seed, asked.demand_sd_pct / 100))
            for seed in range(asked.towns)
        ).astype(float)
    print(figures.agg(["mean", "min", "max"]).T.round(2).to_string())


if __name__ == "__main__":
    main()
