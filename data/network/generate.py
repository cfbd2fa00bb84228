"""Simulate a district of the sample utility, and hydrant tests in it."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model
from calib.vocabulary.units import FOOT, PSI, UNITS

HERE = Path(__file__).parent
COLUMNS, ROWS, TESTS = 6, 5, 30
CATALOGUE_C = {"cast_iron": 110, "cast_iron_lined": 130, "ductile_iron": 140, "concrete": 140}
CATALOGUE_C |= {"pvc": 150, "asbestos_cement": 140}
DAY = "0.5 0.4 0.5 1.3 1.4 1.1 1.0 1.0 1.3 1.5 1.2 0.8"
MISTYPED_TEST = 21
SHUT_VALVE = {"J52": "WM-0124"}  # the first test at this hydrant had this main shut


def node(column: int, row: int) -> str:
    return f"J{row + 1}{column + 1}"


def lay_out(random: np.random.Generator) -> pd.DataFrame:
    """Return a grid of the sample's mains: old in the west, a trunk, and two cul-de-sacs."""
    sample = HERE.parent / "sample"
    stock = pd.read_csv(sample / "pipes.csv").merge(pd.read_csv(sample / "truth-pipes.csv"))
    stock = stock[(stock["diameter_in"] <= 8) | (stock["cohort"] == "concrete")]
    stock = stock.sample(frac=1, random_state=random)
    links = [("Works", node(0, 2), "concrete"), ("Tower", node(5, 0), "ductile_iron")]
    for column, row in product(range(COLUMNS), range(ROWS)):
        cohort = ("cast_iron", "cast_iron", "cast_iron_lined", "ductile_iron", "pvc", "pvc")[column]
        if column + 1 < COLUMNS:
            links.append((node(column, row), node(column + 1, row), cohort))
        if row + 1 < ROWS:
            links.append((node(column, row), node(column, row + 1), cohort))
    links += [(node(i, ROWS - 1), node(i, ROWS), "asbestos_cement") for i in (1, 4)]
    pipes = pd.DataFrame(links, columns=["start", "end", "cohort"])
    pipes["turn"] = pipes.groupby("cohort").cumcount()
    return pipes.merge(stock.assign(turn=stock.groupby("cohort").cumcount()), validate="1:1")


def model_text(pipes: pd.DataFrame, random: np.random.Generator) -> str:
    junctions = sorted(set(pipes["end"]) | {node(0, 0)})
    sections = {
        "TITLE": ["A simulated district of the sample utility. Nothing here was measured."],
        "JUNCTIONS": [";ID  Elevation  Demand"]
        + [f"{j}  {random.integers(480, 510)}  {random.integers(5, 25)}" for j in junctions],
        "RESERVOIRS": [";ID  Head", "Works  660"],
        "TANKS": [
            ";ID  Elevation  Level  Min  Max  Diameter  MinVolume",
            "Tower  630  20  2  30  50  0",
        ],
        "PIPES": [";ID  Node1  Node2  Length  Diameter  Roughness  MinorLoss  Status"]
        + [
            f"{p.pipe_id}  {p.start:<5}  {p.end}  {p.length_ft:>5}  {p.diameter_in:>3}  "
            f"{CATALOGUE_C[p.cohort]}  0  Open  ;{p.material}, {p.install_year}"
            for p in pipes.itertuples()
        ],
        "PATTERNS": [f"Day  {DAY}"],
        "TIMES": ["Duration  24:00", "Pattern Timestep  2:00"],
        "OPTIONS": ["Units  GPM", "Headloss  H-W", "Pattern  Day"],
        "COORDINATES": ["Works  0  3000", "Tower  7000  1000"]
        + [f"{j}  {j[2]}000  {j[1]}000" for j in junctions],
        "END": [],
    }
    return "\n".join(
        f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items()
    )


def hydrant_tests(pipes: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    engine = Engine(read_model(HERE / "district.inp"))
    grid = pipes.iloc[2:-2]
    sites = grid[(grid["start"] != "J31") & (grid["end"] != "J31")].sample(
        TESTS, random_state=random
    )
    rows, shut_valve = [], dict(SHUT_VALVE)
    for number, site in enumerate(sites.itertuples(), 1):
        hour, level, pitot = (int(random.integers(*span)) for span in ((8, 16), (12, 28), (22, 36)))
        shut = [shut_valve.pop(site.end)] if site.end in shut_valve else []
        state = State(
            hour * 3600, (("Tower", level * FOOT),), tuple((pipe, False) for pipe in shut)
        )
        flow = 29.84 * 0.9 * 2.5**2 * pitot**0.5 * UNITS["flow"]["gpm"] * random.normal(1, 0.05)
        demand, gauged = random.normal(1, 0.2), []
        engine.set_roughness(pipes["c"].to_numpy())
        for flows in ({}, {site.end: flow}):
            pressure = engine.solve(state, flows, demand).pressure[engine.layout.nodes[site.start]]
            gauged.append(round(random.normal(pressure / PSI, 0.5), 1))
        rows.append(
            {
                "test_id": f"H-{number:02}",
                "flow_node": site.end + ("0" if number == MISTYPED_TEST else ""),
                "gauge_node": site.start,
                "static_psi": gauged[0],
                "residual_psi": gauged[1],
                "pitot_psi": pitot,
                "outlet_diameter_in": 2.5,
                "outlet_coefficient": 0.9,
                "model_time": f"{hour}:00",
                "tank_levels": f"Tower:{level} ft",
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    random = np.random.default_rng(8)
    pipes = lay_out(random)
    (HERE / "district.inp").write_text(model_text(pipes, random), "utf-8", newline="\n")
    groups = pipes[["pipe_id", "cohort"]].rename(columns={"cohort": "group"})
    groups.to_csv(HERE / "groups.csv", index=False, lineterminator="\n")
    hydrant_tests(pipes, random).to_csv(HERE / "hydrants.csv", index=False, lineterminator="\n")
    print(pipes.groupby("cohort")["c"].agg(["size", "min", "median", "max"]).round())


if __name__ == "__main__":
    main()
