"""A row's flow, from its outlets and its meters, and from the total or net that the sheet gives."""

import re
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.hydraulics import pitot
from calib.ingest.headers import Header
from calib.settings import Settings
from calib.validate.forms import AGREEMENT, BY, first_of
from calib.validate.grouping import Groups
from calib.validate.rows import Rows
from calib.vocabulary.columns import FURTHER_FLOWS, OUTLET_COUNTS, OUTLETS
from calib.vocabulary.languages import in_english
from calib.vocabulary.spelling import squash
from calib.vocabulary.units import INCH

PUMPER_OUTLET = 3.93 * INCH  # 4 in, or 100 mm
_OUTLET = r"hydrant|\bhyd\b|outlet|nozzle|\bport|hose|pumper|steamer|standpipe"


class Flow(NamedTuple):
    measured: np.ndarray  # without the background
    by_pitot: np.ndarray  # where that rests on pitot readings
    pitot_open: np.ndarray
    pumper_outlet: np.ndarray
    worked_out: dict[str, np.ndarray]  # for the schema's rules


def says(header: Header, pattern: str, settings: Settings | None = None) -> bool:
    """Tell whether a header has these words or, given `settings`, is put beyond doubt otherwise."""
    if settings and (
        squash(header.text) in map(squash, settings.columns)
        or header.text == f"{header.column.name}_{header.unit}"
    ):
        return True
    return re.search(pattern, in_english(header.text), re.IGNORECASE) is not None


def read_flow(rows: Rows, groups: Groups, area: np.ndarray | float, settings: Settings) -> Flow:
    """Return each row's flow. Its own parts come first: a total checks them, or stands in."""
    opened = sum(
        (rows[gauge.key] > 0 for gauge, _, _ in OUTLETS if gauge.key in rows),
        np.zeros(len(rows), dtype=np.int8),
    )
    count, found = _count(rows, groups, opened)
    by_pitot, pumper = _pitots(rows, count)
    metered = _add(rows["flow_m3s"], *(rows[f.key] for f in FURTHER_FLOWS if f.key in rows))
    if "outlet_count" in rows:
        each = rows.headed("flow_m3s", _is_of_each_outlet)
        metered = np.where(each, metered * count, metered)
        vague = ~each & rows.headed("flow_m3s", lambda header: header.phrase.says("outlet hose"))
        checked = rows.given("total_flow_m3s") | ~np.isnan(by_pitot)
        found["count_may_multiply"] = vague & (count > 1) & (metered > 0) & ~checked
    forms = {"flow_m3s": metered, "pitot_pa": by_pitot}
    if "velocity_m_s" in rows:
        forms["velocity_m_s"] = rows["velocity_m_s"] * area
    flow = first_of(*forms.values())

    nowhere = np.zeros(len(rows), dtype=bool)
    found |= dict.fromkeys(("total_differs", "net_exceeds", "may_hold_background"), nowhere)
    if "total_flow_m3s" in rows:
        flow = _with_total(rows, flow, forms, count, found)
    if "net_flow_m3s" in rows:
        flow = _with_net(rows, flow, found)
    found["may_not_add"] = _may_not_add(rows, metered, by_pitot, settings)
    found |= {BY + key: values for key, values in forms.items()}
    is_pitot = np.isnan(forms["flow_m3s"]) & ~np.isnan(by_pitot)
    return Flow(flow, is_pitot, opened > 0, pumper, {**found, "has_pitot": opened > 0})


def _is_of_each_outlet(header: Header) -> bool:
    return header.phrase.says("per") or says(header, rf"/ ?(?:{_OUTLET})")


def _add(*parts: np.ndarray) -> np.ndarray:
    """Return the sum of the parts that are there, and NaN where none is."""
    return reduce(lambda total, part: first_of(total + part, total, part), parts)


def _agree(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) <= AGREEMENT * np.abs(second)


