"""The memory of the `calib run` process as simulated logger files grow, with Dask and without."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import planted

FILES = 40
# Only the command's own process counts: its workers could be on other machines.
MEASURED = """
import atexit, re, pathlib
from calib_flows.cli import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
main()
"""


def write_loggers(folder, readings):
    rng = np.random.default_rng(1)
    for number in range(FILES):
        velocity = rng.uniform(0.5, 2, readings // FILES)
        gradient = planted.hazen_williams(rng.normal(120, 8), velocity, 0.3)
        rows = {
            "pipe_id": f"P{number}",
            "diameter_mm": 300,
            "velocity_m_s": velocity.round(3),
            "gradient_m_km": (1000 * gradient * rng.normal(1, 0.02, len(velocity))).round(3),
        }
        pd.DataFrame(rows).to_csv(folder / f"{number}.csv", index=False)


def peak_megabytes(folder, *options):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", MEASURED, "run", folder, "--direct", "--out", out]
        done = subprocess.run([*command, *options], capture_output=True, check=True)
    return int(done.stdout.split()[-1]) / 1000


if __name__ == "__main__":
    print(f"{'readings':>10} {'plain, MB':>10} {'Dask, MB':>10}")
    for readings in (400_000, 4_000_000):
        with tempfile.TemporaryDirectory() as scratch:
            write_loggers(Path(scratch), readings)
            plain, spread = peak_megabytes(scratch), peak_megabytes(scratch, "--dask", "local")
        print(f"{readings:>10,} {plain:>10,.0f} {spread:>10,.0f}", flush=True)
