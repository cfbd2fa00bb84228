"""A model with a planted roughness in every pipe, and the surveys that crews would make of it.

The true curves are not the priors' centres, and the file keeps the handbook's values for new pipe.
"""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model
from calib.network.mains import Walls
from calib.network.scenes import SHUT
from calib.vocabulary.units import METRE_OF_WATER, PSI

YEAR = 2025
# The range of ages, the handbook's C, the true curve and the spread about it.
MATERIALS = {
    "cast iron": ((55, 110), 120, lambda age: 62 + 62 * np.exp(-age / 55), 8),
    "ductile iron": ((20, 55), 140, lambda age: 141 - 0.4 * age, 5),
    "PVC": ((2, 35), 150, lambda age: 143 + 0 * age, 3),
}
DISTRICTS = 12
GAUGE_SD, FLOW_SD = 0.5 * PSI, np.hypot(0.03, 0.01)
MOST_FLOW = 0.06  # m³/s


def wntr_model(name: str) -> Path:
    spec = find_spec("wntr")
    assert spec and spec.origin
    return Path(spec.origin).parent / "library" / "networks" / f"{name}.inp"


def grid_city(path: Path, side: int) -> Path:
    """Write a city of streets on a grid, with a trunk main in every tenth."""
    random, nodes, pipes, sources = np.random.default_rng(0), [], [], []
    for x, y in np.ndindex(side, side):
        nodes.append(f"J{x}_{y} {random.uniform(0, 10):.1f} {random.uniform(0.05, 0.25):.3f}")
        for u, v, street in ((x + 1, y, y), (x, y + 1, x)):
            trunk = street % 10 == 2
            if max(u, v) < side and (trunk or u > x or x == 0 or random.random() < 0.35):
                size = 300 if trunk else random.choice([100, 150, 150, 200])
                pipes.append(f"P{len(pipes)} J{x}_{y} J{u}_{v} 120 {size} 120")
        if x % 30 == y % 30 == 12:
            sources.append(f"R{x}_{y} 65")
            pipes.append(f"P{len(pipes)} R{x}_{y} J{x}_{y} 200 500 120")
    places = [f"J{x}_{y} {120 * x} {120 * y}" for x, y in np.ndindex(side, side)]
    sections = ["[JUNCTIONS]", *nodes, "[RESERVOIRS]", *sources, "[PIPES]", *pipes]
    text = [*sections, "[COORDINATES]", *places, "[OPTIONS]", "UNITS LPS"]
    path.write_text("\n".join(text), encoding="utf-8")
    return path


