"""Speed and memory, each as a ratio to a baseline from the same run.

Run `python -m benchmarks.speed` on an idle machine. docs/validation.md holds its figures.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fluids
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from benchmarks import planted
from benchmarks.startup import RELEASE, ROOT, unpack_release

TINY = ROOT / "data" / "campbell-1909" / "tests.csv"
REPEATS = 5

# A process of its own, so that its peak memory is that of one calibration.
CALIBRATE = """
import json, sys, time, psutil
from calib import calibrate
calibrate(sys.argv[1])  # a tiny file, so that the libraries' late imports are not timed
start = time.perf_counter()
calibrate(*sys.argv[2:])
seconds = time.perf_counter() - start
if sys.platform == "win32":
    peak = psutil.Process().memory_info().peak_wset
elif sys.platform == "linux":  # getrusage would report the parent's peak if that were higher
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    import resource
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak]))
"""


def write_utility(folder, tests, faulty=False):
    """Write five readings for each of `tests` mains in four cohorts, and their inventory."""
    rng = np.random.default_rng(1)
    pipes = planted.random_pipes(rng, tests, "c")
    age, kind = rng.integers(1, 90, tests), rng.integers(0, 4, tests)
    pipes["truth"] = 138 - np.array([0.7, 0.3, 0.05, 0])[kind] * age + rng.normal(0, 5, tests)
    sheet = planted.field_sheet(rng, pipes, "c", blunders=0.01).drop(columns="blunder")
    days = pd.date_range("2024-01-01", periods=300).strftime("%Y-%m-%d")
    sheet = sheet.assign(
        date=np.repeat(rng.choice(days, tests), 5), flow_lps=sheet["flow_m3s"] * 1e3
    )
    sheet = sheet.drop(columns=["flow_m3s", "diameter_m"]).round(2)
    if faulty:
        sheet = sheet.astype(object)
        faults = [("flow_lps", "see note"), ("pressure_up_psi", ""), ("length_m", -1)]
        for position, (column, value) in enumerate(faults):
            sheet.loc[10 * position + 2 :: 30, column] = value
    inventory = pipes[["pipe_id", "diameter_m"]].assign(
        material=np.array(["CI", "DI", "AC", "PVC"])[kind], install_year=2024 - age
    )
    paths = [folder / f"{name}-{tests}-{faulty}.csv" for name in ("tests", "pipes")]
    for table, path in zip((sheet, inventory), paths, strict=True):
        table.to_csv(path, index=False)
    return paths


def scripted_seconds_per_test(paths, count=400):
    """Time what an engineer would script: a loop of least squares over `fluids`.

    Levenberg-Marquardt is the quickest of scipy's methods here. Its default would flatter calib.
    """
    rows = pd.read_csv(paths[0], nrows=5 * count).merge(pd.read_csv(paths[1]))

    def colebrook(e_mm, velocity, diameter):
        reynolds = np.maximum(velocity * diameter / planted.VISCOSITY, 1)
        friction = [fluids.friction_factor(r, abs(e_mm) / 1000 / diameter) for r in reynolds]
        return np.array(friction) * velocity**2 / (2 * planted.G * diameter)

    def misfit(unknowns, law, velocity, diameter, length, loss):
        return unknowns[1] + length * law(unknowns[0], velocity, diameter) - loss

    start = time.perf_counter()
    for _, test in rows.groupby("pipe_id"):
        diameter, length = test["diameter_m"].iloc[0], test["length_m"].iloc[0]
        velocity = test["flow_lps"].to_numpy() / 1000 / planted.area(diameter)
        drop = test["pressure_up_psi"].to_numpy() - test["pressure_down_psi"].to_numpy()
        loss = drop * planted.PSI / (planted.DENSITY * planted.G)
        for law, guess in ((planted.hazen_williams, 120), (colebrook, 1), (planted.manning, 0.012)):
            least_squares(
                misfit, [guess, 0], args=(law, velocity, diameter, length, loss), method="lm"
            )
    return (time.perf_counter() - start) / count


def python(checkout, *arguments):
    call = [sys.executable, *map(str, arguments)]
    return subprocess.run(call, cwd=checkout, check=True, capture_output=True).stdout


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def calibration(paths, checkout=ROOT):
    """Return the time and the peak memory, in GB, of `calibrate()` on `paths`."""
    seconds, peak = json.loads(python(checkout, "-c", CALIBRATE, TINY, *paths))
    return seconds, peak / 1e9


def show(what, ours, baseline, unit, target):
    print(f"{what:<58}{ours:8.2f} /{baseline:8.2f} {unit:<3}= {ours / baseline:6.2f}  {target}")


def at_scale(folder):
    large, small = write_utility(folder, 200_000), write_utility(folder, 20_000)
    spoilt = write_utility(folder, 200_000, faulty=True)
    release = unpack_release(folder / "release")
    times, peaks = [], []
    # They take turns, so that a slow minute of the machine does not fall on one side of a ratio.
    for _ in range(REPEATS):
        runs = [*map(calibration, (large, small, spoilt)), calibration(large, release)]
        loop = 200_000 * scripted_seconds_per_test(small)
        times.append([*(run[0] for run in runs), loop, seconds_of(lambda: pd.read_csv(large[0]))])
        peaks.append([run[1] for run in runs])
    seconds, small_seconds, faulty, released, scripted, floor = np.min(times, axis=0)
    memory, small_memory, *_ = np.max(peaks, axis=0)
    show("A scripted loop (scaled up) / calibrate(), 1M readings", scripted, seconds, "s", ">= 200")
    show(f"calibrate() / the same at {RELEASE}", seconds, released, "s", "<= 1")
    show("calibrate() / pandas.read_csv of the tests file", seconds, floor, "s", "")
    show("Time, 1M / 100k readings", seconds, small_seconds, "s", "<= 12")
    show("Peak memory, 1M / 100k readings", memory, small_memory, "GB", "<= 12, and 1.5 GB")
    show("A fault in every tenth row / a clean file", faulty, seconds, "s", "<= 2")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        at_scale(Path(scratch))
