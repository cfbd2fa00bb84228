"""Time and memory of runs through a model, each beside its baseline. All surveys are simulated.

python -m benchmarks.network_speed release|city|year
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.startup import RELEASE, ROOT, unpack_release
from benchmarks.town import Town, grid_city, wntr_model

CITY_SIDE = 105  # corners, for 15,000 pipes


def measured(*arguments: object, code: Path = ROOT) -> tuple[float, float]:
    """Return the seconds and the peak gigabytes of one command of the checkout `code`."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [code, code / "flows"]))}
    command = [sys.executable, "-P", "-m", "calib_flows", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - start, peak / 1e9


def surveyed(model: Path, tests: int, folder: Path) -> tuple[Path, Path, Path]:
    town = Town(model, folder, seed=0)
    sheet, pipes = (folder / f"{model.stem}-{name}.csv" for name in ("hydrants", "pipes"))
    town.sheet(town.plan(tests)).to_csv(sheet, index=False)
    town.pipes.astype({"install_year": int}).to_csv(pipes, index=False)
    return town.model, sheet, pipes


def run(model: Path, evidence: Path, pipes: Path) -> tuple[float, float]:
    out = evidence.with_suffix("")
    return measured("run", evidence, "--pipes", pipes, "--model", model, "--direct", "--out", out)


def release(folder: Path) -> dict[str, tuple[float, float]]:
    model, sheet, pipes = files = surveyed(wntr_model("ky4"), 120, folder)
    command = ["network", model, sheet, "--pipes", pipes, "--direct", "--out", folder / "groups"]
    return {
        f"calib network at {RELEASE}": measured(*command, code=unpack_release(folder / "release")),
        "calib network": measured(*command),
        "calib run": run(*files),
    }


def city(folder: Path) -> dict[str, tuple[float, float]]:
    large = surveyed(grid_city(folder / "city.inp", CITY_SIDE), 200, folder)
    return {
        "ky4, 120 tests": run(*surveyed(wntr_model("ky4"), 120, folder)),
        f"{len(pd.read_csv(large[2])):,} pipes, 200 tests": run(*large),
    }


def year(folder: Path) -> dict[str, tuple[float, float]]:
    """Fifty loggers, every 15 minutes. The year repeats one week, with new noise."""
    town = Town(wntr_model("ky4"), folder, seed=0, demand_sd=0.2)
    town.pipes.astype({"install_year": int}).to_csv(pipes := folder / "pipes.csv", index=False)
    nodes, zeros = town.logger_sites(50)
    week, figures = town.logged(nodes, range(168), zeros), {}
    for weeks in (1, 52):
        shifts = [pd.Timedelta(weeks=w, minutes=15 * q) for w, q in np.ndindex(weeks, 4)]
        rows = pd.concat(week.assign(timestamp=week["timestamp"] + shift) for shift in shifts)
        rows["pressure_m"] += town.random.normal(0, 0.03, len(rows))
        rows["level_m"] += town.random.normal(0, 0.005, len(rows))
        path = folder / f"{weeks}.csv"
        rows.sort_values("timestamp").round({"pressure_m": 3, "level_m": 3}).to_csv(
            path, index=False
        )
        figures[f"{len(rows):,} rows"] = run(town.model, path, pipes)
    return figures


if __name__ == "__main__":
    studies = {study.__name__: study for study in (release, city, year)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    with tempfile.TemporaryDirectory() as scratch:
        found = studies[parser.parse_args().study](Path(scratch))
    table = pd.DataFrame(found, ["seconds", "GB"]).T
    print(table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]).round(2).to_string())
