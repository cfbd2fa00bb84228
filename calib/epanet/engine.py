"""A model held open in EPANET's engine, and solved in one state after another. All is in SI."""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from calib.epanet.formulas import describe_foreign, foreign_pipes
from calib.epanet.inp import Model
from calib.epanet.laws import NO_ROUGHNESS
from calib.epanet.layout import Layout, read_layout
from calib.epanet.solution import ACTIVE, CLOSED, OPEN, Network, Solution
from calib.epanet.states import Stage, State
from calib.epanet.toolkit import EN, EngineError, Project
from calib.errors import DataError

__all__ = ["ACTIVE", "CLOSED", "OPEN", "Engine", "Layout", "Solution", "State"]

_FINE_ACCURACY = 1e-5  # so that a small change of roughness shows above the solver's own error
_LEAST_TRIALS = 100  # the flow through a nearly shut link only halves in each
_LEAST_MULTIPLIER = 1e-12  # a hydrant's flow is divided by it
_STEADY_PATTERN = "calib\x1fhydrant"
_DRAWN_IN_FULL = (
    "The model's demands are pressure-driven (DEMAND MODEL PDA). They were drawn in full, since a "
    "measured flow must not be cut when the pressure is low."
)


class Engine:
    """A model that the engine has opened and balanced. For one thread at a time, whichever."""

    _own_k: np.ndarray
    _minor_k: np.ndarray
    _throttles: dict[int, float]

    def __init__(self, model: Model) -> None:
        self.model = model
        self.solves = 0
        given = [pipe.roughness or NO_ROUGHNESS for pipe in model.pipes.values()]
        self._roughness = np.array(given)
        self._rewritten: dict[str, float] = {}
        foreign = foreign_pipes(model)
        if len(foreign) > len(model.pipes) / 2:
            raise DataError(
                f"{model.path}: {describe_foreign(model, foreign)} Correct HEADLOSS under "
                "[OPTIONS], or the roughness under [PIPES]."
            )
        try:
            self._open(model.data)
            self.layout = read_layout(self._project, model)
            self._project.initH(EN.EN_INITFLOW)
            if not self._project.balance():
                self.close()
                raise EngineError("The flows do not balance. Check its valves and its TRIALS.")
        except EngineError as error:
            raise DataError(
                f"{model.path} does not solve. Make it run in EPANET first.\n{error}"
            ) from None
        self.notes = [describe_foreign(model, foreign)] if foreign else []
        self.notes += self._project.notes + [_DRAWN_IN_FULL] * self.layout.pressure_driven
        self._link_ids = list(self.layout.links)
        self._prepare()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._release()

    def set_roughness(self, roughness: np.ndarray) -> None:
        """Give each of the model's pipes, in their order, its C, n, or e in m."""
        roughness = np.array(roughness, float)
        if self.model.formula == "D-W":
            roughness[roughness == 0] = NO_ROUGHNESS
        if roughness.shape != self._roughness.shape or not (roughness > 0).all():
            raise ValueError("Each pipe needs a positive roughness")
        self._write_roughness(roughness, roughness != self._roughness)
        self._roughness = roughness

    def set_restrictions(self, added_k: Mapping[int, float]) -> None:
        """Add to the pipes and valves at these positions a loss of K·v²/2g, and to no others."""
        types = self.layout.link_types
        added = {int(link): float(k) for link, k in added_k.items() if k != 0}
        if any(types[link] == EN.EN_PUMP or not 0 < k < np.inf for link, k in added.items()):
            raise ValueError("A restriction is a positive K, on a pipe or a valve")
        rewritten = {self._link_ids[i]: added.pop(i) for i in list(added) if self._is_intricate(i)}
        if rewritten != self._rewritten:
            self.close()
            self._open(self.model.with_roughness({}, rewritten))
            self._prepare()
            self._write_roughness(self._roughness, np.full(len(self._roughness), True))
            self._rewritten = rewritten
        minor_k = self._own_k.copy()
        minor_k[list(added)] += list(added.values())
        for link in np.flatnonzero(minor_k != self._minor_k).tolist():
            self._project.setlinkvalue(link + 1, EN.EN_MINORLOSS, minor_k[link])
            if link in self._throttles:
                setting = self._throttles[link] + added.get(link, 0.0)
                self._project.setlinkvalue(link + 1, EN.EN_INITSETTING, setting)
        self._minor_k = minor_k

    def solve(
        self, state: State, flows: Mapping[str, float] | None = None, demand: float = 1.0
    ) -> Solution | None:
        """Balance with `flows` drawn at junctions, and the model's own demands times `demand`.

        Return None if the engine finds no balance. Each solve starts from the engine's own first
        guess, so that none depends on the one before.
        """
        project = self._project
        drawn = {self.layout.nodes[node]: flow for node, flow in (flows or {}).items()}
        self._draw(drawn, demand)
        if self._rewritten:
            state = self._with_throttles(state, +1)
        with self._stage.at(state) as start:
            for accuracy in dict.fromkeys([min(_FINE_ACCURACY, self._accuracy), self._accuracy]):
                project.setoption(EN.EN_ACCURACY, accuracy)
                start()
                self.solves += 1
                if project.balance():
                    return self._network.solution(project, drawn, self._roughness, self._minor_k)
        return None

    def states_at(self, elapsed_times: Sequence[float]) -> list[State]:
        """Return how the model's own simulation stands at these seconds since its hour 0.

        Its controls and rules act, with the present roughness and restrictions. Each state holds
        their links as they then stood. Between its steps the tanks' levels are interpolated.
        """
        self._draw({}, 1.0)
        self._project.setoption(EN.EN_ACCURACY, self._accuracy)
        states = self._stage.simulate(list(elapsed_times))
        return [self._with_throttles(state, -1) for state in states] if self._rewritten else states

    @property
    def _project(self) -> Project:
        if not self._release.alive:
            raise ValueError("The engine is closed")
        return self._opened

    def _open(self, data: bytes) -> None:
        self._opened = Project(self.model, data)
        self._release = weakref.finalize(self, self._opened.release)

    def _prepare(self) -> None:
        project = self._project
        self._stage = Stage(project, self.model, self.layout)
        self._network = Network(project, self.model, self.layout)
        self._multiplier = project.getoption(EN.EN_DEMANDMULT)
        self._accuracy = project.getoption(EN.EN_ACCURACY)
        self._own_k = self._minor_k = project.of_links(EN.EN_MINORLOSS)
        self._throttles = {
            link: project.getlinkvalue(link + 1, EN.EN_INITSETTING)
            for link in np.flatnonzero(self.layout.link_types == EN.EN_TCV).tolist()
            if project.getlinkvalue(link + 1, EN.EN_INITSTATUS) == ACTIVE
        }
        self._hydrants: dict[int, int] = {}
        self._flowing: set[int] = set()
        project.addpattern(_STEADY_PATTERN)
        # A hydrant's flow was measured, so low pressure must not cut it.
        project.setdemandmodel(EN.EN_DDA, 0, 1, 0.5)
        project.setoption(EN.EN_TRIALS, max(project.getoption(EN.EN_TRIALS), _LEAST_TRIALS))
        # One unbalanced step must not end a simulation. Its states are solved again anyway.
        project.setoption(EN.EN_UNBALANCED, max(project.getoption(EN.EN_UNBALANCED), 0))

    def _write_roughness(self, roughness: np.ndarray, changed: np.ndarray) -> None:
        project, values = self._project, roughness[changed] / self.model.roughness_unit
        links = self.layout.pipe_links[changed] + 1
        for link, value in zip(links.tolist(), values.tolist(), strict=True):
            project.setlinkvalue(link, EN.EN_ROUGHNESS, value)

    def _draw(self, drawn: dict[int, float], demand: float) -> None:
        project = self._project
        multiplier = max(self._multiplier * demand, _LEAST_MULTIPLIER)
        project.setoption(EN.EN_DEMANDMULT, multiplier)
        for node in drawn.keys() - self._hydrants.keys():
            if node >= len(self.layout.junctions):
                raise ValueError("Only a junction can be drawn from")
            # A demand of its own, on a pattern of 1, keeps the model's patterns off its flow.
            project.adddemand(node + 1, 0, _STEADY_PATTERN, "")
            self._hydrants[node] = project.getnumdemands(node + 1)
        for node in self._flowing | drawn.keys():
            base = drawn.get(node, 0.0) / self.model.flow_unit / multiplier
            project.setbasedemand(node + 1, self._hydrants[node], base)
        self._flowing = set(drawn)

    def _is_intricate(self, link: int) -> bool:
        """Tell whether a restriction here takes a new curve or new controls, and so a new file."""
        kind = self.layout.link_types[link]
        is_controlled = self._link_ids[link] in self.layout.controlled
        return kind in (EN.EN_GPV, EN.EN_PCV) or (kind == EN.EN_TCV and is_controlled)

    def _with_throttles(self, state: State, sign: int) -> State:
        """A state's settings are free of restrictions, so that it holds when those change."""
        layout = self.layout
        added = {
            name: k
            for name, k in self._rewritten.items()
            if layout.link_types[layout.links[name]] == EN.EN_TCV
        }
        settings = [(name, max(s + sign * added.get(name, 0), 0)) for name, s in state.settings]
        return replace(state, settings=tuple(settings))
