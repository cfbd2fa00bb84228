"""An EPANET input file, read as the engine reads it and edited in its own bytes."""

import codecs
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from calib.epanet.restrictions import loss_edits
from calib.epanet.text import Edit, Line, data_lines, edited, spelled, within
from calib.errors import DataError
from calib.vocabulary.units import (
    DAY,
    FOOT,
    IMPERIAL_GALLON,
    INCH,
    METRE_OF_WATER,
    PSI,
    UNITS,
    UnitSystem,
)

Formula = Literal["H-W", "D-W", "C-M"]
_FORMULAS: tuple[Formula, ...] = ("H-W", "D-W", "C-M")
_DEFAULT_ROUGHNESS = (130.0, 0.0005, 0.01)

_FLOW = UNITS["flow"]
_FLOW_UNITS: dict[str, tuple[UnitSystem, float]] = {
    "CFS": ("us", _FLOW["cfs"]),
    "GPM": ("us", _FLOW["gpm"]),
    "MGD": ("us", _FLOW["mgd"]),
    "IMGD": ("us", 1e6 * IMPERIAL_GALLON / DAY),
    "AFD": ("us", 43_560 * FOOT**3 / DAY),
    "LPS": ("si", _FLOW["lps"]),
    "LPM": ("si", _FLOW["lpm"]),
    "MLD": ("si", _FLOW["mld"]),
    "CMH": ("si", _FLOW["m3h"]),
    "CMD": ("si", _FLOW["m3d"]),
    "CMS": ("si", _FLOW["m3s"]),
    "SI": ("si", _FLOW["lps"]),
}
_PRESSURE_UNITS = {
    "PSI": PSI,
    "KPA": 1e3,
    "BAR": 1e5,
    "METERS": METRE_OF_WATER,
    "FEET": FOOT * METRE_OF_WATER,
}
_VISCOSITY = 1.1e-5 * FOOT**2  # the engine's water, in m²/s
_MAP = (b"[COOR", b"[VERT", b"[LABE")
_CODE_PAGES = (
    "utf-8",
    "cp1252",
    *(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)),
)


class Pipe(NamedTuple):
    length: float  # m
    diameter: float  # m
    roughness: float  # C, n, or e in m
    span: tuple[int, int]  # of the roughness field, in the file; empty if it has none
    minor_k: float = 0.0
    tag: str = ""


