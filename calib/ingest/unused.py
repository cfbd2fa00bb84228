"""Columns that are not read. All are named, and one that may change the answer is warned of."""

from collections.abc import Iterator, Mapping
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd

from calib.hydraulics import pitot
from calib.ingest.alike import MEAN_OF_RUNS
from calib.ingest.grid import Cells
from calib.ingest.headers import MAPPED, Header
from calib.ingest.layout.pieces import unit_after_numbers
from calib.ingest.layout.sheet import column_letters, numbers_in, texts_of
from calib.ingest.suggestions import setting
from calib.ingest.terms import Phrase, phrase_of
from calib.settings import IGNORE
from calib.vocabulary.columns import FURTHER_FLOWS, OUTLETS, TableKind
from calib.vocabulary.units import UNITS

_OF_THE_FLOW = "flow pitot outlet outlets hose hydrants aside background"
OF_THE_LOSS = "pressure static residual loss drop head grade"
_OF_THE_REACH = "diameter bore outside length elevation height coefficient gradient"
_SAMPLED = 2000  # rows
_CLOSE = 0.015  # what rounding leaves, of a column that the sheet works out
_PA_PER_M = 9800.0


def name_of(header: Header) -> str:
    return f"'{header.text}'" if header.text else f"{column_letters(header.position)} (no header)"


def notes_on_unused(headers: list[Header]) -> list[str]:
    unused = [header for header in headers if not header.key]
    notes = [f"column {name_of(h)} is ignored. {h.remark}" for h in unused if "?" in h.remark]
    if others := dict.fromkeys(name_of(h) for h in unused if "?" not in h.remark):
        notes.append(
            f"{'column' if len(others) == 1 else 'columns'} not used: {', '.join(others)}."
        )
    return list(dict.fromkeys(notes))


def _phrase(header: Header, cells: Cells) -> Phrase:
    unit = "" if header.phrase.unit else unit_after_numbers(cells)
    return phrase_of(f"{header.text} ({unit})") if unit else header.phrase


def looks_measured(header: Header, cells: Cells, kind: TableKind) -> bool:
    """Tell a column of numbers that is headed like a flow, a pressure, a size or a count."""
    phrase = _phrase(header, cells)
    if header.rank == MAPPED or (phrase.says("other") and not phrase.says("aside background")):
        return False
    is_name = phrase.says("id") and not phrase.unit and not phrase.says("outlets hydrants")
    is_rating = "20" in phrase.labels and phrase.says("flow")  # the fire flow at 20 psi
    if is_name or is_rating or phrase.says("roughness date time"):
        return False
    terms = f"{_OF_THE_FLOW} {OF_THE_LOSS} {_OF_THE_REACH if kind == 'tests' else 'coefficient'}"
    return phrase.says(terms) and 2 * numbers_in(cells).sum() > (~cells.is_blank()).sum()


