"""A model's hydraulic data as the engine is to be given it, with a sentence on each change.

EPANET 2.3 refuses a few things that 2.2 read, and reads a few others differently. A file does not
name its version, so one that uses nothing new is taken to mean what it meant to 2.2.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.epanet import laws
from calib.epanet.inp import Model
from calib.epanet.text import Line, spelled, within
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.units import FOOT

Row = tuple[bytes, list[bytes]]  # a section's name, and a line's fields

# What would make the engine read or write other files, and what only slows it down.
_IDLE_SECTIONS = (b"[TITL", b"[REPO", b"[COOR", b"[VERT", b"[LABE", b"[BACK", b"[TAGS")
_TIMED_SECTIONS = (b"[TIME", b"[CONT", b"[RULE")
_FOUR_PART_TIME = re.compile(rb"^(\d+:\d+:\d+):[\d:]+$")  # overruns the engine's buffer
_PSI_PER_M, _KPA_PER_PSI = 0.4333 / FOOT, 6.895  # the engine's


class Plain(NamedTuple):
    rows: list[Row]
    notes: list[str]


def plain(model: Model, lines: list[Line]) -> Plain:
    """Return the rows to give the engine for `lines`, which are the model's or an edit of them."""
    notes: list[str] = []
    users = within(lines, b"[PUMP", b"[VALV", b"[TANK", b"[ENER")
    named = {token for line in users for token in line.tokens[1:]}
    in_older_units = model.system == "si" and not _needs_2_3(model, lines)
    emitters = _emitter_factor(model, lines, notes) if in_older_units else 1.0
    rows: list[Row] = []
    for line in lines:
        section, tokens = line.section, line.tokens
        if section.startswith(_IDLE_SECTIONS) or _is_left_out(model, line, notes):
            continue
        if section.startswith(b"[PIPE"):
            rows.append((section, _pipe(model, line)))
        elif section.startswith(b"[PUMP") and np.isfinite(line.value(3)):
            rows += _pump_of_version_1(line)
        elif section.startswith(b"[DEMA") and line.says(0, b"MULT") and _is_option(line, lines):
            rows.append((b"[OPTIONS]", [b"DEMAND", b"MULTIPLIER", *tokens[1:]]))
        elif section.startswith(b"[EMIT") and emitters != 1 and line.value(1) > 0:
            rows.append((section, [tokens[0], spelled(line.value(1) * emitters)]))
        elif section.startswith(_TIMED_SECTIONS):
            rows.append((section, _timed(line, notes)))
        elif not section.startswith(b"[CURV") or tokens[0] in named:  # 2.3 checks unused ones too
            rows.append((section, tokens))
    if in_older_units:
        rows += _metres_of_water(model, lines, notes)
    return Plain(rows, notes + list(_on_options(model, lines)))


def _is_left_out(model: Model, line: Line, notes: list[str]) -> bool:
    if line.section.startswith(b"[OPTI"):
        if line.says(0, b"HYDR") and line.says(1, b"USE"):
            notes.append("The model names saved results (HYDRAULICS USE). It was solved afresh.")
        return line.says(0, b"HYDR", b"MAP")
    if not (line.section.startswith(b"[CONT") and line.says(-1, b"DISABLED")):
        return False
    if line.says(4, b"NODE", b"JUNC") and _is_junction(line.tokens[5:6], model.rows):
        notes.append(
            f"The control on line {line.number} of the model is DISABLED, and was left out. "
            "EPANET itself may still obey it, as it watches a junction's pressure."
        )
    return True


def _is_junction(name: list[bytes], lines: list[Line]) -> bool:
    return any(line.tokens[:1] == name for line in within(lines, b"[JUNC"))


def _is_option(demand: Line, lines: list[Line]) -> bool:
    return not _is_junction(demand.tokens[:1], lines)


def _pipe(model: Model, line: Line) -> list[bytes]:
    if model.formula == "D-W" and line.value(5) == 0:
        smooth = spelled(laws.NO_ROUGHNESS / model.roughness_unit)
        return [*line.tokens[:5], smooth, *line.tokens[6:]]
    return line.tokens


