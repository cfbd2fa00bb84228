"""A balanced network in SI, and the slopes of its laws there."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calib.epanet import laws
from calib.epanet.inp import Model
from calib.epanet.layout import Layout
from calib.epanet.sensitivity import SHUT_SLOPE, Equations, Sensitivity, Tangent
from calib.epanet.states import REGULATING, SHUT
from calib.epanet.toolkit import EN, Project
from calib.vocabulary.units import METRE_OF_WATER

CLOSED, OPEN, ACTIVE = 0, 1, 2
_NO_FLOW = 1e-12  # m³/s


@dataclass(frozen=True, eq=False)
class Solution:
    """One balance. It owns its arrays, so later solves leave it as it is."""

    head: np.ndarray  # m, by node
    pressure: np.ndarray  # Pa, by node
    demand: np.ndarray  # m³/s by node, of the model's own demands: no hydrant, emitter or leak
    flow: np.ndarray  # m³/s, by link
    status: np.ndarray  # by link: CLOSED, OPEN, or ACTIVE for a valve that acts on its setting
    roughness: np.ndarray  # by pipe
    minor_k: np.ndarray  # by link, with its restriction
    speeds: dict[int, float]  # by the position of each pump
    outflow: np.ndarray  # by node: m³/s more from emitters and leaks, per m of head
    network: "Network" = field(repr=False)

    @cached_property
    def friction(self) -> np.ndarray:
        """The head in m that each pipe loses to its wall, along its own direction."""
        flow = self.flow[self.network.layout.pipe_links]
        return np.sign(flow) * self.network.friction(self.roughness, np.abs(flow))

    def sensitivity(
        self, nodes: Sequence[int] | np.ndarray, links: Sequence[int] | np.ndarray = ()
    ) -> Sensitivity:
        """Return how these nodes' heads and links' flows answer, while no link switches.

        Each call factorises, so ask for all rows at once.
        """
        return self.network.equations.sensitivity(self.network.tangent(self), nodes, links)


class Network:
    """What no state changes: a model's sizes and curves, in SI."""

    def __init__(self, project: Project, model: Model, layout: Layout) -> None:
        self.layout, self._model = layout, model
        self._lengths = np.array([pipe.length for pipe in model.pipes.values()])
        self._areas = np.pi / 4 * layout.link_diameters**2
        self._pascals = METRE_OF_WATER * model.gravity
        self._pumps = {link: project.getpumptype(link + 1) for link in self._of_type(EN.EN_PUMP)}
        self._breakers = self._of_type(EN.EN_PBV)
        self._curves: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for link, kind in self._pumps.items():
            if kind in (EN.EN_POWER_FUNC, EN.EN_CUSTOM):
                self._read_curve(project, link, EN.EN_PUMP_HCURVE)
        for link in self._of_type(EN.EN_GPV):
            self._read_curve(project, link, EN.EN_GPV_CURVE)
        has_emitters = project.of_nodes(EN.EN_EMITTER).any()
        self._emitter_exponent = project.getoption(EN.EN_EMITEXPON) if has_emitters else 0.0
        self._leaks = [self._at_ends(project, p) for p in (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN)]

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.layout.ends, len(self.layout.junctions), len(self.layout.nodes))

    def solution(
        self, project: Project, drawn: dict[int, float], roughness: np.ndarray, minor_k: np.ndarray
    ) -> Solution:
        """Read the engine's present balance. `drawn` are the hydrants' flows, by node."""
        model, layout = self._model, self.layout
        head = project.of_nodes(EN.EN_HEAD) * model.length_unit
        flow = project.of_links(EN.EN_FLOW) * model.flow_unit
        demand = project.of_nodes(EN.EN_FULLDEMAND) * model.flow_unit
        demand[list(drawn)] -= list(drawn.values())
        raw = project.of_links(EN.EN_PUMP_STATE)
        status = np.where(raw == REGULATING, ACTIVE, raw > SHUT).astype(np.int8)
        for link in self._breakers:  # one acts until its minor loss exceeds its setting
            if status[link] != CLOSED:
                loss = abs(np.subtract(*head[layout.ends[link]]))
                minor = laws.minor_loss(minor_k[link], flow[link] / self._areas[link])
                is_set = project.getlinkvalue(link + 1, EN.EN_SETTING) != 0
                status[link] = ACTIVE if is_set and minor < 0.999 * loss else OPEN
        height = head - layout.elevations
        speeds = {link: project.getlinkvalue(link + 1, EN.EN_SETTING) for link in self._pumps}
        outflow = self._outflow(project, height)
        pressure = height * self._pascals
        return Solution(
            head, pressure, demand, flow, status, roughness, minor_k, speeds, outflow, self
        )

    def friction(self, roughness: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Return the pipes' friction losses at these positive flows."""
        model, pipes = self._model, self.layout.pipe_links
        velocity = np.maximum(flow, _NO_FLOW) / self._areas[pipes]
        diameters = self.layout.link_diameters[pipes]
        gradient = laws.gradient(model.formula, roughness, velocity, diameters, model.viscosity)
        return gradient * self._lengths

    def tangent(self, solution: Solution) -> Tangent:
        layout, types, pipes = self.layout, self.layout.link_types, self.layout.pipe_links
        flow = np.maximum(np.abs(solution.flow), _NO_FLOW)
        loss = np.abs(solution.head[layout.ends[:, 0]] - solution.head[layout.ends[:, 1]])
        slope = 2 * loss / flow  # an open or throttling valve's, whatever its K

        q, step = flow[pipes], 1e-6
        more, less = (self.friction(solution.roughness, q * f) for f in (1 + step, 1))
        minor = laws.minor_loss(solution.minor_k[pipes], q / self._areas[pipes])
        slope[pipes] = ((more - less) / step + 2 * minor) / q
        for link, speed in solution.speeds.items():
            if speed > 0:
                slope[link] = self._pump_slope(link, flow[link], loss[link], speed)
        for link in self._of_type(EN.EN_GPV):
            slope[link] = laws.curve_slope(*self._curves[link], flow[link])

        active = solution.status == ACTIVE
        valves = np.flatnonzero(active & np.isin(types, (EN.EN_PRV, EN.EN_PSV)))
        held = layout.ends[valves, (types[valves] == EN.EN_PRV).astype(int)]
        inert = (solution.status == CLOSED) | (active & (types <= EN.EN_FCV))
        slope[inert] = SHUT_SLOPE
        slope[active & (types == EN.EN_PBV)] = 0
        return Tangent(slope, solution.outflow, inert, valves, held)

    def _pump_slope(self, link: int, flow: float, lift: float, speed: float) -> float:
        if link not in self._curves:  # of constant power
            return lift / flow
        x, y = self._curves[link]
        if self._pumps[link] == EN.EN_CUSTOM:
            return -speed * laws.curve_slope(x, y, flow / speed)
        if len(x) == 1:  # the engine's curve through one point
            x, y = x * [0, 1, 2], y * [1.33334, 1, 0]
        power = np.log((y[0] - y[2]) / (y[0] - y[1])) / np.log(x[2] / x[1])
        return power * speed**2 * (y[0] - y[1]) * (flow / speed / x[1]) ** power / flow

    def _outflow(self, project: Project, height: np.ndarray) -> np.ndarray:
        """An outflow that goes as a power of the pressure has the slope power × flow / pressure."""
        weighted = np.zeros(len(height))
        if self._emitter_exponent:
            weighted += self._emitter_exponent * project.of_nodes(EN.EN_EMITTERFLOW)
        area, growth = self._leaks
        if area.any() or growth.any():
            grown = growth * np.maximum(height, 0)
            power = 0.5 + grown / np.maximum(area + grown, 1e-30)
            weighted += power * project.of_nodes(EN.EN_LEAKAGEFLOW)
        return np.abs(weighted) * self._model.flow_unit / np.maximum(np.abs(height), 1e-6)

    def _at_ends(self, project: Project, what: int) -> np.ndarray:
        """Share a quantity per length of pipe among the junctions at the pipes' ends."""
        pipes = self.layout.pipe_links
        ends = self.layout.ends[pipes]
        sharers = np.maximum((ends < len(self.layout.junctions)).sum(axis=1), 1)
        shares = project.of_links(what)[pipes] * self._lengths / sharers
        return np.bincount(ends.ravel(), np.repeat(shares, 2), len(self.layout.nodes))

    def _read_curve(self, project: Project, link: int, which: int) -> None:
        x, y = project.curve(link + 1, which)
        self._curves[link] = x * self._model.flow_unit, y * self._model.length_unit

    def _of_type(self, kind: int) -> list[int]:
        return np.flatnonzero(self.layout.link_types == kind).tolist()
