"""Every kind of evidence as one kind: a state of the network, and what was read in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.epanet.engine import Engine, Solution, State
from calib.hydraulics import minor, section
from calib.network.mains import Walls
from calib.vocabulary.units import METRE_OF_WATER

SHUT = 1e8  # a K through which no flow passes


@dataclass(frozen=True, eq=False)
class Scene:
    """With `hydrants`, what is read is the drop that they cause. Without, it is the pressure."""

    time: pd.Timestamp  # may be NaT
    state: State
    nodes: np.ndarray  # positions in the model
    rows: np.ndarray  # its readings among all of them: those at `nodes`, then those in `links`
    links: np.ndarray = field(default_factory=lambda: np.arange(0))  # whose flow was read
    hydrants: Mapping[str, float] = field(default_factory=dict)  # m³/s, by node
    demand: float = 1.0  # a factor on the model's

    @property
    def year(self) -> int:
        """Mains are given one age for a year's scenes. 0 stands for the as-of date."""
        return 0 if pd.isna(self.time) else self.time.year


class Restriction(NamedTuple):
    link: int
    k: float
    since: pd.Timestamp | None = None
    until: pd.Timestamp | None = None
    alternatives: tuple[int, ...] = ()

    def acts(self, time: pd.Timestamp | None = None) -> bool:
        """An unknown time is taken as now."""
        if time is None or pd.isna(time):
            return self.until is None
        return (self.since or time) <= time <= (self.until or time)


class Trial(NamedTuple):
    """One guess at the network."""

    log_c: Mapping[int, np.ndarray]  # of the model's pipes, by year
    restrictions: tuple[Restriction, ...] = ()


class Slopes(NamedTuple):
    """How each reading changes. A row for each."""

    log_c: np.ndarray  # by pipe
    k: np.ndarray  # by link
    cut: np.ndarray  # by link, per loss in proportion to its flow: the pattern of shutting it
    demand: np.ndarray  # by node, per share of its demand
    source: np.ndarray  # by tank and reservoir, per metre of head
    hydrants: np.ndarray  # one column, per share of their flow


class View(NamedTuple):
    """A scene as the engine solved it."""

    scene: Scene
    before: Solution  # with the hydrants shut
    during: Solution

    @property
    def values(self) -> np.ndarray:
        pressure = self.during.pressure[self.scene.nodes]
        if self.scene.hydrants:
            pressure = self.before.pressure[self.scene.nodes] - pressure
        return np.r_[pressure / METRE_OF_WATER, self.during.flow[self.scene.links]]

    @property
    def switches(self) -> bytes:
        return self.before.status.tobytes() + self.during.status.tobytes()


class Simulator:
    """Replays scenes on the engine."""

    def __init__(self, engine: Engine, velocity: float) -> None:
        self.engine, self.walls = engine, Walls(engine.model, velocity)
        layout = engine.layout
        self.node_ids = list(layout.nodes)
        self.sources = [node for node in layout.nodes if node not in layout.junctions]
        at = np.array([layout.nodes[node] for node in self.sources])
        # Raising a source acts as a loss in the links that enter it, and a gain in those leaving.
        self._entering = (layout.ends[:, [1]] == at) * 1.0 - (layout.ends[:, [0]] == at)
        self._area = section.area(
            np.where(layout.link_diameters > 0, layout.link_diameters, np.inf)
        )

    def set(self, trial: Trial, scene: Scene) -> None:
        self.engine.set_roughness(self.walls.roughness(trial.log_c[scene.year]))
        self.engine.set_restrictions(_added_k(trial, scene))

    def views(self, trial: Trial, scenes: Sequence[Scene]) -> Iterator[View]:
        """Yield the scenes that the engine can balance. Neighbours share what they can."""
        setting = state = before = None
        for scene in scenes:
            if setting != (setting := (scene.year, _added_k(trial, scene))):
                self.set(trial, scene)
                state = None
            if state != (state := (scene.state, scene.demand)):
                before = self.engine.solve(scene.state, {}, scene.demand)
            during = before
            if before and scene.hydrants:
                during = self.engine.solve(scene.state, scene.hydrants, scene.demand)
            if before and during:
                yield View(scene, before, during)

    def values(self, trial: Trial, scenes: Sequence[Scene], rows: int) -> np.ndarray:
        """Return all the readings: NaN for other scenes, and where there is no balance."""
        values = np.full(rows, np.nan)
        for view in self.views(trial, scenes):
            values[view.scene.rows] = view.values
        return values

    def no_slopes(self, rows: int) -> Slopes:
        layout = self.engine.layout
        links, nodes = len(layout.links), len(layout.nodes)
        widths = (len(layout.pipe_links), links, links, nodes, len(self.sources), 1)
        return Slopes(*(np.zeros((rows, width), np.float32) for width in widths))

    def slopes(self, trial: Trial, view: View) -> Slopes:
        during = self._slopes(trial, view.scene, view.during, view.scene.hydrants)
        if not view.scene.hydrants:
            return during
        return Slopes(*map(np.subtract, self._slopes(trial, view.scene, view.before, {}), during))

    def _slopes(
        self, trial: Trial, scene: Scene, solution: Solution, hydrants: Mapping[str, float]
    ) -> Slopes:
        layout = self.engine.layout
        per_loss, per_draw = solution.sensitivity(scene.nodes, scene.links)
        velocity = solution.flow / self._area
        exponent = self.walls.exponent(trial.log_c[scene.year], velocity[layout.pipe_links])
        opened = [layout.nodes[node] for node in hydrants]
        return Slopes(
            log_c=per_loss[:, layout.pipe_links] * (exponent * solution.friction),
            k=per_loss * (np.sign(velocity) * minor.loss(1, velocity)),
            cut=per_loss * velocity,
            demand=per_draw * solution.demand,
            source=per_loss @ self._entering,
            hydrants=per_draw[:, opened] @ np.c_[list(hydrants.values())],
        )


def _added_k(trial: Trial, scene: Scene) -> dict[int, float]:
    return {each.link: each.k for each in trial.restrictions if each.acts(scene.time)}
