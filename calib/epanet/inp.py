"""An EPANET input file, read as the engine reads it and edited in its own bytes."""

import codecs
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from calib.errors import DataError
from calib.vocabulary.units import DAY, FOOT, IMPERIAL_GALLON, INCH, UNITS, UnitSystem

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
_VISCOSITY = 1.1e-5 * FOOT**2  # the engine's water, in m²/s
_CODE_PAGES = (
    "utf-8",
    "cp1252",
    *(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)),
)
_TOKEN = re.compile(rb'"[^"\r]*"?|[^ \t\r]+')
_END_OF_DATA = re.compile(rb"[;\0\x1a]")


class Line(NamedTuple):
    number: int
    section: bytes  # in capitals, as in b"[PIPES]"
    tokens: list[bytes]  # without their quotes
    spans: list[tuple[int, int]]  # of the tokens, in the file


class Pipe(NamedTuple):
    length: float  # m
    diameter: float  # m
    roughness: float  # C, n, or e in m
    span: tuple[int, int]  # of the roughness field, in the file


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

    def with_roughness(self, roughness: Mapping[str, float]) -> bytes:
        """Return the file with these pipes' roughness fields replaced, and no other byte."""
        parts, position = [], 0
        for pipe_id in sorted(roughness, key=lambda name: self.pipes[name].span):
            pipe, value = self.pipes[pipe_id], roughness[pipe_id]
            if not 0 < value < math.inf:
                raise ValueError(f"{value} is no roughness for pipe {pipe_id}")
            if self.field(value) != self.field(pipe.roughness):
                parts += [self.data[position : pipe.span[0]], self.field(value).encode()]
                position = pipe.span[1]
        return b"".join([*parts, self.data[position:]])

    def field(self, roughness: float) -> str:
        """Return a roughness as the file spells it."""
        value = roughness / self.roughness_unit
        return np.format_float_positional(value, precision=6, fractional=False, trim="-")


def read_model(path: Path, known_ids: Collection[str] = ()) -> Model:
    """Read a model. A file does not name its code page, so take the one that spells `known_ids`."""
    data = _read_bytes(path)
    lines = list(data_lines(data))
    pipe_lines = [line for line in lines if line.section.startswith(b"[PIPE")]
    if not pipe_lines:
        raise DataError(
            f"{path} has no [PIPES] section with pipes in it. It must be an EPANET input file: "
            "in EPANET, use File > Export > Network."
        )
    options = [line for line in lines if line.section.startswith(b"[OPTI") and line.tokens[1:]]
    formula = _FORMULAS[_choice(path, options, "HEADL", _FORMULAS, "H-W")]
    units = list(_FLOW_UNITS)[_choice(path, options, "UNIT", tuple(_FLOW_UNITS), "GPM")]
    system, flow_unit = _FLOW_UNITS[units]
    length, diameter = (FOOT, INCH) if system == "us" else (1.0, 1e-3)
    roughness = length / 1000 if formula == "D-W" else 1.0

    encoding = _encoding([line.tokens[0] for line in lines], set(known_ids))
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
        )
    viscosity = _viscosity(path, options, length)
    return Model(path, data, encoding, formula, system, flow_unit, roughness, viscosity, pipes)


def data_lines(data: bytes) -> Iterator[Line]:
    """Yield the lines that hold data, up to [END].

    >>> [line[:3] for line in data_lines(b'[Pipes]\\n;id\\n"Main 1"\\tA ;old\\n[END]\\nx')]
    [(3, b'[PIPES]', [b'Main 1', b'A'])]
    """
    section = b""
    start = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
    for number, text in enumerate(data[start:].split(b"\n"), 1):
        comment = _END_OF_DATA.search(text)
        found = list(
            _TOKEN.finditer(data, start, start + (comment.start() if comment else len(text)))
        )
        start += len(text) + 1
        if not found:
            continue
        if found[0][0].startswith(b"["):
            section = found[0][0].upper()
            if section.startswith(b"[END"):
                return
        elif section:
            tokens = [t[0].strip(b'"') if t[0].startswith(b'"') else t[0] for t in found]
            yield Line(number, section, tokens, [token.span() for token in found])


def _read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise DataError(f"{path} is in UTF-16, which EPANET cannot read. Save it as UTF-8 or ANSI.")
    return data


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