@dataclass(frozen=True)
class Model:
    """A model's bytes, and what calib needs to know of them, in SI."""

    path: Path
    data: bytes
    encoding: str
    formula: Formula
    system: UnitSystem
    flow_unit: float  # m³/s
    roughness_unit: float  # m, or 1 for C and n
    viscosity: float  # m²/s
    pipes: dict[str, Pipe]

    @property
    def length_unit(self) -> float:
        return FOOT if self.system == "us" else 1.0

    @property
    def diameter_unit(self) -> float:
        return INCH if self.system == "us" else 1e-3

    @property
    def pressure_name(self) -> str:
        """The unit in which EPANET reports pressures, and reads valves' settings."""
        line = _option([line for line in self._options if not line.says(1, b"EXP")], b"PRES")
        named = [name for name in _PRESSURE_UNITS if line and line.says(1, name.encode())]
        return named[0] if named else "PSI" if self.system == "us" else "METERS"

    @property
    def pressure_unit(self) -> float:
        """The same in Pa."""
        return _PRESSURE_UNITS[self.pressure_name]

    @property
    def gravity(self) -> float:
        """The density of its fluid, over that of water."""
        line = self.option(b"SPEC")
        return line.value(2, 1.0) if line else 1.0

    @property
    def powers(self) -> dict[str, float]:
        """The kW or hp of each pump that has a power and no curve."""
        powers = {}
        for line in within(self.rows, b"[PUMP"):
            given = [i for i in range(3, len(line.tokens), 2) if line.says(i, b"POWER", b"HEAD")]
            if len(line.tokens) == 4:  # as version 1 had it
                powers[self.name(line)] = line.value(3)
            elif given and line.says(given[-1], b"POWER"):
                powers[self.name(line)] = line.value(given[-1] + 1)
        return powers

    @cached_property
    def _options(self) -> list[Line]:
        return _options(self.rows)

    @cached_property
    def rows(self) -> list[Line]:
        """The file's lines of data, but for those of its map."""
        return [line for line in data_lines(self.data) if not line.section.startswith(_MAP)]

    def option(self, keyword: bytes) -> Line | None:
        return _option(self._options, keyword)

    def name(self, line: Line, field: int = 0) -> str:
        return line.tokens[field].decode(self.encoding, "replace")

    def points(self) -> dict[str, tuple[float, float]]:
        """Return the place of each node that has one, in the map's own units."""
        return dict(self._places(b"[COOR"))

    def lines(self) -> dict[str, np.ndarray]:
        """Return the course of each link whose ends have places, as rows of x and y."""
        points, bends = self.points(), defaultdict(list)
        for link, place in self._places(b"[VERT"):
            bends[link].append(place)
        courses = {}
        for line in within(self.rows, b"[PIPE", b"[PUMP", b"[VALV"):
            link, *ends = (self.name(line, field) for field in range(min(3, len(line.tokens))))
            if len(ends) == 2 and ends[0] in points and ends[1] in points:
                courses[link] = np.array([points[ends[0]], *bends[link], points[ends[1]]])
        return courses

    def with_roughness(
        self, roughness: Mapping[str, float], added_k: Mapping[str, float] | None = None
    ) -> bytes:
        """Return the file with these pipes' roughness, and a loss added to these pipes or valves.

        No other byte changes.
        """
        edits = []
        # A line must have its roughness before it can have a minor loss.
        restricted = {n: self.pipes[n].roughness for n in self.pipes.keys() & set(added_k or ())}
        for pipe_id, value in (restricted | dict(roughness)).items():
            pipe = self.pipes[pipe_id]
            if pipe_id in roughness and not 0 < value < math.inf:
                raise ValueError(f"{value} is no roughness for pipe {pipe_id}")
            if pipe.span[0] == pipe.span[1]:
                edits.append(Edit(*pipe.span, b" " + self.field(value).encode()))
            elif value != pipe.roughness and self.field(value) != self.field(pipe.roughness):
                edits.append(Edit(*pipe.span, self.field(value).encode()))
        if added_k:
            added = {link.encode(self.encoding): k for link, k in added_k.items()}
            units = self.length_unit, self.diameter_unit, self.flow_unit
            edits += loss_edits(self.data, self.rows, added, units)
        return edited(self.data, edits)

    def field(self, roughness: float) -> str:
        """Return a roughness as the file spells it."""
        return spelled(roughness / self.roughness_unit).decode()

    def _places(self, section: bytes) -> list[tuple[str, tuple[float, float]]]:
        found = within(data_lines(self.data), section)
        places = ((self.name(line), (line.value(1), line.value(2))) for line in found)
        return [(name, place) for name, place in places if math.isfinite(sum(place))]


