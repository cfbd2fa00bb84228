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
    b"PSI": PSI,
    b"KPA": 1e3,
    b"BAR": 1e5,
    b"METERS": METRE_OF_WATER,
    b"FEET": FOOT * METRE_OF_WATER,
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
    span: tuple[int, int]  # of the roughness field, in the file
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
    def pressure_unit(self) -> float:
        """The Pa in the unit in which EPANET reports pressures, and reads valves' settings."""
        options = _options(self.rows)
        line = _option([line for line in options if not line.says(1, b"EXP")], "PRES")
        for name, pascals in _PRESSURE_UNITS.items():
            if line and line.says(1, name):
                return pascals
        return _PRESSURE_UNITS[b"PSI" if self.system == "us" else b"METERS"]

    @cached_property
    def rows(self) -> list[Line]:
        """The file's lines of data, but for those of its map."""
        return [line for line in data_lines(self.data) if not line.section.startswith(_MAP)]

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
        for pipe_id, value in roughness.items():
            pipe = self.pipes[pipe_id]
            if not 0 < value < math.inf:
                raise ValueError(f"{value} is no roughness for pipe {pipe_id}")
            if self.field(value) != self.field(pipe.roughness):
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
    formula = _FORMULAS[_choice(path, options, "HEADL", _FORMULAS, "H-W")]
    units = list(_FLOW_UNITS)[_choice(path, options, "UNIT", tuple(_FLOW_UNITS), "GPM")]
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
            _number(path, line, 5, "roughness") * roughness,
            line.spans[5],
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


def _option(options: list[Line], keyword: str) -> Line | None:
    """Return the line that sets an option. Keywords match by prefix, and the last line wins."""
    matches = [line for line in options if line.tokens[0].upper().startswith(keyword.encode())]
    return matches[-1] if matches else None


def _choice(
    path: Path, options: list[Line], keyword: str, choices: tuple[str, ...], default: str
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
    line = _option(options, "VISC")
    value = _number(path, line, 1, "viscosity") if line else 1.0
    # The engine takes a small value as the viscosity itself, not as a multiple of water's.
    return value * (_VISCOSITY if value > 1e-3 else length_unit**2)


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
