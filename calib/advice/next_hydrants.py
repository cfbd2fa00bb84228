"""The hydrant tests that would most reduce the doubt about a network."""

import numpy as np
import pandas as pd

from calib.advice.next_tests import round_flow
from calib.advice.teaching import Doubt, choose
from calib.epanet.engine import Solution, State
from calib.network import hydrants
from calib.network.results import FIRE_PRESSURE, head_text
from calib.network.run import Fitted
from calib.network.scenes import Scene, Trial, View
from calib.reference.titles import cohort_title
from calib.vocabulary.columns import PITOT_FLOW_SD_PCT
from calib.vocabulary.phrases import count_of
from calib.vocabulary.units import DAY, METRE_OF_WATER, UnitSystem

_CANDIDATES = 250
_FLOWS = (0.005, 0.095)  # m³/s: the least worth a visit, and 1,500 gpm
_SPARE = 0.65  # of the pressure above 20 psi that a test may take: the mains may be rougher
_TIMES_OF_DAY = 12


def hydrant_tests(fitted: Fitted, units: UnitSystem) -> pd.DataFrame:
    """Return the rows of `next_tests`. Flows are safe at the model's busiest hour."""
    simulator, posterior = fitted.simulator, fitted.posterior
    engine, length = simulator.engine, simulator.walls.length
    trial = Trial({0: posterior.log_c}, fitted.in_place)
    day = [
        Scene(pd.NaT, State(DAY * i / _TIMES_OF_DAY), np.arange(0), np.arange(0))
        for i in range(_TIMES_OF_DAY)
    ]
    busiest = max(simulator.views(trial, day), key=lambda v: v.before.demand.sum(), default=None)
    if busiest is None:
        return pd.DataFrame()
    doubt = length * posterior.sd**2
    views, rows, noise = [], [], []
    for node in _candidates(fitted, doubt):
        if view := _safe_test(fitted, busiest.scene.state, busiest.before, node, units):
            slopes, drop = simulator.slopes(trial, view), view.values[0]
            of_flow = slopes.hydrants[0, 0] * PITOT_FLOW_SD_PCT / 100
            of_demand = slopes.demand.sum() * (fitted.fleet.settings.default("demand_sd_pct") or 0)
            errors = [fitted.drop_sd, of_flow, of_demand / 100, hydrants.USUAL_MISFIT * drop]
            views.append((view.scene, drop))
            rows.append(slopes.log_c[0])
            noise.append(np.sum(np.square(errors)))
    if not views:
        return pd.DataFrame()
    known = Doubt(posterior.own_sd, posterior.shared, posterior.learnt)
    chief = np.argmax(np.abs(rows) * posterior.sd, axis=1)
    chosen, gains = choose(np.array(rows), np.array(noise), known, length, groups=chief)
    nodes, pipes = list(engine.layout.nodes), fitted.fleet.pipes.set_index("pipe_id")
    ids = list(engine.model.pipes)
    table = []
    for rank, (candidate, gain) in enumerate(zip(chosen, gains, strict=True), start=1):
        (scene, drop), weight = views[candidate], np.abs(rows[candidate])
        ((hydrant, flow),) = scene.hydrants.items()
        main = ids[chief[candidate]]
        loaded = count_of(max(int((weight > weight.max() / 5).sum()), 1), "main")
        cohort = cohort_title(pipes["cohort"][main], pipes["handbook_material"][main])
        table.append(
            {
                **{"rank": rank, "pipe_id": main, "flow_node": hydrant},
                **{"gauge_node": nodes[scene.nodes[0]], "flow_lps": 1000 * flow, "gain_pct": gain},
                "reason": f"Loads {loaded}, chiefly {main} ({cohort}). Expect a drop of about "
                f"{head_text(drop, units)}.",
            }
        )
    return pd.DataFrame(table)


def _candidates(fitted: Fitted, doubt: np.ndarray) -> np.ndarray:
    """Return junctions from all over the network, more of them where the doubt is great."""
    layout = fitted.simulator.engine.layout
    ends = layout.ends[layout.pipe_links]
    total = np.bincount(ends.ravel(), np.repeat(doubt, 2), len(layout.nodes))
    # A junction with fewer pipes sends more of the flow through each.
    around = total / np.maximum(np.bincount(ends.ravel(), minlength=len(total)), 1)
    around = around[: len(layout.junctions)]
    luck = np.random.default_rng(0).exponential(size=len(around))
    ranked = np.argsort(-(around**2) / luck, kind="stable")
    return ranked[around[ranked] > 0][:_CANDIDATES]


def _safe_test(
    fitted: Fitted, state: State, static: Solution, node: int, units: UnitSystem
) -> View | None:
    """Return the strongest test here that leaves 20 psi wherever there was that, if one does."""
    engine = fitted.simulator.engine
    layout, junctions = engine.layout, len(engine.layout.junctions)
    spare = _SPARE * (static.pressure[:junctions] - FIRE_PRESSURE * METRE_OF_WATER)
    if spare[node] <= 0:
        return None
    hydrant, flow = fitted.simulator.node_ids[node], float(round_flow(_FLOWS[1], units))
    while flow >= _FLOWS[0] and (flowing := engine.solve(state, {hydrant: flow})):
        drop = (static.pressure - flowing.pressure)[:junctions]
        excess = np.max(drop[spare > 0] / spare[spare > 0])
        if excess <= 1:
            # The gauge goes on the next hydrant, where the water is still.
            ends = layout.ends[layout.pipe_links]
            beside = ends[(ends == node).any(axis=1)].ravel()
            beside = beside[(beside != node) & (beside < junctions)]
            gauge = beside[np.argmax(drop[beside])] if len(beside) else node
            gauge = gauge if drop[gauge] > drop[node] / 2 and spare[gauge] > 0 else node
            scene = Scene(pd.NaT, state, np.array([gauge]), np.arange(1), hydrants={hydrant: flow})
            return View(scene, static, flowing)
        flow = float(round_flow(0.97 * flow * excess**-0.6, units))
    return None