def read_model(path: Path, known_ids: Collection[str] = ()) -> Model:
    """Read a model. A file does not name its code page, so take the one that spells `known_ids`."""
    data = _read_bytes(path)
    lines = list(data_lines(data))
    pipe_lines = within(lines, b"[PIPE")
    if not pipe_lines:
        raise DataError(
            f"{path} has no [PIPES] section with pipes in it. It must be an EPANET input file: "
            "in EPANET, use File > Export > Network."
        )
    options = _options(lines)
    formula = _FORMULAS[_choice(path, options, b"HEADL", _FORMULAS, "H-W")]
    units = list(_FLOW_UNITS)[_choice(path, options, b"UNIT", tuple(_FLOW_UNITS), "GPM")]
    system, flow_unit = _FLOW_UNITS[units]
    length, diameter = (FOOT, INCH) if system == "us" else (1.0, 1e-3)
    roughness = length / 1000 if formula == "D-W" else 1.0

    encoding = _encoding([line.tokens[0] for line in lines], set(known_ids))
    tagged = [line for line in within(lines, b"[TAGS") if line.says(0, b"LINK") and line.tokens[2:]]
    tags = {line.tokens[1]: b" ".join(line.tokens[2:]) for line in tagged}
    pipes: dict[str, Pipe] = {}
    for line in pipe_lines:
        pipe_id = line.tokens[0].decode(encoding)
        if pipe_id in pipes:
            raise DataError(f"{path}, line {line.number}: a second pipe is called {pipe_id}.")
        pipes[pipe_id] = Pipe(
            _number(path, line, 3, "length") * length,
            _number(path, line, 4, "diameter") * diameter,
            _roughness(path, line, options) * roughness,
            line.spans[5] if line.spans[5:] else (line.spans[-1][1],) * 2,
            line.value(6, 0.0),
            tags.get(line.tokens[0], b"").decode(encoding, "replace"),
        )
    viscosity = _viscosity(path, options, length)
    return Model(path, data, encoding, formula, system, flow_unit, roughness, viscosity, pipes)


def _read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise DataError(f"{path} is in UTF-16, which EPANET cannot read. Save it as UTF-8 or ANSI.")
    return data


def _options(lines: list[Line]) -> list[Line]:
    return [line for line in within(lines, b"[OPTI") if line.tokens[1:]]


def _option(options: list[Line], keyword: bytes) -> Line | None:
    """Return the line that sets an option. Keywords match by prefix, and the last line wins."""
    matches = [line for line in options if line.says(0, keyword)]
    return matches[-1] if matches else None


def _choice(
    path: Path, options: list[Line], keyword: bytes, choices: tuple[str, ...], default: str
) -> int:
    line = _option(options, keyword)
    if line is None:
        return choices.index(default)
    name, value = (token.decode("latin-1").upper() for token in line.tokens[:2])
    for position, choice in enumerate(choices):
        if value.startswith(choice):
            return position
    raise DataError(
        f"{path}, line {line.number}: {name} is {value}. It must be one of {', '.join(choices)}."
    )


def _viscosity(path: Path, options: list[Line], length_unit: float) -> float:
    line = _option(options, b"VISC")
    value = _number(path, line, 1, "viscosity") if line else 1.0
    # The engine takes a small value as the viscosity itself, not as a multiple of water's.
    return value * (_VISCOSITY if value > 1e-3 else length_unit**2)


def _roughness(path: Path, pipe: Line, options: list[Line]) -> float:
    if pipe.tokens[5:]:
        return _number(path, pipe, 5, "roughness")
    # The engine's default is that of the formula that it has read by then.
    above = [line for line in options if line.number < pipe.number]
    return _DEFAULT_ROUGHNESS[_choice(path, above, b"HEADL", _FORMULAS, "H-W")]


def _number(path: Path, line: Line, field: int, name: str) -> float:
    try:
        value = float(line.tokens[field])
    except (IndexError, ValueError):
        value = math.nan
    # A roughness of 0 is a placeholder that an export may well be meant to fill.
    if 0 < value < math.inf or (value == 0 and name == "roughness"):
        return value
    text = b" ".join(line.tokens).decode(errors="replace")
    raise DataError(
        f"{path}, line {line.number}: field {field + 1} of '{text}' is the {name}, "
        "and must be a positive number."
    )


def _encoding(names: list[bytes], known: set[str]) -> str:
    unusual = {name for name in names if not name.isascii()}
    matches = {}
    for encoding in _CODE_PAGES:
        try:
            matches[encoding] = len(known & {name.decode(encoding) for name in unusual})
        except UnicodeDecodeError:
            continue
    return max(matches, key=matches.__getitem__)  # cp850 decodes anything