def _count(
    rows: Rows, groups: Groups, opened: np.ndarray
) -> tuple[np.ndarray | float, dict[str, np.ndarray]]:
    """Return how many outlets the first pitot stands for, and where that is in doubt."""
    if "outlet_count" not in rows:
        faults = ("lacks_count", "count_is_unclear", "count_may_multiply")
        return 1.0, dict.fromkeys(faults, np.zeros(len(rows), bool))
    # A count holds for the rows below it, until another is written.
    stated = pd.Series(rows["outlet_count"])
    count = stated.where(stated > 0).groupby(groups.of_row).ffill().to_numpy()
    later = groups.largest(count)[groups.of_row]
    # Beside as many pitot readings, it only counts these.
    has_own_counts = rows.given(*(column.key for column in OUTLET_COUNTS[1:]))
    of_first = (rows["pitot_pa"] > 0) & ((opened == 1) | has_own_counts) | (opened == 0)
    doubts = {
        "lacks_count": (opened == 1) & np.isnan(count) & (later > 1) & ~rows.given("outlet_count"),
        "count_is_unclear": ~of_first & (stated.to_numpy() > 1) & (count != opened),
    }
    return np.where(of_first, np.nan_to_num(count, nan=1), 1), doubts


def _pitots(rows: Rows, first_count: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of each row's outlets, and where one of them is a pumper outlet."""
    total, pumper = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
    first_gauge, first_diameter, first_coefficient = OUTLETS[0]
    for (gauge, diameter, coefficient), count in zip(OUTLETS, OUTLET_COUNTS, strict=True):
        if gauge.key not in rows:
            continue
        pressure = rows[gauge.key]
        size = first_of(rows[diameter.key], rows[first_diameter.key])
        shape = first_of(rows[coefficient.key], rows[first_coefficient.key])
        like = first_count if gauge is first_gauge else np.fmax(rows[count.key], 1)
        flow = np.where(pressure > 0, like * pitot.flow(pressure, size, shape), pressure)
        total = _add(total, flow)
        pumper |= (pressure > 0) & (size >= PUMPER_OUTLET)
    return total, pumper


def _with_total(
    rows: Rows,
    flow: np.ndarray,
    forms: dict[str, np.ndarray],
    count: np.ndarray | float,
    found: dict[str, np.ndarray],
) -> np.ndarray:
    """The total tells how the row's flows go together. Those that add are then no rival forms."""
    total, background = rows["total_flow_m3s"], np.nan_to_num(rows["background_flow_m3s"])
    metered, by_pitot = forms["flow_m3s"], forms["pitot_pa"]

    def is_total(parts: np.ndarray) -> np.ndarray:
        return _agree(parts, total) | _agree(parts + background, total)

    settled = is_total(flow)
    for parts in (by_pitot, metered + by_pitot, metered * count):
        fits = ~settled & is_total(parts)
        flow, settled = np.where(fits, parts, flow), settled | fits
        forms["flow_m3s"] = np.where(fits, np.nan, forms["flow_m3s"])
    alone = np.isnan(flow) & ~np.isnan(total)
    found["total_differs"] = ~np.isnan(total) & ~settled & ~alone
    found["may_hold_background"] = alone & (background != 0)
    return first_of(flow, total)


def _with_net(rows: Rows, gross: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    """What leaves before the tested main is no part of its flow."""
    net, background = rows["net_flow_m3s"], np.nan_to_num(rows["background_flow_m3s"])
    used = ~np.isnan(net) & (net != gross) & ~((background != 0) & _agree(gross + background, net))
    found["net_exceeds"] = used & (np.abs(net) > (1 + AGREEMENT) * np.abs(gross))
    found["may_hold_background"] = found["may_hold_background"] | (used & (background != 0))
    return np.where(used, net, gross)


def _may_not_add(
    rows: Rows, metered: np.ndarray, by_pitot: np.ndarray, settings: Settings
) -> np.ndarray:
    """With nothing to check their sum, Flow 1 and Flow 2 may as well be two meters in line."""
    vague = np.zeros(len(rows), dtype=bool)
    for key in (flow.key for flow in FURTHER_FLOWS if flow.key in rows):
        clear = rows.headed(key, partial(says, pattern=_OUTLET, settings=settings))
        vague |= ~clear & (np.abs(rows[key]) > 0) & (np.abs(metered) > np.abs(rows[key]))
    if not vague.any():
        return vague
    checked = _agree(metered, by_pitot) | _agree(metered, rows["net_flow_m3s"])
    return vague & ~checked & ~rows.given("total_flow_m3s")