def may_matter(header: Header, cells: Cells, values: Mapping[str, Any], kind: TableKind) -> bool:
    """Tell whether an unused column looks measured, and is not worked out from `values`."""
    if header.remark == MEAN_OF_RUNS or not looks_measured(header, cells, kind):
        return False
    rows = np.flatnonzero(numbers_in(cells))
    rows = rows[:: len(rows) // _SAMPLED + 1]
    typed = pd.Series(texts_of(cells.take(rows))).str.extract(r"(-?\d[\d.,]*)")[0]
    numbers = {key: np.asarray(v)[rows] for key, v in values.items() if v.dtype.kind == "f"}
    phrase = _phrase(header, cells)
    for as_read in (typed.str.replace(",", ""), typed.str.replace(".", "").str.replace(",", ".")):
        own = pd.to_numeric(as_read, errors="coerce").to_numpy(float, na_value=np.nan)
        step = 0.1 ** as_read.str.partition(".")[2].str.len().max()
        if not np.nan_to_num(own).any() or _is_worked_out(own, step, phrase, numbers):
            return False
    return True


def warning_on(header: Header) -> str:
    advice = header.remark if "?" in header.remark else "Map it to one of calib's columns."
    return (
        f"{'the value' if header.is_fact else 'column'} '{header.text}' was not used, and may "
        f"change the answer. {advice} If it does not bear on the test, add "
        f"{setting(header, IGNORE)} under [columns] in calib.toml."
    )


def doubt_about(header: Header) -> str:
    """Return the warning on a column that was taken for want of a better one."""
    ours = f"{header.column.name}_{header.unit}"
    return (
        f"column '{header.text}' was taken as {ours}, though some of its words are not known. If "
        f"that is right, add {setting(header, ours)} under [columns] in calib.toml."
    )


def _is_worked_out(
    own: np.ndarray, step: float, phrase: Phrase, used: dict[str, np.ndarray]
) -> bool:
    # A copy of a used column may be a second outlet that happens to flow alike.
    may_copy = phrase.says("worked mean total net nominal") or not phrase.says(
        "pitot outlet hydrant"
    )
    # With no unit to go by, one small number is bound to be like something.
    is_vague = not phrase.unit and np.nanmax(np.abs(own)) < 20 * step
    if is_vague or (phrase.says("aside") and "net_flow_m3s" not in used):
        return False
    for dimension, candidate, is_copy in _candidates(used):
        units = UNITS[dimension]
        named = phrase.unit_of(dimension)
        for unit in [named] if named else [] if phrase.unit else units:
            expected = np.abs(candidate) / units[unit]
            known = np.isfinite(expected) & np.isfinite(own)
            allowed = _CLOSE * np.abs(own[known]).max(initial=0) + step / 2
            is_close = known.any() and (np.abs(expected - np.abs(own))[known] <= allowed).all()
            if is_close and (may_copy or not is_copy):
                return True
    return False


def _candidates(used: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield what a sheet may work out: its dimension, its value in SI, and whether it is a copy."""
    none = np.full(len(next(iter(used.values()), [])), np.nan)

    def get(key: str, otherwise: np.ndarray | float = np.nan) -> np.ndarray:
        values = pd.Series(used.get(key, none)).ffill().to_numpy()
        return np.where(np.isnan(values), otherwise, values)

    flows = [values for key, values in used.items() if key.endswith("_m3s")]
    for values in flows:
        yield "flow", values, True
    size, shape = (column.key for column in OUTLETS[0][1:])
    outlets = [
        pitot.flow(get(gauge.key, 0).clip(0), get(d.key, get(size)), get(c.key, get(shape)))
        for gauge, d, c in OUTLETS
        if gauge.key in used
    ]
    meters = [get(key, 0) for key in ("flow_m3s", *(f.key for f in FURTHER_FLOWS)) if key in used]
    totals = [
        np.sum(parts, axis=0) * get("outlet_count", 1) for parts in (outlets, meters) if parts
    ]
    for values in (*outlets, *totals, *(a - b for a, b in combinations(flows + totals, 2))):
        yield "flow", values, False

    heads = {key: values / _PA_PER_M for key, values in used.items() if key.endswith("_pa")}
    heads |= {key: values for key, values in used.items() if key.endswith("_m")}
    up, down = (get(f"pressure_{end}_pa") / _PA_PER_M for end in ("up", "down"))
    still = (get("static_up_pa") - get("static_down_pa")) / _PA_PER_M
    at_rest = np.where(np.sum(totals or [none], axis=0) == 0, up - down, np.nan)
    grades = up + get("elevation_up_m"), down + get("elevation_down_m")
    losses = [up - down - still, up - down - pd.Series(at_rest).ffill().to_numpy()]
    losses += [grades[0] - grades[1], *(a - b for a, b in permutations(heads.values(), 2))]
    for values, is_copy in (*((v, True) for v in heads.values()), *((v, False) for v in grades)):
        yield "length", values, is_copy
        yield "pressure", values * _PA_PER_M, is_copy
    for values in losses:
        yield "length", values, False
        yield "pressure", values * _PA_PER_M, False
    for values in (*losses, *heads.values()):
        yield "gradient", values / np.where(get("length_m") > 0, get("length_m"), np.nan), False
