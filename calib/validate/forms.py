"""A reading's flow and its loss, from whichever form the row gives them in."""

from typing import NamedTuple

import numpy as np

from calib.hydraulics import pitot, section, water
from calib.validate.rows import Rows
from calib.validate.schema import require
from calib.vocabulary.columns import COLUMNS, FLOWS, LOSSES, OUTLETS
from calib.vocabulary.units import INCH

PUMPER_OUTLET = 3.93 * INCH  # 4 in, or 100 mm
# A sheet often works one form out from another. The two then differ only by rounding.
AGREEMENT = 0.03


class PitotFlow(NamedTuple):
    flow: np.ndarray  # NaN where the row has no pitot reading
    pumper_outlet: np.ndarray


def pitot_flow(rows: Rows) -> PitotFlow:
    """Return the sum of each row's outlets. Reject a row whose open outlet is not described."""
    total, pumper = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
    _, first_diameter, first_coefficient = OUTLETS[0]
    for gauge, diameter, coefficient in OUTLETS:
        if gauge.key not in rows:
            continue
        pressure = rows[gauge.key]
        is_open = pressure > 0
        described = []
        for own, first in ((diameter, first_diameter), (coefficient, first_coefficient)):
            why = f"A pitot reading needs its {own.name}. Fill it in, or set it under [defaults]."
            require(rows, own.key, is_open & ~rows.given(first.key), why)
            described.append(np.where(np.isnan(rows[own.key]), rows[first.key], rows[own.key]))
        flow = np.where(is_open, pitot.flow(pressure, *described), pressure)
        total = np.where(np.isnan(pressure), total, np.nan_to_num(total) + flow)
        pumper |= is_open & (described[0] >= PUMPER_OUTLET)
    return PitotFlow(total, pumper)


def measured_flow(
    rows: Rows, by_pitot: np.ndarray, area: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Return each row's flow, without the background."""
    why = "The row has no flow. Fill it in: 0 for a static reading."
    _require_one_of(rows, FLOWS, needed, why)
    forms = {"flow_m3s": rows["flow_m3s"], "pitot_pa": by_pitot}
    if "velocity_m_s" in rows:
        forms["velocity_m_s"] = rows["velocity_m_s"] * area
    return _one_of(rows, forms, "flow", slack=0)


def flow_area(rows: Rows, diameter: np.ndarray) -> np.ndarray:
    """Return each row's wetted area. Reject a depth that the pipe cannot hold."""
    if "depth_m" not in rows:
        return np.pi / 4 * diameter**2
    message = "The depth is more than the diameter. Empty it if the pipe ran full."
    rows.discard(rows["depth_m"] > diameter * (1 + 1e-6), "depth_m", "impossible", message)
    return section.area(diameter, rows["depth_m"])


def loss_forms(rows: Rows, length: np.ndarray, needed: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of loss of the readings, with one form filled in each row."""
    why = "The row has no loss. Fill in the two pressures, or the loss between them."
    _require_one_of(rows, LOSSES, needed, why)
    gauges = _difference(rows, "pressure_up_pa", "pressure_down_pa", needed)
    static = _difference(rows, "static_up_pa", "static_down_pa", needed)
    uses_gauges = rows.given("pressure_up_pa", "pressure_down_pa", "pressure_drop_pa")
    fall = _difference(rows, "elevation_up_m", "elevation_down_m", needed & uses_gauges)

    drop = rows["pressure_drop_pa"]
    is_gauge = ~np.isnan(gauges) | (~np.isnan(drop) & ~(np.isnan(fall) & np.isnan(static)))
    if sum(key in rows for key in LOSSES if key != "pressure_down_pa") > 1:
        _reject_rival_losses(rows, gauges, static, fall, length)
    is_drop = ~is_gauge & ~np.isnan(drop)
    is_head = ~is_gauge & ~is_drop & ~np.isnan(rows["head_loss_m"])
    return {
        "gauge_drop_pa": np.where(np.isnan(gauges) & is_gauge, drop, gauges),
        "pressure_drop_pa": np.where(is_drop, drop, np.nan),
        "head_loss_m": np.where(is_head, rows["head_loss_m"], np.nan),
        "gradient_m_m": np.where(is_gauge | is_drop | is_head, np.nan, rows["gradient_m_m"]),
        "fall_m": np.where(is_gauge, fall, np.nan),
        "static_drop_pa": np.where(is_gauge, static, np.nan),
    }


def _reject_rival_losses(
    rows: Rows, gauges: np.ndarray, static: np.ndarray, fall: np.ndarray, length: np.ndarray
) -> None:
    def head(pressure: np.ndarray) -> np.ndarray:
        return pressure * water.head(1.0, water.DEFAULT_TEMPERATURE)

    offset = np.nan_to_num(np.where(np.isnan(fall), -head(static), fall))
    forms = {
        "pressure_up_pa": head(gauges) + offset,
        "pressure_drop_pa": head(rows["pressure_drop_pa"]) + offset,
        "head_loss_m": rows["head_loss_m"],
        "gradient_m_m": rows["gradient_m_m"] * length,
    }
    _one_of(rows, forms, "loss", slack=0.05)


def _difference(rows: Rows, up: str, down: str, needed: np.ndarray) -> np.ndarray:
    for key, partner in ((up, down), (down, up)):
        why = f"The row has {COLUMNS[partner].name} but no {COLUMNS[key].name}. Give both."
        require(rows, key, needed & rows.given(partner), why)
    return rows[up] - rows[down]


def _one_of(rows: Rows, forms: dict[str, np.ndarray], what: str, slack: float) -> np.ndarray:
    """Return the first form that each row fills. Reject a row whose other forms say otherwise."""
    chosen, *_ = forms.values()
    message = f"The row gives its {what} in two forms, and they disagree. Keep one."
    for key, values in list(forms.items())[1:]:
        differs = np.abs(values - chosen) > AGREEMENT * np.abs(chosen) + slack
        rows.reject(differs, key, f"two_forms_of_{what}", message)
        chosen = np.where(np.isnan(chosen), values, chosen)
    return chosen


def _require_one_of(rows: Rows, keys: tuple[str, ...], needed: np.ndarray, why: str) -> None:
    """Reject a row that fills none of `keys`, under the one that its own table uses most."""
    empty = needed & ~rows.given(*keys)
    for number in np.unique(rows.table[empty]):
        frame = rows.tables[number].frame
        likeliest = max(keys, key=lambda key: frame[key].count() if key in frame else -1)
        require(rows, likeliest, empty & (rows.table == number), why)
