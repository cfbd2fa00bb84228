"""How long the sample takes, directly and through Prefect, as a share of release 0.1.0's time.

Both versions calibrate that release's sample files, in turn and with this environment's libraries.
"""

import argparse
import io
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parent.parent
RELEASE = "7a6579c"
PACKAGES = ("calib", "flows")


def unpack_release(folder):
    command = ["git", "archive", "--format=zip", RELEASE, *PACKAGES, "data/sample"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def seconds(code, sample, home, *options):
    """Time one `calib run` of the checkout `code`, into an empty folder."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [code, code / "flows"]))
    environment["PREFECT_HOME"] = str(home)
    command = [sys.executable, "-P", "-m", "calib_flows", "run", sample / "tests.csv"]
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        subprocess.run(
            [*command, "--pipes", sample / "pipes.csv", *options],
            cwd=out,
            env=environment,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return time.perf_counter() - start


def completed_tasks(home):
    """Return the names of the tasks that Prefect has on record as completed, and how often."""
    query = "SELECT name FROM task_run WHERE state_type = 'COMPLETED' ORDER BY start_time"
    counts = defaultdict(int)
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        for (name,) in database.execute(query):
            counts[name.rpartition("-")[0]] += 1
    return counts


def main(rounds):
    with tempfile.TemporaryDirectory() as scratch:
        versions = {"release": unpack_release(Path(scratch, "release")), "now": ROOT}
        sample = versions["release"] / "data" / "sample"
        homes = {name: [Path(scratch, f"{name}-{n}") for n in range(rounds)] for name in versions}
        for name, code in versions.items():
            seconds(code, sample, homes[name][0], "--direct")  # compiles, and fills the cache
        # A first run makes Prefect's database, so each of those rounds has a home of its own.
        ways = {
            "--direct": (["--direct"], [0] * rounds),
            "Prefect, new database": ([], range(rounds)),
            "Prefect": ([], [0] * rounds),
        }
        print(f"{'':22} {RELEASE + ', s':>11} {'now, s':>8} {'ratio':>6}")
        for way, (options, numbers) in ways.items():
            pairs = [
                [seconds(code, sample, homes[name][n], *options) for name, code in versions.items()]
                for n in numbers
            ]
            before, now = map(median, zip(*pairs, strict=True))
            print(f"{way:22} {before:11.1f} {now:8.1f} {now / before:6.2f}", flush=True)
        for name, (home, *_) in homes.items():
            tasks = ", ".join(f"{task} ({n})" for task, n in completed_tasks(home).items())
            print(f"Tasks completed in {rounds + 1} runs, {name}: {tasks}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="of each, to take the median of")
    main(parser.parse_args().rounds)
