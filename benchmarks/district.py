"""Calibrate a logged district from its first day, and let the engine judge the other days.

    python -m benchmarks.district MODEL.inp loggers.csv [--planted 30]

The records are long and hourly, with `timestamp`, `node` and `pressure_m`, from the model's hour 0.
With `--planted`, so many sets of simulated records take their place, each with throttled valves.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from epanet_plus import EpanetAPI

from calib.epanet.engine import Engine
from calib.epanet.inp import read_model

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


def planted(path: Path, loggers: Path, scratch: Path, seed: int) -> dict[str, float]:
    """Plant one to three valves that each lose 2 to 12 m. Every other seed moves the loggers."""
    random, model = np.random.default_rng(seed), read_model(path)
    layout, records = Engine(model).layout, pd.read_csv(loggers, dtype=str)
    nodes = list(records["node"].unique())
    if seed % 2 == 0:
        nodes = list(random.choice(list(layout.nodes)[: len(layout.junctions)], len(nodes), False))
    given = {name: pipe.roughness for name, pipe in model.pipes.items()}
    aged = {c: c * random.uniform(0.7, 1.05) for c in sorted(set(given.values()))}
    truth = {name: aged[c] * random.lognormal(0, 0.07) for name, c in given.items()}

    def pressures(throttled: dict[str, float]) -> pd.Series:
        (scratch / "true.inp").write_bytes(model.with_roughness(truth, throttled))
        return simulated(scratch / "true.inp", nodes, scratch)

    valves, true = {}, pressures({})
    while len(valves) < 1 + seed % 3:
        valve = random.choice(np.array(list(layout.links))[layout.link_kinds == "valve"])
        more = valves | {valve: 10 ** random.uniform(2, 4.5)}
        if 2 < (true - (lower := pressures(more))).max() < 12 and lower.min() > 5:
            valves, true = more, lower
    zeros = dict(zip(nodes, random.normal(0, 0.2, len(nodes)), strict=True))
    read = true.rename_axis(["hour", "node"]).reset_index(name="pressure_m")
    read = read[read["hour"].isin(range(records["timestamp"].nunique()))]
    read["pressure_m"] += read["node"].map(zeros) + random.normal(0, 0.15, len(read))
    start = pd.Timestamp(records["timestamp"].min())
    read["timestamp"] = start + pd.to_timedelta(read.pop("hour"), "h")
    read.to_csv(scratch / "planted.csv", index=False)

    figures = study(path, scratch / "planted.csv", scratch)
    found = pd.read_csv(scratch / "out" / "latest" / "restrictions.csv", dtype=str).fillna("")
    named = ";".join(found["link_id"] + ";" + found["alternatives"]).split(";")
    return figures | {"valves planted": len(valves), "named": len(set(valves) & set(named))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("loggers", type=Path)
    parser.add_argument("--planted", type=int, default=0)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = asked.model, asked.loggers, Path(folder)
        rows = [planted(*files, seed + 1) for seed in range(asked.planted)] or [study(*files)]
    print(pd.DataFrame(rows).agg(["mean", "min", "max"]).T.round(3).to_string())
