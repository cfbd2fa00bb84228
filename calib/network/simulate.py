"""Hydrant tests replayed on the engine: their pressures, and how their drops answer to change."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.epanet.engine import Engine, State
from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.network.groups import Groups
from calib.vocabulary.units import METRE_OF_WATER

# Steps this large stand clear of the solver's own error. Loss is so nearly proportional to
# `resistance` that they cost little accuracy.
_SHIFT_STEP = -0.05
_FLOW_STEP = 0.05
_DEMAND_STEP = 0.2
_MOST_SHORTFALL = 100 * METRE_OF_WATER  # beyond it the model is not low, but cut off
_STEEPEST = 1.5 * FLOW_EXPONENT  # of a drop per shift: half as much again as friction can give


@dataclass(frozen=True, eq=False)
class HydrantTest:
    """Hydrants that were flowed together, and the gauges that watched. Arrays are per gauge."""

    test_id: str
    state: State
    flows: dict[str, float]  # m³/s, by node
    gauges: list[str]
    static: np.ndarray  # Pa
    drop: np.ndarray  # Pa
    drop_sd: np.ndarray  # Pa, from the gauge alone
    flow_sd: float  # as a share of the flow
    demand_sd: float  # as a share of the model's demands


@dataclass(frozen=True)
class Response:
    """A test's simulated drops and their slopes, in Pa. NaN where the engine found no balance."""

    drop: np.ndarray
    per_shift: np.ndarray  # gauges by groups
    per_flow: np.ndarray  # per share of the hydrants' flow
    per_demand: np.ndarray  # per share of the model's demands
    lowest: float  # pressure at its own hydrants and gauges, from the static that was read
    jumps: bool = False  # the drop leapt within a step, as when a valve or a pump switches


@dataclass(frozen=True)
class Replay:
    """A test's simulated pressures, in Pa."""

    static: np.ndarray
    drop: np.ndarray
    negative: dict[str, float]  # by node: the test's own, and others that it drove below zero


class Snapshot:
    """The engine in one state."""

    def __init__(self, engine: Engine, state: State) -> None:
        self.engine, self.state = engine, state
        self.set_roughness = engine.set_roughness

    def pressures(self, flows: dict[str, float], nodes: Sequence[str], demand: float) -> np.ndarray:
        solution = self.engine.solve(self.state, flows, demand)
        if solution is None:
            return np.full(len(nodes), np.nan)
        return solution.pressure[[self.engine.layout.nodes[node] for node in nodes]]


def resistance(shift: np.ndarray | float) -> np.ndarray:
    """Return a measure of a change of shift that head loss follows in a straight line."""
    return -np.expm1(-FLOW_EXPONENT * shift) / FLOW_EXPONENT


def respond(
    engine: Engine,
    tests: Sequence[HydrantTest],
    groups: Groups,
    shift: np.ndarray,
    on_solved: Callable[[float], None],
) -> list[Response]:
    """Return each test's response at `shift`. `on_solved` hears the share of the work done."""
    trials = [groups.trial(shift + _SHIFT_STEP * step) for step in np.eye(groups.size)]
    roughness = groups.trial(shift)
    responses: dict[HydrantTest, Response] = {}
    for snapshot, batch in _by_state(engine, tests):
        rougher = []
        for done, trial in enumerate(trials):
            on_solved((len(responses) + len(batch) * done / len(trials)) / len(tests))
            snapshot.set_roughness(trial)
            rougher.append(_drops(snapshot, batch))
        snapshot.set_roughness(roughness)
        busier = _drops(snapshot, batch, demand=1 + _DEMAND_STEP)
        for i, (test, static) in enumerate(zip(batch, _statics(snapshot, batch), strict=True)):
            flowing = _pressures(snapshot, test.flows, [*test.gauges, *test.flows])
            drop = static - flowing[: len(static)]
            more = {node: flow * (1 + _FLOW_STEP) for node, flow in test.flows.items()}
            changes = np.column_stack([drops[i] - drop for drops in rougher])
            # Only drops are fitted, so a model that is merely too low must not cost a test.
            shortfall = np.clip(np.max(test.static - static), 0, _MOST_SHORTFALL)
            responses[test] = Response(
                drop=drop,
                per_shift=changes / resistance(_SHIFT_STEP),
                per_flow=(static - _pressures(snapshot, more, test.gauges) - drop) / _FLOW_STEP,
                per_demand=(busier[i] - drop) / _DEMAND_STEP,
                lowest=float(flowing.min() + shortfall),
            )
        for test in batch:
            responses[test] = _mend_jumps(snapshot, test, responses[test], groups, shift)
    return [responses[test] for test in tests]


