"""The report's tables for a run through a model. Pressures are in psi or in metres of water."""

import numpy as np
import pandas as pd

from calib.publish import wording
from calib.publish.page import Table
from calib.publish.report_tables import shown, those_filled
from calib.publish.selection import lengths_of
from calib.store.calibration import Calibration
from calib.vocabulary.phrases import number, some_of

_MOST_COSTLY = 10
_MOST_ALTERNATIVES = 25
_MOST_GROUPS, _MOST_LOGGERS = 500, 100
STAGES = ("before", "after", "held_out")


def rows_of(calibration: Calibration, kind: str) -> pd.DataFrame:
    """Return the `hydrant` or `logger` rows of `residuals`, with their pressures as gauges read.

    Both kinds have their reading as `observed`, and the model's values under `STAGES`.
    """
    rows, factor = calibration.residuals, wording.pressure_unit(calibration.units)[1]
    what = "drop" if kind == "hydrant" else "pressure"
    rows = rows[(rows["kind"] == kind) & rows[f"{what}_m"].notna()]
    return rows.assign(
        observed=rows[f"{what}_m"] * factor,
        static=rows["static_m"] * factor,
        **{stage: rows[f"{what}_{stage}_m"] * factor for stage in STAGES},
    )


def errors(rows: pd.DataFrame) -> dict[str, float]:
    """Return the root mean square error at each of `STAGES`, over the readings that were fitted."""
    used = rows[rows["used"]] if rows["used"].any() else rows
    return {stage: ((used[stage] - used["observed"]) ** 2).mean() ** 0.5 for stage in STAGES}


def errors_table(calibration: Calibration) -> Table:
    kinds = {"hydrant": "Drops in hydrant tests", "logger": "Loggers' pressures"}
    rows = pd.DataFrame(
        {"what": what, "count": int(rows["used"].sum()), **errors(rows)}
        for kind, what in kinds.items()
        if len(rows := rows_of(calibration, kind))
    )
    if rows.empty:
        return Table(rows)
    headings = {"what": "Root mean square error of", "count": "Readings fitted"}
    headings |= _stage_headings(calibration)
    return shown(rows, headings, "si", "", decimals=dict.fromkeys(STAGES, 2))


def loggers_table(calibration: Calibration) -> Table:
    loggers = rows_of(calibration, "logger").groupby("test_id", sort=False)
    rows = pd.DataFrame(
        {"name": name, "node": rows["gauge_node"].iloc[0], "count": int(rows["used"].sum())}
        | errors(rows)
        | {"remark": next(filter(None, rows["message"]), "")}
        for name, rows in loggers
    )
    if rows.empty:
        return Table(rows)
    headings = {"name": "Logger", "node": "Node", "count": "Times fitted"}
    headings = those_filled(rows, headings | _stage_headings(calibration) | {"remark": "Remark"})
    rows = rows.sort_values("after", ascending=False, kind="stable")
    decimals = dict.fromkeys(STAGES, 2)
    return shown(rows, headings, "si", "residuals.csv", _MOST_LOGGERS, decimals=decimals)


def hydrants_table(calibration: Calibration) -> Table:
    rows, unit = rows_of(calibration, "hydrant"), wording.pressure_unit(calibration.units)[0]
    rows = rows.iloc[np.lexsort((-rows["misfit_sd"].abs(), rows["used"]))]
    headings = {
        "test_id": "Test",
        "flow_node": "Hydrant",
        "gauge_node": "Gauge",
        "flow_lps": "Flow",
        "static": f"Static ({unit})",
        "observed": f"Drop ({unit})",
        **_stage_headings(calibration),
        "available_flow_lps": "Available at 20 psi",
        "flags": "Flags",
    }
    decimals = dict.fromkeys(("static", "observed", *STAGES), 1)
    decimals |= dict.fromkeys(("flow_lps", "available_flow_lps"), int(calibration.units == "si"))
    rows = rows.assign(flags=rows["flags"].str.replace(";", ", "))
    headings = those_filled(rows, headings)
    return shown(rows, headings, calibration.units, "residuals.csv", decimals=decimals)


