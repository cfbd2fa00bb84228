"""Calibrate a logged district from its first day, and let the engine judge the other days.

    python -m benchmarks.district MODEL.inp loggers.csv

The records are long and hourly, with `timestamp`, `node` and `pressure_m`, from the model's hour 0.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from epanet_plus import EpanetAPI

PRESSURE = 11  # the engine's code for it


def simulated(model: Path, nodes: list[str], scratch: Path) -> pd.Series:
    """Return pressures by hour and node from the engine alone, past all of calib."""
    engine = EpanetAPI(use_project=True, ignore_error_codes=[2, 3, 4, 5, 6])
    engine.createproject()
    engine.open(str(model), str(scratch / "engine.rpt"), "")
    places = {node: engine.getnodeindex(node) for node in nodes}
    engine.openH()
    engine.initH(0)
    found, step = {}, 1
    while step:
        hour = engine.runH() / 3600
        found |= {(hour, node): engine.getnodevalue(at, PRESSURE) for node, at in places.items()}
        step = engine.nextH()
    engine.closeH()
    engine.deleteproject()
    return pd.Series(found)


def study(model: Path, loggers: Path, scratch: Path) -> dict[str, float]:
    records = pd.read_csv(loggers, parse_dates=["timestamp"], dtype={"node": str})
    hour = (records["timestamp"] - records["timestamp"].min()) / pd.Timedelta(hours=1)
    records[hour < 24].to_csv(scratch / "first-day.csv", index=False)
    command = ["run", scratch / "first-day.csv", "--model", model, "--out", scratch / "out"]
    subprocess.run(
        [sys.executable, "-m", "calib_flows", *command, "--direct"], check=True, capture_output=True
    )
    out = scratch / "out" / "latest"
    later = records.set_index([hour, "node"])["pressure_m"][(hour >= 24).to_numpy()]
    published = next(
        path for path in (out / "as-found.inp", out / "calibrated.inp") if path.exists()
    )
    nodes, c = list(records["node"].unique()), pd.read_csv(out / "pipes.csv")["c"]
    before, after = (
        ((simulated(path, nodes, scratch).reindex(later.index) - later) ** 2).mean(skipna=False)
        for path in (model, published)
    )
    return {
        "mean squared error as given, m²": before,
        "as published, m²": after,
        "pipes with a C of 45 to 165, %": 100 * c.between(45, 165).mean(),
        "lowest C": c.min(),
        "highest C": c.max(),
        "restrictions": len(pd.read_csv(out / "restrictions.csv")),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("loggers", type=Path)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(pd.Series(study(asked.model, asked.loggers, Path(folder))).round(3).to_string())