def _mend_jumps(
    snapshot: Snapshot, test: HydrantTest, response: Response, groups: Groups, shift: np.ndarray
) -> Response:
    """A valve that flips within a step would pass for great precision. Step the other way too."""
    slopes = response.per_shift.copy()
    steepest = _STEEPEST * (np.abs(response.drop) + test.drop_sd)
    for group in np.flatnonzero((np.abs(slopes.T) > steepest).any(axis=1)):
        snapshot.set_roughness(groups.trial(shift - _SHIFT_STEP * np.eye(groups.size)[group]))
        other = (_drops(snapshot, [test])[0] - response.drop) / resistance(-_SHIFT_STEP)
        slopes[:, group] = np.where(
            np.abs(other) < np.abs(slopes[:, group]), other, slopes[:, group]
        )
    jumps = bool((np.abs(response.per_shift.T) > 2 * steepest).any())
    return replace(response, per_shift=slopes, jumps=jumps)


def simulate_drops(
    engine: Engine, tests: Sequence[HydrantTest], roughness: np.ndarray
) -> list[np.ndarray]:
    """Return each test's drops, in Pa, with this `roughness` in the model's pipes."""
    drops: dict[HydrantTest, np.ndarray] = {}
    for snapshot, batch in _by_state(engine, tests):
        snapshot.set_roughness(roughness)
        drops.update(zip(batch, _drops(snapshot, batch), strict=True))
    return [drops[test] for test in tests]


def replay(engine: Engine, tests: Sequence[HydrantTest], roughness: np.ndarray) -> list[Replay]:
    """Like `simulate_drops`, but look at the pressure of every node."""
    nodes = list(engine.layout.nodes)
    position = {node: i for i, node in enumerate(nodes)}
    is_junction = np.array([node in engine.layout.junctions for node in nodes])
    replays = {}
    for snapshot, batch in _by_state(engine, tests):
        snapshot.set_roughness(roughness)
        static = _pressures(snapshot, {}, nodes)
        for test in batch:
            flowing = _pressures(snapshot, test.flows, nodes)
            gauges = [position[node] for node in test.gauges]
            # A pump's suction may be below zero at any time: that is not the test's doing.
            watched = is_junction & (static > 0)
            watched[gauges + [position[node] for node in test.flows]] = True
            negative = {nodes[i]: flowing[i] for i in np.flatnonzero(watched & (flowing < 0))}
            replays[test] = Replay(static[gauges], (static - flowing)[gauges], negative)
    return [replays[test] for test in tests]


def _by_state(
    engine: Engine, tests: Sequence[HydrantTest]
) -> Iterator[tuple[Snapshot, list[HydrantTest]]]:
    """Tests in one state share an open model, and their static solves."""
    batches = defaultdict(list)
    for test in tests:
        batches[test.state].append(test)
    for state, batch in batches.items():
        yield Snapshot(engine, state), batch


def _drops(snapshot: Snapshot, batch: list[HydrantTest], demand: float = 1.0) -> list[np.ndarray]:
    return [
        static - _pressures(snapshot, test.flows, test.gauges, demand)
        for test, static in zip(batch, _statics(snapshot, batch, demand), strict=True)
    ]


def _statics(snapshot: Snapshot, batch: list[HydrantTest], demand: float = 1.0) -> list[np.ndarray]:
    pressures = _pressures(snapshot, {}, [node for test in batch for node in test.gauges], demand)
    return np.split(pressures, np.cumsum([len(test.gauges) for test in batch])[:-1])


def _pressures(
    snapshot: Snapshot, flows: dict[str, float], nodes: list[str], demand: float = 1.0
) -> np.ndarray:
    return snapshot.pressures(flows, nodes, demand)