def restrictions_table(calibration: Calibration) -> Table:
    rows = calibration.restrictions
    reopened = rows["until"].notna()
    rows = rows.assign(
        state=np.select([reopened, rows["new"]], ["open again", "NEW"], ""),
        others=[some_of(links.split(";"), _MOST_ALTERNATIVES) for links in rows["alternatives"]],
    ).iloc[np.lexsort((~rows["new"], reopened))]
    headings = {
        "link_id": "Link",
        "state": "State",
        "minor_k": "Added K",
        "since": "Since",
        "until": "Until",
        "others": "Or one of",
        "message": "What the readings show",
    }
    headings = those_filled(rows, headings)
    return shown(rows, headings, "si", "restrictions.csv", decimals={"minor_k": 0})


def costly_table(calibration: Calibration) -> Table:
    assert calibration.network is not None
    costly = calibration.network.costly.head(_MOST_COSTLY)
    if costly.empty:
        return Table(costly)
    rows = costly.merge(calibration.pipes, on="pipe_id", suffixes=("", "_too"))
    titles = {name: wording.title_of(cohort) for name, cohort in calibration.cohorts.items()}
    rows = rows.assign(
        cohort=rows["cohort"].map(titles),
        c=list(map(wording.interval, rows["c"], rows["c_low"], rows["c_high"])),
        length_m=lengths_of(calibration, rows["pipe_id"]),
    )
    headings = {
        "pipe_id": "Main",
        "cohort": "Cohort",
        "diameter_mm": "Size",
        "length_m": "Length",
        "c": "C (95% interval)",
        "flow_lps": "Flow",
        "extra_head_loss_m": "Head wasted",
        "extra_power_kw": "Power wasted (kW)",
    }
    decimals = {"length_m": 0, "flow_lps": int(calibration.units == "si")}
    decimals |= {"extra_head_loss_m": 2, "extra_power_kw": 2}
    return shown(rows, those_filled(rows, headings), calibration.units, "", decimals=decimals)


def roughness_of_groups(calibration: Calibration) -> tuple[pd.DataFrame, str, int]:
    """Return `calib network`'s groups in units for people, their coefficient, and its decimals."""
    network = calibration.network
    assert network is not None and network.groups is not None
    unit, per_mm = wording.unit_for_people("e_mm", calibration.units)
    label, factor, decimals = {
        "H-W": ("C", 1, 0),
        "C-M": ("n", 1, 4),
        "D-W": (f"e ({unit})", 1000 * per_mm, 4),
    }[network.model.formula]
    values = network.groups[["before", "value", "low", "high"]] * factor
    return network.groups.assign(**values), label, decimals


def groups_table(calibration: Calibration) -> Table:
    groups, label, decimals = roughness_of_groups(calibration)
    ends = zip(groups["low"], groups["high"], strict=True)
    rows = groups.assign(
        ends=[f"{number(low, decimals)} to {number(high, decimals)}" for low, high in ends],
        informed=groups["informed"].map({True: "yes", False: "no: unchanged"}),
    )
    headings = {
        "group": "Group",
        "pipes": "Pipes",
        "length_m": "Length",
        "before": f"{label} before",
        "value": f"{label} after",
        "ends": "95% interval",
        "informed": "Informed",
    }
    places = {"length_m": 0, "before": decimals, "value": decimals}
    return shown(rows, headings, calibration.units, "groups.csv", _MOST_GROUPS, decimals=places)


def _stage_headings(calibration: Calibration) -> dict[str, str]:
    unit = wording.pressure_unit(calibration.units)[0]
    names = ("Model as given", "Calibrated", "Held out")
    return {stage: f"{name} ({unit})" for stage, name in zip(STAGES, names, strict=True)}
