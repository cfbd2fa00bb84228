"""A network calibration: its two tables, and the sentences that say what to make of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.epanet.engine import Engine
from calib.epanet.inp import Model
from calib.network.fit import Fit
from calib.network.groups import Groups
from calib.network.simulate import HydrantTest, Replay, replay, simulate_drops
from calib.vocabulary.phrases import number
from calib.vocabulary.units import METRE_OF_WATER, PSI, UnitSystem

FLAGS = ("outlier", "negative_pressure", "not_solved")
_FIRE_PRESSURE = 20 * PSI
_CUT_OFF = -10_000 * METRE_OF_WATER  # the engine's way to draw water through a closed link
_NOT_SOLVED = (
    "The engine cannot balance the model in this test's state, so it was left out. "
    "Check its flow, link_status and tank_levels."
)


@dataclass(frozen=True)
class NetworkCalibration:
    """Tables are in SI. A roughness is C, n, or e in m, as the model's formula has it."""

    model: Model
    groups: pd.DataFrame  # group, pipes, length_m, before, value, low, high, informed
    residuals: pd.DataFrame  # a row per gauge of each test
    rejected: pd.DataFrame
    roughness: dict[str, float]  # of every pipe, calibrated
    warnings: list[str]
    notes: list[str]
    files: list[str]
    units: UnitSystem
    solves: int


def group_table(groups: Groups, fit: Fit) -> pd.DataFrame:
    """A group that is not informed keeps the model's value, and its interval reaches that far."""
    estimate = fit.estimate
    shift = np.where(estimate.informed, estimate.shift, 0)
    low, high = estimate.interval()
    low = np.maximum(low, groups.lowest)
    ends = [groups.values(np.minimum(low, shift)), groups.values(np.maximum(high, shift))]
    table = pd.DataFrame(
        {
            "pipes": np.bincount(groups.of_pipe),
            "length_m": np.bincount(groups.of_pipe, groups.lengths),
            "before": groups.before,
            "value": groups.values(shift),
            "low": np.min(ends, axis=0),
            "high": np.max(ends, axis=0),
            "informed": estimate.informed,
        }
    ).head(len(groups.names))
    table.insert(0, "group", groups.names)
    return table


def residual_table(
    engine: Engine,
    tests: Sequence[HydrantTest],
    gauges: pd.DataFrame,
    groups: Groups,
    fit: Fit,
    units: UnitSystem,
) -> pd.DataFrame:
    """Add to `gauges`, a row per gauge of each test, what the model gives before and after."""
    calibrated = groups.calibrated(fit.estimate.shift, fit.estimate.informed)
    replays = replay(engine, tests, calibrated)
    held_out = [fit.held_out.get(test, test.drop * np.nan) for test in tests]
    outlier = fit.usable & ~fit.estimate.kept
    negative = fit.solved & (~fit.usable | [bool(after.negative) for after in replays])
    messages = np.where(fit.solved, "", _NOT_SOLVED).tolist()
    for i in np.flatnonzero(negative).tolist():
        messages[i] = _negative_message(tests[i], replays[i], fit.usable[i], units)
    for i in np.flatnonzero(outlier).tolist():
        messages[i] = _outlier_message(tests[i], replays[i], units)
    per_test = pd.DataFrame(
        {
            "flow_node": [";".join(test.flows) for test in tests],
            "flow_m3s": [sum(test.flows.values()) for test in tests],
            "misfit_sd": fit.surprise,
            "used": fit.estimate.kept,
            "outlier": outlier,
            "negative_pressure": negative,
            "not_solved": ~fit.solved,
            "message": messages,
        }
    )
    table = gauges[["test", "file", "row", "test_id", "gauge_node", "static_pa", "residual_pa"]]
    table = table.join(per_test, on="test").reset_index(drop=True)
    drop = table["static_pa"] - table["residual_pa"]
    spare = (table["static_pa"] - _FIRE_PRESSURE).where(lambda spare: spare > 0)
    return table.assign(
        drop_pa=drop,
        drop_before_pa=_physical(simulate_drops(engine, tests, groups.in_model)),
        drop_after_pa=_physical([after.drop for after in replays]),
        drop_held_out_pa=_physical(held_out),
        static_model_pa=_physical([after.static for after in replays]),
        available_flow_m3s=table["flow_m3s"] * (spare / drop) ** 0.54,
    )


def held_out_errors(residuals: pd.DataFrame) -> tuple[float, float]:
    """Return the RMS error of the drops, in Pa: before, and when held out of the calibration."""
    rows = residuals.dropna(subset=["drop_before_pa", "drop_held_out_pa"])
    before, after = (
        float(((rows[name] - rows["drop_pa"]) ** 2).mean() ** 0.5)
        for name in ("drop_before_pa", "drop_held_out_pa")
    )
    return before, after


def pressure_unit(units: UnitSystem) -> tuple[str, float]:
    """Return the unit in which EPANET's users read pressures, and its size in Pa."""
    return ("psi", PSI) if units == "us" else ("m", METRE_OF_WATER)


def pressure_text(pressure: float, units: UnitSystem) -> str:
    unit, size = pressure_unit(units)
    return f"{number(pressure / size, 1 if abs(pressure) >= size else 2)} {unit}"


def _physical(pressures: Sequence[np.ndarray]) -> np.ndarray:
    joined = np.concatenate(pressures)
    return np.where(np.abs(joined) < -_CUT_OFF, joined, np.nan)


def _outlier_message(test: HydrantTest, after: Replay, units: UnitSystem) -> str:
    worst = int(np.argmax(np.abs(test.drop - after.drop)))
    seen, simulated = test.drop[worst], after.drop[worst]
    causes = (
        "Look for a shut valve nearby, or a wrong node or diameter."
        if seen > simulated
        else "Look for a main or a source that the model lacks, or a wrong node or flow."
    )
    return (
        f"No roughness explains it, so it was left out. {test.gauges[worst]} dropped "
        f"{pressure_text(seen, units)}, but {pressure_text(simulated, units)} in the calibrated "
        f"model. {causes}"
    )


def _negative_message(test: HydrantTest, after: Replay, usable: bool, units: UnitSystem) -> str:
    own = [node for node in after.negative if node in test.flows or node in test.gauges]
    node = min(own or after.negative, key=after.negative.__getitem__, default=None)
    if node is None:
        what = "It drives the model's pressure negative at its own hydrant or gauge"
    elif after.negative[node] < _CUT_OFF:
        return (
            f"In the model, closed links cut {node} off from every source, so its pressure is "
            f"negative{'' if usable else ' and the test was left out'}. Check link_status."
        )
    else:
        pressure = pressure_text(after.negative[node], units)
        what = f"It drives the model's pressure negative: {pressure} at {node}"
    if usable:
        return f"{what}. It was kept. Check that node's elevation and the demands."
    return f"{what}. It was left out. Check the flow and its unit, the node, and the pumps."
