"""What a row must satisfy: the pandera schema of each kind of table.

A schema's columns hold each cell to its limits, and its checks are the rules across a row. Besides
the cells, a check may read what was worked out from them: such names have no unit at their end.
The rules about a whole test are in readings.py, reaches.py and hydrants.py.
"""

from collections.abc import Iterator

import numpy as np

from calib.validate import facts, forms
from calib.validate.rows import Row
from calib.validate.schema import CellRule, Rule, needs, table_schema
from calib.vocabulary.columns import COLUMNS, FLOWS, FURTHER_FLOWS, LOSSES, OUTLETS, Column

_FASTEST = COLUMNS["velocity_m_s"].possible[1]
_DEEPEST_SUCTION = 10.0  # m
_KNOWN_FITTINGS = CellRule("unknown_fitting", facts.fault_of_fittings)


def _outlet_needs(pitot: Column, own: Column, first: Column) -> Rule:
    return needs(
        own.key,
        lambda row: (
            (row[pitot.key] > 0) & ~row.given(first.key)
            if pitot.key in row
            else np.zeros(len(row), bool)
        ),
        f"A pitot reading needs its {own.name}. Fill it in, or set it under [defaults].",
    )


def _both(up: str, down: str, *beside: str) -> Iterator[Rule]:
    """A reading that gives one end gives the other, if it has any of the cells `beside`."""
    for key, partner in ((up, down), (down, up)):
        yield needs(
            key,
            lambda row, partner=partner: (  # type: ignore[misc]
                row["is_reading"] & row.given(partner) & row.given(*beside or [partner])
            ),
            f"The row has {COLUMNS[partner].name} but no {COLUMNS[key].name}. Give both.",
        )


def _agrees(key: str, what: str) -> Rule:
    return Rule(
        f"two_forms_of_{what}",
        key,
        lambda row: forms.disagrees(row, key, what),
        f"The row gives its {what} in two forms, and they disagree. Keep one.",
    )


def _advised(name: str, key: str) -> Rule:
    """The model must know what a cell names. The advice is empty where it does."""
    advice = f"{key}_advice"
    return Rule(name, key, lambda row: row[advice] != "", lambda row: row.text(advice))


def _may_be_pressure_heads(row: Row) -> np.ndarray | bool:
    if "head_up_m" not in row:
        return False
    up, down = row["elevation_up_m"], row["elevation_down_m"]
    below_ground = row["head_up_m"] < up - _DEEPEST_SUCTION
    return forms.uses_grades(row) & (below_ground | (row["plain_heads"] & (np.abs(up - down) > 0)))


def _bore_does_not_fit(row: Row) -> np.ndarray | bool:
    if "bore_m" not in row:
        return False
    share = row["bore_m"] / row["diameter_m"]
    return (share < 0.4) | (share > 1.4) | (row["bore_m"] > row["outside_diameter_m"])


def _drop(row: Row) -> np.ndarray:
    return row["static_pa"] - row["residual_pa"]


_IGNORE = 'add "{header}" = "ignore" under [columns] in calib.toml'
_OUTLETS_ARE_DESCRIBED = [
    _outlet_needs(pitot, own, first)
    for pitot, *described in OUTLETS
    for own, first in zip(described, OUTLETS[0][1:], strict=True)
]
_BORE_FITS = Rule(
    "columns_disagree",
    "bore_m",
    _bore_does_not_fit,
    f"No pipe of the row's size has this bore. Check both and their units, or {_IGNORE}.",
)
_FLOWS_ADD_UP = [
    Rule(
        "impossible",
        "outlet_count",
        lambda row: (
            "outlet_count" in row
            and (row["outlet_count"] % 1 > 0) | ((row["outlet_count"] == 0) & row["has_pitot"])
        ),
        "A row with a pitot pressure needs a whole number of outlets, of 1 or more.",
    ),
    Rule(
        "missing",
        "outlet_count",
        lambda row: row["lacks_count"],
        "Other rows of this test give the number of outlets. Give it here too.",
    ),
    Rule(
        "ambiguous",
        "outlet_count",
        lambda row: row["count_is_unclear"],
        "The row has several pitot readings, but not this many. Give each outlet its own pitot "
        f"column, and {_IGNORE}.",
    ),
    Rule(
        "ambiguous",
        "outlet_count",
        lambda row: row["count_may_multiply"],
        "The flow may be of each outlet or of all. Head it 'Flow per outlet' or 'Total flow'.",
    ),
    Rule(
        "ambiguous",
        [flow.key for flow in FURTHER_FLOWS],
        lambda row: row["may_not_add"],
        "This may be another hydrant's flow, or the same flow read again. If it adds to the first, "
        f'say "{{header}}" = "{{ours}}" under [columns]. If not, {_IGNORE}.',
    ),
    Rule(
        "two_forms_of_flow",
        "total_flow_m3s",
        lambda row: row["total_differs"],
        "The total is not the sum of the flows that calib read in this row. Correct it, or map "
        f"the flow that is missing. If the total is of something else, {_IGNORE}.",
    ),
    Rule(
        "two_forms_of_flow",
        "net_flow_m3s",
        lambda row: row["net_exceeds"],
        f"The net flow is more than the gross. Correct one of the two, or {_IGNORE}.",
    ),
    Rule(
        "ambiguous",
        "background_flow_m3s",
        lambda row: row["may_hold_background"],
        "The row's total or net flow may allow for this background flow already. If it does, "
        f"{_IGNORE}. If the two add, map that column to flow_{{unit}}.",
    ),
]

