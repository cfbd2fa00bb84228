"""Plant roughness in a model, simulate noisy hydrant surveys, and see what `calib network` finds.

    python -m benchmarks.network [MODEL.inp ...] [--surveys 40] [--demand-sd-pct 20]

With no model it takes ky4, which ships with wntr. The truth is not drawn from the prior: each
group has 0.7 to 1.05 of the model's C. The errors are those of the default instruments.
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from calib.epanet.engine import Engine, State
from calib.epanet.inp import data_lines, read_model
from calib.network.groups import Groups
from calib.network.run import calibrate_network
from calib.settings import load_settings
from calib.vocabulary.units import METRE_OF_WATER, PSI

GROUPS, TESTS = 8, 40
UNLOADED = "dead ends"
GAUGE_SD, FLOW_SD = 0.5 * PSI, np.hypot(0.03, 0.01)
MOST_FLOW = 0.06  # m³/s


def wntr_model(name: str) -> Path:
    spec = find_spec("wntr")
    assert spec and spec.origin
    return Path(spec.origin).parent / "library" / "networks" / f"{name}.inp"


@dataclass(frozen=True)
class Survey:
    sheet: pd.DataFrame
    truth: pd.Series  # C, n, or e in m, by group
    spoiled: list[str]


class Town:
    """A model in eight groups: its dead ends, if any, where nobody tests, and the rest by size."""

    def __init__(self, path: Path, demand_sd_pct: float = 20) -> None:
        self.demand_sd_pct = demand_sd_pct
        self.engine = Engine(read_model(path))
        model, junctions = self.engine.model, self.engine.layout.junctions
        self.ends, degree = {}, Counter[str]()
        for line in data_lines(model.data):
            if line.section in (b"[PIPES]", b"[PUMPS]", b"[VALVES]"):
                link, *nodes = (token.decode(model.encoding) for token in line.tokens[:3])
                self.ends[link] = nodes
                degree.update(nodes)
        leaves = {node for node in junctions if degree[node] == 1}
        group_of = {pipe: UNLOADED for pipe in model.pipes if leaves & set(self.ends[pipe])}
        by_size = [pipe for pipe in model.pipes if pipe not in group_of]
        by_size.sort(key=lambda pipe: model.pipes[pipe].diameter)
        for number, pipes in enumerate(np.array_split(by_size, GROUPS - bool(leaves)), 1):
            group_of |= dict.fromkeys(pipes.tolist(), f"size {number}")
        self.groups = Groups(model, group_of)
        self.pipes = pd.DataFrame({"pipe_id": list(group_of), "group": list(group_of.values())})
        self.sites = [pipe for pipe in by_size if junctions >= set(self.ends[pipe])]

    def survey(self, seed: int, spoil: int = 0) -> Survey:
        """Return 40 tests, each at an hour of its own. The first `spoil` had a valve shut."""
        random = np.random.default_rng(seed)
        shift = np.log(random.uniform(0.7, 1.05, GROUPS))
        rows: list[dict[str, object]] = []
        while len(rows) < TESTS:
            site = self.sites[random.integers(len(self.sites))]
            if row := self._test(site, self.groups.trial(shift), len(rows) < spoil, random):
                rows.append({"test_id": f"T{len(rows) + 1}", **row})
        truth = pd.Series(self.groups.values(shift), self.groups.names)
        return Survey(pd.DataFrame(rows), truth, [f"T{i + 1}" for i in range(spoil)])

    def _test(
        self, site: str, roughness: np.ndarray, spoil: bool, random: np.random.Generator
    ) -> dict[str, object] | None:
        """Flow one end of a pipe and gauge the other. Return None where a crew would move on."""
        nodes = gauge, hydrant = self.ends[site]
        minute = int(random.integers(8 * 60, 17 * 60))
        demand = max(0.2, random.normal(1, self.demand_sd_pct / 100))

        def pressures(flow: float, shut: tuple[str, ...] = ()) -> np.ndarray:
            state = State(minute * 60, links_open=tuple((link, False) for link in shut))
            self.engine.set_roughness(roughness)
            solution = self.engine.solve(state, {hydrant: flow}, demand)
            places = [self.engine.layout.nodes[node] for node in nodes]
            return solution.pressure[places] if solution else np.full(2, np.nan)

        static, flow = pressures(0.0), MOST_FLOW
        if not static.min() > 10 * METRE_OF_WATER:
            return None
        while not (residual := pressures(flow))[1] > static[1] * (0.8 if spoil else 0.5):
            flow *= 0.8
        if spoil:
            # The valve must matter, and leave some pressure: here it at least doubles the drop.
            beside = [link for link, ends in self.ends.items() if gauge in ends and link != site]
            drop = (static - residual)[0]
            static, residual = (pressures(q, tuple(beside[:1])) for q in (0.0, flow))
            if not (residual.min() > 0 and (static - residual)[0] > 2 * drop + 5 * GAUGE_SD):
                return None
        return {
            "flow_node": hydrant,
            "gauge_node": gauge,
            "model_time": f"{minute // 60}:{minute % 60:02}",
            "demand_sd_pct": self.demand_sd_pct,
            "flow_lps": 1000 * flow * random.normal(1, FLOW_SD),
            "static_kpa": random.normal(static[0], GAUGE_SD) / 1000,
            "residual_kpa": random.normal(residual[0], GAUGE_SD) / 1000,
        }


def study(town: Town, surveys: int, spoil: int = 0) -> dict[str, float]:
    """Return the figures of `surveys` calibrations, each with a truth of its own."""
    groups, solves, seconds, named, wronged = [], [], [], 0, 0
    for seed in range(surveys):
        survey = town.survey(seed, spoil)
        started = time.perf_counter()
        result = calibrate_network(
            town.engine.model.path, survey.sheet, town.pipes, load_settings(None)
        )
        seconds.append(time.perf_counter() - started)
        solves.append(result.solves)
        groups.append(result.groups.assign(truth=survey.truth.to_numpy()))
        outliers = set(result.residuals.loc[result.residuals["outlier"], "test_id"])
        named += len(outliers & set(survey.spoiled))
        wronged += len(outliers - set(survey.spoiled))
    every = pd.concat(groups)
    informed = every[every["informed"]]
    return {
        "informed groups": len(informed),
        "median error, %": 100 * (informed["value"] / informed["truth"] - 1).abs().median(),
        "coverage, %": 100 * informed["truth"].between(informed["low"], informed["high"]).mean(),
        "dead ends informed": (informed["group"] == UNLOADED).sum(),
        "spoiled tests": spoil * surveys,
        "spoiled tests named": named,
        "sound tests named": wronged,
        "most solves": max(solves),
        "median seconds": float(np.median(seconds)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, default=[wntr_model("ky4")])
    parser.add_argument("--surveys", type=int, default=40)
    parser.add_argument("--demand-sd-pct", type=float, default=20)
    arguments = parser.parse_args()
    for path in arguments.models:
        town = Town(path, arguments.demand_sd_pct)
        figures = {f"{spoil} spoiled": study(town, arguments.surveys, spoil) for spoil in (0, 2)}
        print(f"{path.name}: {len(town.engine.model.pipes)} pipes, {arguments.surveys} surveys")
        print(pd.DataFrame(figures).round(1), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
