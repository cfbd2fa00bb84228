"""The forms that a row may give a flow or a loss in, and the loss that they come to."""

from functools import reduce

import numpy as np

from calib.hydraulics import section, water
from calib.validate.rows import Row
from calib.vocabulary.columns import LOSSES

# A sheet often works one form out from another. The two then differ only by rounding.
AGREEMENT = 0.03
_SLACK = {"flow": 0.0, "loss": 0.05}
# Of the forms that a row fills, the first is used.
FORMS = {
    "flow": ("flow_m3s", "pitot_pa", "velocity_m_s"),
    "loss": ("pressure_up_pa", "pressure_drop_pa", "head_loss_m", "gradient_m_m"),
}
GAUGES = ("pressure_up_pa", "pressure_down_pa", "pressure_drop_pa")
GRADES = ("head_up_m", "head_down_m")
BY = "by_"  # before a form's key: the flow, or the head lost, that it gives


def first_of(*forms: np.ndarray) -> np.ndarray:
    return reduce(lambda first, other: np.where(np.isnan(first), other, first), forms)


def disagrees(row: Row, key: str, what: str) -> np.ndarray | bool:
    """Return where a form of the flow, or of the loss, is at odds with one before it."""
    if BY + key not in row:
        return False
    chosen = first_of(*(row[BY + form] for form in FORMS[what][: FORMS[what].index(key)]))
    return np.abs(row[BY + key] - chosen) > AGREEMENT * np.abs(chosen) + _SLACK[what]


def overfull(row: Row, diameter: np.ndarray) -> np.ndarray:
    return row["depth_m"] > diameter * (1 + 1e-6)


def flow_area(row: Row, diameter: np.ndarray) -> np.ndarray:
    """Return each row's wetted area."""
    if "depth_m" not in row:
        return np.pi / 4 * diameter**2
    return section.area(diameter, np.where(overfull(row, diameter), np.nan, row["depth_m"]))


def loss_columns(row: Row) -> dict[str, np.ndarray]:
    """Return the columns of loss of the readings, with one form filled in each row."""
    gauges, static, fall = _differences(row)
    drop = row["pressure_drop_pa"]
    is_gauge = ~np.isnan(gauges) | (~np.isnan(drop) & ~(np.isnan(fall) & np.isnan(static)))
    is_drop = ~is_gauge & ~np.isnan(drop)
    is_head = ~is_gauge & ~is_drop & ~np.isnan(row["head_loss_m"])
    as_gauges = np.isnan(gauges) & is_gauge
    columns = {
        "gauge_drop_pa": np.where(as_gauges, drop, gauges) if as_gauges.any() else gauges,
        "pressure_drop_pa": _only(is_drop, drop),
        "head_loss_m": _only(is_head, row["head_loss_m"]),
        "gradient_m_m": _only(~(is_gauge | is_drop | is_head), row["gradient_m_m"]),
        "fall_m": _only(is_gauge, fall),
        "static_drop_pa": _only(is_gauge, static),
    }
    if "head_up_m" in row:
        # Two grades are two gauges at one height.
        graded = uses_grades(row)
        drop = (row["head_up_m"] - row["head_down_m"]) / _head_per_pa(row)
        columns["gauge_drop_pa"] = np.where(graded, drop, columns["gauge_drop_pa"])
        columns["fall_m"] = np.where(graded, 0, columns["fall_m"])
    return columns


def _only(where: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Empty the other rows. Most forms are empty throughout, and then take no memory."""
    return values if (where | np.isnan(values)).all() else np.where(where, values, np.nan)


def uses_grades(row: Row) -> np.ndarray:
    """Beside any other form of the loss, the grades were worked out from that."""
    return row.given(*GRADES) & ~row.given(*set(LOSSES) - set(GRADES))


def fall_by_grades(row: Row) -> np.ndarray:
    return row["head_up_m"] - row["head_down_m"] - _differences(row)[0] * _head_per_pa(row)


def _head_per_pa(row: Row) -> np.ndarray:
    temperature = np.nan_to_num(row["temperature_c"], nan=water.DEFAULT_TEMPERATURE)
    return np.asarray(water.head(1.0, temperature))


def loss_forms(row: Row, length: np.ndarray) -> dict[str, np.ndarray]:
    """Return the head that each row lost by each of its forms, if there are several."""
    if sum(key in row for key in FORMS["loss"]) < 2:
        return {}
    gauges, static, fall = _differences(row)
    head = water.head(1.0, water.DEFAULT_TEMPERATURE)
    offset = np.nan_to_num(first_of(fall, -static * head))
    return {
        BY + "pressure_up_pa": gauges * head + offset,
        BY + "pressure_drop_pa": row["pressure_drop_pa"] * head + offset,
        BY + "head_loss_m": row["head_loss_m"],
        BY + "gradient_m_m": row["gradient_m_m"] * length,
    }


def _differences(row: Row) -> list[np.ndarray]:
    """Return upstream less downstream: of the gauges, their static readings and their heights."""
    pairs = ("pressure_{}_pa", "static_{}_pa", "elevation_{}_m")
    ends = [(pair.format("up"), pair.format("down")) for pair in pairs]
    return [row[up] - row[down] if up in row else row[up] for up, down in ends]