TESTS = table_schema(
    "tests",
    required=["pipe_id"],
    fittings=_KNOWN_FITTINGS,
    rules=[
        _BORE_FITS,
        *_OUTLETS_ARE_DESCRIBED,
        Rule(
            "impossible",
            "depth_m",
            lambda row: forms.overfull(row, row["diameter"]),
            "The depth is more than the diameter. Empty it if the pipe ran full.",
        ),
        Rule(
            "missing",
            FLOWS,
            lambda row: row["is_reading"] & ~row.given(*FLOWS),
            "The row has no flow. Fill it in: 0 for a static reading.",
        ),
        *_FLOWS_ADD_UP,
        *(_agrees(key, "flow") for key in forms.FORMS["flow"][1:]),
        Rule(
            "impossible",
            FLOWS,
            lambda row: np.abs(row["velocity"]) > _FASTEST,
            f"This flow would run at over {_FASTEST} m/s. A wrong unit is the likely cause: check "
            "the flow's, and the diameter's (inches under mm?).",
        ),
        Rule(
            "missing",
            LOSSES,
            lambda row: row["is_reading"] & ~row.given(*LOSSES),
            "The row has no loss. Fill in the two pressures, or the loss between them.",
        ),
        *_both("pressure_up_pa", "pressure_down_pa"),
        *_both("static_up_pa", "static_down_pa"),
        *_both("elevation_up_m", "elevation_down_m", *forms.GAUGES),
        *(needs(key, forms.uses_grades) for key in forms.GRADES),
        Rule(
            "ambiguous",
            "head_up_m",
            _may_be_pressure_heads,
            "Beside the elevations, this may be a pressure head and not a hydraulic grade. Under "
            "[columns], map the two heads to pressure_up_{unit} and pressure_down_{unit} or, if "
            "they are grades above the elevations' datum, to {ours} and head_down_{unit}.",
        ),
        *(_agrees(key, "loss") for key in forms.FORMS["loss"][1:]),
        needs(
            "length_m",
            lambda row: row["lacks_length"] & row["covers_others"],
            "The test has no length, and the inventory lacks that of its pipe or of one that it "
            "covers. Check the ids, joined by ;, or give the distance between the gauges.",
        ),
        needs(
            "length_m",
            lambda row: row["lacks_length"] & ~row["covers_others"],
            "The test has no length. Give the distance between the gauges.",
        ),
    ],
)

PIPES = table_schema(
    "pipes",
    required=["pipe_id"],
    fittings=_KNOWN_FITTINGS,
    rules=[
        _BORE_FITS,
        Rule(
            "lined_before_laid",
            "lined_date",
            lambda row: facts.lined_before_laid(row.frame),
            facts.LINED_BEFORE_LAID,
        ),
    ],
)

HYDRANTS = table_schema(
    "hydrants",
    rules=[
        *_OUTLETS_ARE_DESCRIBED,
        *(_advised("unknown_node", key) for key in ("flow_node", "gauge_node")),
        needs("flow_node", lambda row: row["is_hydrant"]),
        Rule(
            "missing",
            FLOWS,
            lambda row: row["is_hydrant"] & ~row.given(*FLOWS),
            "The row has no flow. Fill it in.",
        ),
        *_FLOWS_ADD_UP,
        _agrees("pitot_pa", "flow"),
        Rule(
            "no_flow",
            FLOWS,
            lambda row: (row["flow"] < 0) | ((row["flow"] == 0) & ~row["test_draws"]),
            "A hydrant test needs a flow above zero.",
        ),
        *(
            needs(key, lambda row: row["is_gauge"])
            for key in ("gauge_node", "static_pa", "residual_pa")
        ),
        *(_advised("unknown_state", key) for key in ("model_time", "tank_levels", "link_status")),
        Rule(
            "residual_above_static",
            "residual_pa",
            lambda row: _drop(row) < 0,
            "The residual pressure is above the static. Are the two swapped?",
        ),
        Rule(
            "drop_too_small",
            "residual_pa",
            lambda row: (_drop(row) >= 0) & (_drop(row) <= row["drop_sd"]),
            "The drop is too small to tell from the gauge's error. Draw more flow or, if the "
            "gauge is better than assumed, give its pressure_sd.",
        ),
    ],
)
