"""Hydrant tests as scenes, and the errors of their drops."""

import numpy as np
import pandas as pd

from calib.epanet.engine import Layout, State
from calib.network.gaussian import Part
from calib.network.scenes import Scene, Slopes
from calib.validate.run import Checked
from calib.vocabulary.units import METRE_OF_WATER

GAUGES, MISFIT = "gauges", "misfit of a drop"
USUAL_MISFIT = 0.015  # as a share of a drop: what a model's simplifications leave unexplained
COMMON_METER_SHARE = 0.25  # of the variance of unnamed meters' bias
_DOUBT_OF_GAUGES = {True: 0.4, False: 1.5}  # by whether their error was stated
_MOST_GAUGES = 6  # each learnt by itself
# Errors are in metres below this many times the gauge's error, and a share of the drop above it.
_KNEE = 12
_LEAST_KNEE = 0.5  # m


def hydrant_scenes(checked: Checked, layout: Layout) -> tuple[list[Scene], pd.DataFrame]:
    """Return a scene for each test, and a row for each of its gauges."""
    gauges, tests = checked.readings, checked.tests
    rows_of = gauges.groupby("test").indices
    scenes = [
        Scene(
            time=test["date"],
            state=State(test["model_time"], test["tank_levels"] or (), test["link_status"] or ()),
            nodes=gauges["gauge_node"].iloc[rows_of[number]].map(layout.nodes).to_numpy(int),
            rows=rows_of[number],
            hydrants=test["flows"],
        )
        for number, test in enumerate(tests.to_dict("records"))
    ]
    of_tests = tests[["date", "meter_id", "meter_sd", "flow_scatter", "demand_sd", "unused_column"]]
    of_tests = of_tests.assign(
        flow_node=[";".join(flows) for flows in tests["flows"]],
        flow_lps=[1000 * sum(flows.values()) for flows in tests["flows"]],
    )
    static, residual, sd = (
        gauges[name] / METRE_OF_WATER for name in ("static_pa", "residual_pa", "drop_sd_pa")
    )
    names = ["test", "file", "row", "test_id", "gauge_node", "gauge_id", "pressure_sd_stated"]
    rows = gauges[names].join(of_tests, on="test").rename(columns={"test": "scene"})
    return scenes, rows.assign(
        kind="hydrant",
        static_m=static,
        residual_m=residual,
        observed=static - residual,
        sd=sd,
        knee=np.maximum(_KNEE * sd, _LEAST_KNEE),
    )


def drop_errors(rows: pd.DataFrame, values: np.ndarray, slopes: Slopes) -> dict[str, Part]:
    """Return the sources of error. Sizes follow the model's drop, lest low readings weigh more."""
    mine = (rows["kind"] == "hydrant").to_numpy()
    if not mine.any():
        return {}

    def column(name: str) -> np.ndarray:
        return np.where(mine, rows[name], 0).astype(float)

    def shared(size: np.ndarray, by: pd.Series | None = None) -> np.ndarray:
        group = np.zeros(len(rows)) if by is None else pd.factorize(by)[0]
        return np.outer(size, size) * np.equal.outer(group, group)

    per_flow, test = slopes.hydrants[:, 0], rows["scene"]
    bias, unnamed = per_flow * column("meter_sd"), (rows["meter_id"] == "").to_numpy()
    flows = (
        shared(bias * ~unnamed, rows["meter_id"])
        + COMMON_METER_SHARE * shared(bias * unnamed)
        + (1 - COMMON_METER_SHARE) * shared(bias * unnamed, test)
        + shared(per_flow * column("flow_scatter"), test)
        + shared(slopes.demand.sum(axis=1) * column("demand_sd"), test)
    )
    # Where the model's demands are wrong for good, that does not average out.
    by_node = slopes.demand * column("demand_sd")[:, np.newaxis]
    parts = {
        "flows and demands": Part(flows),
        "lasting demands": Part(by_node @ by_node.T + shared(by_node.sum(axis=1) / 2), doubt=0.7),
        MISFIT: Part(np.diag((USUAL_MISFIT * values * mine) ** 2), doubt=2.0),
    }
    for name, gauge in gauge_groups(rows).items():
        stated = bool(rows.loc[gauge, "pressure_sd_stated"].all())
        variance = np.diag((column("sd") * gauge) ** 2)
        parts[name] = Part(variance, _DOUBT_OF_GAUGES[stated], least=0 if stated else -np.inf)
    return parts


def gauge_groups(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the rows of each gauge whose error is learnt: the most used ones, then the rest."""
    ids = rows.loc[rows["kind"] == "hydrant", "gauge_id"]
    named = ids[ids != ""].value_counts().index[:_MOST_GAUGES]
    names = ("gauge " + ids).where(ids.isin(named), GAUGES).reindex(rows.index)
    return {name: (names == name).to_numpy() for name in names.dropna().unique()}
