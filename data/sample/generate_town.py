"""Lay the sample's mains out as a town, and survey it: `python data/sample/generate_town.py`.

It reads what generate.py wrote. The pressures come from EPANET's engine.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model
from calib.vocabulary.units import FOOT, PSI, UNITS

HERE = Path(__file__).parent
SEED, SIDE, BLOCK_FT, TRUNK, OLD_CENTRE = 1935, 13, 1900, 2, (7, 7)
HANDBOOK = {"Cast Iron": 120, "Ductile Iron": 140, "PVC": 150, "Concrete": 140}
PATTERN = (0.4, 0.3, 0.35, 1.0, 1.5, 1.2, 1.1, 1.05, 1.2, 1.6, 1.4, 0.9)
TESTS, LOGGERS, LOGGED_HOURS = 60, 6, 72
SHUT, THROTTLED = ((10, 11), (11, 11)), "WM-0251"
GPM = UNITS["flow"]["gpm"]
Corner = tuple[int, int]


def node(corner: Corner) -> str:
    return f"J{corner[0] + 1:02}{corner[1] + 1:02}"


def lay_out(mains: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Put concrete along two trunk roads, and the rest outward from the old centre by age."""
    blocks = [
        ((x, y), end)
        for x, y in np.ndindex(SIDE, SIDE)
        for end in ((x + 1, y), (x, y + 1))
        if max(end) < SIDE
    ]
    trunks = [(a, b) for a, b in blocks if a[0] == b[0] == TRUNK or a[1] == b[1] == TRUNK]
    streets = [block for block in blocks if block not in trunks]
    streets.sort(
        key=lambda ends: np.hypot(*(np.mean(ends, 0) - OLD_CENTRE)) + random.normal(0, 0.8)
    )
    trunks.sort(key=lambda ends: np.hypot(*(np.mean(ends, 0) - TRUNK)))
    is_trunk = mains["material"] == "Concrete"
    order = [
        *mains[is_trunk].sort_values("diameter_in", kind="stable").index[::-1],
        *mains.index[~is_trunk],
    ]
    return mains.join(pd.DataFrame([*trunks, *streets], order, ["start", "end"]))


def model_text(mains: pd.DataFrame, places: dict[Corner, np.ndarray]) -> str:
    random, far = np.random.default_rng(SEED), (SIDE - 3, SIDE - 3)
    source, tower = places[TRUNK, TRUNK] - 700, places[far] + 600
    lines = ["[TITLE]", "A simulated town", "[JUNCTIONS]"]
    for x, y in places:
        height = 500 + 2.5 * (x + y) + random.normal(0, 5)
        lines.append(f"{node((x, y))} {height:.1f} {random.uniform(15, 45):.1f} day")
    lines += ["[RESERVOIRS]", "Works 735", "[TANKS]", "Tower 690 22 2 45 70 0", "[PIPES]"]
    for main in mains.itertuples():
        ends, c = f"{node(main.start)} {node(main.end)}", HANDBOOK.get(main.material, 140)
        lines.append(f"{main.Index} {ends} {main.length_ft} {main.diameter_in} {c}")
    lines += ["[VALVES]", f"Outlet Works {node((TRUNK, TRUNK))} 24 TCV 1"]
    lines += [f"Riser Tower {node(far)} 12 TCV 2"]
    lines += ["[PATTERNS]", "day " + " ".join(map(str, PATTERN))]
    lines += ["[TIMES]", "DURATION 72:00", "PATTERN TIMESTEP 2:00", "[OPTIONS]", "UNITS GPM"]
    named = {node(corner): place for corner, place in places.items()}
    lines += ["[COORDINATES]"]
    lines += [
        f"{name} {x:.0f} {y:.0f}"
        for name, (x, y) in {**named, "Works": source, "Tower": tower}.items()
    ]
    return "\n".join([*lines, "[END]\n"])