def _pump_of_version_1(line: Line) -> list[Row]:
    """Its numbers are a power; or a head and a flow; or the shut-off head and two such pairs."""
    ends, numbers, curve = line.tokens[:3], line.tokens[3:], b"\x1fpump%d" % line.number
    if len(numbers) == 1:
        return [(line.section, [*ends, b"POWER", *numbers])]
    pairs = numbers[:2] if len(numbers) < 5 else [numbers[0], b"0", *numbers[1:5]]
    points = [[curve, flow, head] for head, flow in zip(pairs[::2], pairs[1::2], strict=True)]
    return [*((b"[CURVES]", point) for point in points), (line.section, [*ends, b"HEAD", curve])]


def _timed(line: Line, notes: list[str]) -> list[bytes]:
    tokens = [_FOUR_PART_TIME.sub(rb"\1", token) for token in line.tokens]
    if tokens != line.tokens:
        notes.append(
            f"A time on line {line.number} of the model has more than three parts. "
            "As in EPANET, the first three were read as hours, minutes and seconds."
        )
    return tokens


def _needs_2_3(model: Model, lines: list[Line]) -> bool:
    """Tell whether the file shows itself to be from 2.3, which writes a BACKFLOW option."""
    return bool(
        model.option(b"BACK")
        or model.pressure_name not in ("METERS", "KPA")
        or re.search(rb"(?im)^\s*\[LEAK", model.data)
        or ((units := model.option(b"UNIT")) and units.says(1, b"CMS"))
        or any(line.says(4, b"PCV") for line in within(lines, b"[VALV"))
        or any(line.says(-1, b"DISABLED") for line in within(lines, b"[CONT", b"[RULE"))
    )


def _emitter_factor(model: Model, lines: list[Line], notes: list[str]) -> float:
    """2.2 gave emitters their pressure in the model's unit, where 2.3 always gives metres."""
    per_metre = model.gravity * (_PSI_PER_M * _KPA_PER_PSI if model.pressure_name == "KPA" else 1)
    if abs(per_metre - 1) > 0.005 and within(lines, b"[EMIT"):
        notes.append(
            "The emitters' coefficients were read as EPANET 2.2 reads them, by the model's "
            "PRESSURE unit and SPECIFIC GRAVITY. EPANET 2.3 takes them per metre of head."
        )
    exponent = model.option(b"EMIT")
    return per_metre ** (exponent.value(2, 0.5) if exponent else 0.5)


def _metres_of_water(model: Model, lines: list[Line], notes: list[str]) -> list[Row]:
    """2.2 scaled a pressure in metres by the specific gravity. 2.3 scales only the other units."""
    if model.pressure_name != "METERS" or model.gravity == 1:
        return []
    if abs(model.gravity - 1) > 0.005 and _has_pressures(lines):
        notes.append(
            "Pressure settings were read in metres of water, as in EPANET 2.2. EPANET 2.3 takes "
            "metres of the model's own fluid, whatever its SPECIFIC GRAVITY."
        )
    gravity = b"%r" % (model.gravity / _PSI_PER_M)  # which makes the engine's psi such a metre
    return [(b"[OPTIONS]", [b"PRESSURE", b"PSI"]), (b"[OPTIONS]", [b"SPECIFIC", b"GRAV", gravity])]


def _has_pressures(lines: list[Line]) -> bool:
    """Tell whether a valve, a control or a rule is set to a pressure."""
    return (
        any(line.says(4, b"PRV", b"PSV", b"PBV") for line in within(lines, b"[VALV"))
        or any(line.says(3, b"PRES") for line in within(lines, b"[RULE"))
        or any(
            line.says(3, b"IF") and _is_junction(line.tokens[5:6], lines)
            for line in within(lines, b"[CONT")
        )
    )


def _on_options(model: Model, lines: list[Line]) -> Iterator[str]:
    usual = ("PSI",) if model.system == "us" else ("METERS", "KPA")
    if model.pressure_name in {"PSI", "METERS", "KPA"} - set(usual) and _has_pressures(lines):
        yield (
            f"The model has PRESSURE {model.pressure_name}, so its valves and controls were set in "
            f"that unit, as in EPANET 2.3. EPANET 2.2 would take {usual[0]}: check which is meant."
        )
    if model.system == "si" and (pumps := list(model.powers)):
        yield (
            f"The POWER of {some_of(pumps)} was taken in kW, as the manual and EPANET 2.2 have it. "
            "Some builds of EPANET 2.3 make such a pump a third stronger."
        )
    if bare := [name for name, pipe in model.pipes.items() if pipe.span[0] == pipe.span[1]]:
        yield (
            f"The model gives {count_of(len(bare), 'pipe')} no roughness ({some_of(bare)}), so "
            "EPANET's default stands for it."
        )