class Town:
    def __init__(self, source: Path, folder: Path, seed: int, demand_sd: float = 0.0) -> None:
        """With `demand_sd`, each node's demand is out by that for good, and all at each hour."""
        self.random = random = np.random.default_rng(seed)
        self.demand_sd, model = demand_sd, read_model(source)
        self.engine = engine = Engine(model)
        self.layout = layout = engine.layout
        self.walls, self.nodes = Walls(model, 1.0), np.array(list(layout.nodes))

        shape = (len(self.nodes),) * 2
        graph = coo_array((np.ones(len(layout.ends)), tuple(layout.ends.T)), shape=shape)
        centres = random.choice(len(self.nodes), min(DISTRICTS, len(self.nodes)), replace=False)
        nearest = dijkstra(graph, directed=False, indices=centres).argmin(axis=0)
        district = nearest[layout.ends[layout.pipe_links, 0]]
        parts = []
        for number, (name, (ages, handbook, curve, spread)) in enumerate(MATERIALS.items()):
            rows = np.flatnonzero(district % len(MATERIALS) == number)
            age = random.uniform(*ages, DISTRICTS)[district[rows]] + random.normal(0, 2, len(rows))
            age = np.maximum(age.round(), 1)
            facts = {"material": name, "install_year": YEAR - age, "handbook": handbook}
            truth = curve(age) + random.normal(0, spread, len(rows))
            parts.append(pd.DataFrame({**facts, "curve": curve(age), "c": truth}, rows))
        self.truth = pd.concat(parts).sort_index().set_axis(list(model.pipes))
        self.pipes = self.truth[["material", "install_year"]].rename_axis("pipe_id").reset_index()

        given = self.walls.roughness(np.log(self.truth["handbook"].to_numpy()))
        self.model = folder / source.name.replace(".inp", "-handbook.inp")
        self.model.write_bytes(model.with_roughness(dict(zip(model.pipes, given, strict=True))))
        self.truth["c"] = np.exp(self.walls.attainable(np.log(self.truth["c"].to_numpy())))
        engine.set_roughness(self.walls.roughness(np.log(self.truth["c"].to_numpy())))
        self._wrong = np.maximum(random.normal(0, demand_sd, len(self.nodes)), -1)
        ends = layout.ends[layout.pipe_links]
        self.sites = ends[(ends < len(layout.junctions)).all(axis=1)]

    def shut(self, pipe: str | None, k: float = SHUT) -> None:
        self.engine.set_restrictions({self.layout.links[pipe]: k} if pipe else {})

    def pressures(self, state: State, flows: dict[str, float], demand: float) -> np.ndarray:
        """Return every node's, in Pa, under the demands that the town really has."""
        if self.demand_sd and (usual := self.engine.solve(state, {}, demand)):
            extra = pd.Series(usual.demand * self._wrong, self.nodes).loc[lambda more: more != 0]
            flows = extra.add(pd.Series(flows, dtype=float), fill_value=0).to_dict()
        solved = self.engine.solve(state, flows, demand)
        return solved.pressure if solved else np.full(len(self.nodes), np.nan)

    def plan(self, tests: int) -> pd.DataFrame:
        """Return tests at sites picked at random, each at an hour of its own."""
        rows: list[dict[str, object]] = []
        while len(rows) < tests:
            gauge, hydrant = self.random.permutation(self.random.choice(self.sites))
            minute, flow = int(self.random.integers(8 * 60, 17 * 60)), MOST_FLOW
            state, node = State(minute * 60), str(self.nodes[hydrant])
            static = self.pressures(state, {}, 1)[[gauge, hydrant]]
            if not static.min() > 15 * METRE_OF_WATER:
                continue
            while (
                flow > 0.003 and not self.pressures(state, {node: flow}, 1)[hydrant] > static[1] / 2
            ):
                flow *= 0.7
            where = {"flow_node": node, "gauge_node": self.nodes[gauge], "flow_lps": 1000 * flow}
            rows.append({"model_time": f"{minute // 60}:{minute % 60:02}", **where})
        return pd.DataFrame(rows)

    def true_readings(self, plan: pd.DataFrame, demands: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each test's static and residual pressure, and that at its hydrant, in Pa."""
        found = []
        for test, demand in zip(
            plan.itertuples(), np.broadcast_to(demands, len(plan)), strict=True
        ):
            hour, minute = map(int, test.model_time.split(":"))
            state, gauge = State(3600 * hour + 60 * minute), self.layout.nodes[test.gauge_node]
            flowing = self.pressures(state, {test.flow_node: test.flow_lps / 1000}, demand)
            static = self.pressures(state, {}, demand)[gauge]
            found.append((static, flowing[gauge], flowing[self.layout.nodes[test.flow_node]]))
        return np.array(found)

    def sheet(self, plan: pd.DataFrame) -> pd.DataFrame:
        """Return the crew's sheet, with the errors of the default instruments."""
        count, random = len(plan), self.random
        demands = np.maximum(random.normal(1, self.demand_sd, count), 0.2)
        read = random.normal(self.true_readings(plan, demands), GAUGE_SD) / 1000
        return plan.assign(
            test_id=[f"T{number + 1}" for number in range(count)],
            date=pd.Timestamp(f"{YEAR}-04-01") + pd.to_timedelta(np.arange(count) // 2, "D"),
            flow_lps=plan["flow_lps"] * random.normal(1, FLOW_SD, count),
            static_kpa=read[:, 0],
            residual_kpa=read[:, 1],
        )[read[:, 2] > 0]

    def logged(self, nodes: np.ndarray, hours: range, zeros: np.ndarray) -> pd.DataFrame:
        """Return hourly records of these nodes' pressures and of the tanks' levels."""
        rows = []
        for state in self.engine.states_at([3600 * hour for hour in hours]):
            demand = max(self.random.normal(1, self.demand_sd / 2), 0.2)
            read = self.pressures(replace(state), {}, demand)[nodes] / METRE_OF_WATER
            read = read + zeros + self.random.normal(0, 0.05, len(nodes))
            time = pd.Timestamp(f"{YEAR}-06-02") + pd.Timedelta(seconds=state.elapsed)
            time += pd.Timedelta(seconds=self.layout.start_clock)
            rows += [
                (time, node, value, np.nan)
                for node, value in zip(self.nodes[nodes], read, strict=True)
            ]
            rows += [(time, tank, np.nan, level) for tank, level in state.tank_levels]
        return pd.DataFrame(rows, columns=["timestamp", "node", "pressure_m", "level_m"])

    def logger_sites(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes, and how far each logger is off in height."""
        pressure = self.pressures(State(), {}, 1)[: len(self.layout.junctions)]
        nodes = self.random.choice(np.flatnonzero(pressure > 10 * METRE_OF_WATER), count, False)
        return nodes, self.random.uniform(-0.5, 0.5, count)

    def error_of_drops(self, pipes: pd.DataFrame, plan: pd.DataFrame) -> float:
        """Return the median error, in percent, of the drops that a run gives for new tests."""
        drops = []
        for c in (pipes.set_index("pipe_id").loc[self.truth.index, "c"], self.truth["c"]):
            self.engine.set_roughness(self.walls.roughness(np.log(c.to_numpy())))
            drops.append(-np.diff(self.true_readings(plan)[:, :2]))
        return float(100 * np.nanmedian(np.abs(drops[0] / drops[1] - 1)))

    def doubt(self, pipes: pd.DataFrame) -> tuple[float, float]:
        """Return the variance of ln C that a run claims, and its squared error, both by length."""
        found = np.log(pipes.set_index("pipe_id").loc[self.truth.index, ["c", "c_low", "c_high"]])
        variance = ((found["c_high"] - found["c_low"]) / 3.92) ** 2
        error = (found["c"] - np.log(self.truth["c"])) ** 2
        return tuple(np.average(each, weights=self.walls.length) for each in (variance, error))

    def score(self, pipes: pd.DataFrame) -> dict[str, float]:
        """Compare a run's `pipes` with the truth."""
        found, truth = pipes.set_index("pipe_id").loc[self.truth.index], self.truth["c"]
        rmse = {
            name: float(((c - truth) ** 2).mean() ** 0.5)
            for name, c in (("", found["c"]), *self.truth[["curve", "handbook"]].items())
        }
        return {
            "RMSE": rmse[""],
            "of the handbook": rmse["handbook"],
            "times the true curves'": rmse[""] / rmse["curve"],
            "covered, %": 100 * truth.between(found["c_low"], found["c_high"]).mean(),
        }