def geojson(mains: pd.DataFrame, places: dict[Corner, np.ndarray]) -> str:
    """The town lies in the sea, where the equator meets the prime meridian."""
    facts = mains[["street", "material", "diameter_in", "length_ft", "install_year", "lined_year"]]
    features = []
    for row, main in zip(
        json.loads(facts.reset_index().to_json(orient="records")), mains.itertuples(), strict=True
    ):
        line = [(places[end] * FOOT / 111_000).round(6).tolist() for end in (main.start, main.end)]
        geometry = {"type": "LineString", "coordinates": line}
        features.append(json.dumps({"type": "Feature", "properties": row, "geometry": geometry}))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def hydrant_tests(engine: Engine, mains: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    streets = mains[[TRUNK not in start + end for start, end in mains[["start", "end"]].to_numpy()]]
    at_the_valve = streets[streets["start"].isin(SHUT) | streets["end"].isin(SHUT)].head(3)
    sites = pd.concat([at_the_valve, streets.sample(TESTS - 3, random_state=random)])
    days = pd.bdate_range("2025-09-01", periods=TESTS // 3).repeat(3)
    rows = []
    for site, day in zip(sites.sample(frac=1, random_state=random).itertuples(), days, strict=True):
        gauge, hydrant = node(site.start), node(site.end)
        hour, level, demand = random.integers(8, 17), random.integers(16, 28), random.normal(1, 0.1)
        state, pitot = State(3600 * hour, (("Tower", level * FOOT),)), 32
        at, bias = [engine.layout.nodes[name] for name in (gauge, hydrant)], random.normal(1, 0.05)
        while True:
            flow = 2 * 29.84 * 0.9 * 2.5**2 * pitot**0.5 * GPM / bias
            static, flowing = (engine.solve(state, {hydrant: q}, demand) for q in (0, flow))
            if flowing.pressure[at].min() > 30 * PSI:
                break
            pitot = int(0.8 * pitot)
        if static.pressure[at[0]] - flowing.pressure[at[0]] < 3 * PSI:  # too little to read there
            gauge, at = hydrant, at[::-1]
        read = random.normal([static.pressure[at[0]] / PSI, flowing.pressure[at[0]] / PSI], 0.5)
        rows.append(
            {
                **{
                    "test_id": f"H-{len(rows) + 1:02}",
                    "date": f"{day:%Y-%m-%d}",
                    "time": f"{hour}:00",
                },
                **{
                    "flow_node": hydrant,
                    "gauge_node": gauge,
                    "pitot_psi": pitot,
                    "outlet_count": 2,
                },
                **{"outlet_diameter_in": 2.5, "outlet_coefficient": 0.9},
                **{"static_psi": round(read[0], 1), "residual_psi": round(read[1], 1)},
                "tank_levels": f"Tower:{level} ft",
            }
        )
    return pd.DataFrame(rows)


def logger_records(engine: Engine, random: np.random.Generator) -> pd.DataFrame:
    names = [node(corner) for corner in ((5, 5), (8, 6), (6, 9), (12, 5), (5, 12), (12, 12))]
    at, zeros = [engine.layout.nodes[name] for name in names], random.uniform(-0.6, 0.6, LOGGERS)
    rows = []
    for state in engine.states_at(3600 * np.arange(LOGGED_HOURS)):
        psi = engine.solve(state, {}, random.normal(1, 0.04)).pressure[at] / PSI
        rows.append([*random.normal(psi + zeros, 0.1), dict(state.tank_levels)["Tower"] / FOOT])
    times = pd.date_range("2025-10-06", periods=LOGGED_HOURS, freq="h", name="timestamp")
    columns = [*(f"{name} (psi)" for name in names), "Tower level (ft)"]
    return pd.DataFrame(rows, times, columns).round(2).reset_index()


def generate(folder: Path) -> None:
    random = np.random.default_rng(SEED)
    truth = pd.read_csv(HERE / "truth-pipes.csv", index_col="pipe_id")["c"]
    mains = pd.read_csv(HERE / "pipes.csv", index_col="pipe_id", dtype={"lined_year": "Int64"})
    mains = lay_out(mains.loc[truth.index], random)
    places = {at: BLOCK_FT * random.normal(at, 0.12) for at in np.ndindex(SIDE, SIDE)}
    for name, text in (("town.inp", model_text), ("mains.geojson", geojson)):
        (folder / name).write_text(text(mains, places), encoding="utf-8", newline="\n")

    shut = mains.index[[ends == SHUT for ends in zip(mains["start"], mains["end"], strict=True)]][0]
    with Engine(read_model(folder / "town.inp")) as engine:
        engine.set_roughness(truth.to_numpy())
        engine.set_restrictions(
            {engine.layout.links[shut]: 1e8, engine.layout.links[THROTTLED]: 50}
        )
        hydrant_tests(engine, mains, random).to_csv(
            folder / "hydrants.csv", index=False, lineterminator="\n"
        )
        logger_records(engine, random).to_csv(
            folder / "loggers.csv", index=False, lineterminator="\n"
        )
    print(f"The shut valve is on {shut}.")


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
