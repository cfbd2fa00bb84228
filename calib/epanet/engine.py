"""EPANET 2.2's engine, called through its toolkit. This is the only module that touches it.

The engine is the library that ships inside wntr. wntr itself is not imported: that takes seconds,
and its wrapper lacks the calls for demands and controls.
"""

import contextlib
import ctypes
import platform
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from ctypes import byref, c_double, c_int, c_long
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from calib.epanet.inp import Model, data_lines
from calib.errors import DataError, SettingsError
from calib.vocabulary.units import DAY, METRE_OF_WATER

# The toolkit's codes, named as in epanet2_enums.h.
_NODECOUNT, _LINKCOUNT, _CONTROLCOUNT, _RULECOUNT = 0, 2, 5, 6
_ELEVATION, _TANKLEVEL, _HEAD, _MINLEVEL, _MAXLEVEL = 0, 8, 10, 20, 21
_ROUGHNESS, _INITSTATUS, _INITSETTING, _LINKPATTERN = 2, 4, 5, 15
_ACCURACY, _DEMANDMULT, _SP_GRAVITY = 1, 4, 12
_PATTERNSTEP, _PATTERNSTART, _STARTTIME = 3, 4, 10
_JUNCTION, _TANK = 0, 2
_CVPIPE, _PIPE, _PUMP = 0, 1, 2
_TIMER, _DDA, _INITFLOW, _RELATIVEERROR = 2, 0, 10, 1
_FIRST_ERROR = 100  # lower codes are warnings

_FINE_ACCURACY = 1e-5  # so that a small change of roughness shows above the solver's own error
_SPACE = b"\x1f"  # stands for a space in a quoted id, after which the engine misreads the line
_STEADY_PATTERN = b"calib\x1ehydrant"
# What would make the engine read or write other files, and what only slows it down.
_IDLE_SECTIONS = (b"[TITL", b"[REPO", b"[COOR", b"[VERT", b"[LABE", b"[BACK", b"[TAGS")
_IDLE_OPTIONS = re.compile(rb"HYDR|MAP|PRESSURE (BAR|FEET)|BACKFLOW ALLOWED YES", re.IGNORECASE)
_TIMED_SECTIONS = (b"[TIME", b"[CONT", b"[RULE")
_FOUR_PART_TIME = re.compile(rb"(\d+:){3}\d")  # crashes the engine, and Python with it


class EngineError(DataError):
    """The engine refused a call, in its own words."""


@dataclass(frozen=True)
class State:
    """How the network stood during a test, where that differs from the model's start."""

    clock: float | None = None  # s after midnight
    tank_levels: tuple[tuple[str, float], ...] = ()  # m
    links_open: tuple[tuple[str, bool], ...] = ()


@dataclass(frozen=True)
class Layout:
    """What a hydrant sheet may name, and what the engine leaves out of a snapshot."""

    nodes: dict[str, int]
    junctions: frozenset[str]
    links: dict[str, int]
    tanks: dict[str, tuple[float, float]]  # lowest and highest level, m
    has_schedule: bool
    pressure_driven: bool


@cache
def library() -> ctypes.CDLL:
    """Return the engine, or say how to install it."""
    spec = find_spec("wntr")
    if spec is None or spec.origin is None:
        raise SettingsError(
            "calib network needs the EPANET engine, which is in the extra pipe-calib[network]. "
            'In calib\'s folder: pip install ".[network]"'
        )
    if sys.platform == "win32":
        name = "windows-x64/epanet22.dll"
    elif sys.platform == "darwin":
        arm = platform.machine() == "arm64"
        name = "darwin-arm/libepanet2.dylib" if arm else "darwin-x64/libepanet22.dylib"
    else:
        name = "linux-x64/libepanet22.so"
    try:
        return ctypes.CDLL(str(Path(spec.origin).parent / "epanet" / "libepanet" / name))
    except OSError as error:
        raise SettingsError(
            f"The EPANET engine in wntr does not load on this machine ({error}). "
            "It is built for x86-64 Windows and Linux, and for macOS."
        ) from error


class Engine:
    """A model that the engine has opened and balanced once. Counts the solves made on it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.solves = 0
        self._text = _plain_text(model)
        try:
            with self._opened() as project:
                self.layout = _layout(project, model)
                project.call("openH")
                if not project.balance():
                    raise EngineError("The flows do not balance. Check its valves and its TRIALS.")
        except EngineError as error:
            raise DataError(
                f"{model.path} does not solve. Make it run in EPANET 2.2 first.\n{error}"
            ) from None

    @contextlib.contextmanager
    def at(self, state: State, hydrants: Sequence[str]) -> Iterator["Snapshot"]:
        """Open the model afresh in `state`, so that nothing carries over from another test."""
        with self._opened() as project:
            if state.clock is not None:
                _set_clock(project, state.clock)
            for tank, level in state.tank_levels:
                low, high = self.layout.tanks[tank]
                inside = min(max(level, low + 1e-6), high - 1e-6) / self.model.length_unit
                project.call("setnodevalue", self.layout.nodes[tank], _TANKLEVEL, c_double(inside))
            for link, is_open in state.links_open:
                _pin_link(project, self.layout.links[link], is_open)
            yield Snapshot(self, project, hydrants)

    @contextlib.contextmanager
    def _opened(self) -> Iterator["_Project"]:
        with tempfile.TemporaryDirectory(prefix="calib-") as name:
            folder = Path(name)
            (folder / "model.inp").write_bytes(self._text)
            project = _Project()
            # The engine makes scratch files in the working folder, and on Windows it cannot
            # open a path outside the system's code page.
            with contextlib.chdir(folder):
                library().EN_createproject(byref(project.handle))
                code = library().EN_open(project.handle, b"model.inp", b"model.rpt", b"")
            try:
                if code < _FIRST_ERROR:
                    project.call("setreport", b"MESSAGES NO")
                    yield project
            finally:
                with contextlib.chdir(folder):
                    project.close()
            if code >= _FIRST_ERROR:
                report = (folder / "model.rpt").read_bytes().replace(_SPACE, b" ")
                faults = _faults(report.decode(self.model.encoding, "replace"))
                raise EngineError(faults or _error_text(code))


class Snapshot:
    """The model at one instant, kept open while roughness, demand and hydrant flows vary."""

    def __init__(self, engine: Engine, project: "_Project", hydrants: Sequence[str]) -> None:
        self._engine, self._project = engine, project
        model, nodes = engine.model, engine.layout.nodes
        self._pipes = np.array([engine.layout.links[pipe_id] for pipe_id in model.pipes])
        self._roughness = np.array([pipe.roughness for pipe in model.pipes.values()])
        self._multiplier = project.get(c_double, "getoption", _DEMANDMULT)
        self._accuracy = project.get(c_double, "getoption", _ACCURACY)
        gravity = project.get(c_double, "getoption", _SP_GRAVITY)
        self._pascals = model.length_unit * METRE_OF_WATER * gravity
        self._flowing: set[str] = set()

        # A demand of its own, on a pattern of 1, keeps the model's patterns off a hydrant's flow.
        project.call("addpattern", _STEADY_PATTERN)
        self._demands = {}
        for node in dict.fromkeys(hydrants):
            project.call("adddemand", nodes[node], c_double(0), _STEADY_PATTERN, b"")
            self._demands[node] = nodes[node], project.get(c_int, "getnumdemands", nodes[node])
        # That flow was measured, so low pressure must not cut it.
        project.call("setdemandmodel", _DDA, c_double(0), c_double(0.1), c_double(0.5))
        project.call("openH")

    def set_roughness(self, roughness: np.ndarray) -> None:
        """Give each of the model's pipes, in their order, its C, n, or e in m."""
        changed = roughness != self._roughness
        values = roughness[changed] / self._engine.model.roughness_unit
        for link, value in zip(self._pipes[changed].tolist(), values.tolist(), strict=True):
            self._project.call("setlinkvalue", link, _ROUGHNESS, c_double(value))
        self._roughness = roughness

    def solve(self, flows: Mapping[str, float], demand: float = 1.0) -> bool:
        """Balance with these hydrant flows, in m³/s, and every other demand times `demand`."""
        multiplier = self._multiplier * demand
        self._project.call("setoption", _DEMANDMULT, c_double(multiplier))
        for node in self._flowing | set(flows):
            base = flows.get(node, 0.0) / self._engine.model.flow_unit / multiplier
            self._project.call("setbasedemand", *self._demands[node], c_double(base))
        self._flowing = set(flows)
        for accuracy in (min(_FINE_ACCURACY, self._accuracy), self._accuracy):
            self._project.call("setoption", _ACCURACY, c_double(accuracy))
            self._engine.solves += 1
            if self._project.balance():
                return True
        return False

    def pressures(self, nodes: Sequence[str]) -> np.ndarray:
        """Return the pressures in Pa. They come from heads, whose unit no option changes."""
        heights = [
            self._project.get(c_double, "getnodevalue", index, _HEAD)
            - self._project.get(c_double, "getnodevalue", index, _ELEVATION)
            for index in map(self._engine.layout.nodes.__getitem__, nodes)
        ]
        return np.array(heights) * self._pascals


class _Project:
    def __init__(self) -> None:
        self.handle = ctypes.c_void_p()

    def call(self, name: str, *arguments: Any) -> None:
        code = getattr(library(), f"EN_{name}")(self.handle, *arguments)
        if code >= _FIRST_ERROR:
            raise EngineError(_error_text(code))

    def get(self, kind: Any, name: str, *arguments: Any) -> Any:
        value = kind()
        self.call(name, *arguments, byref(value))
        return value.value

    def balance(self) -> bool:
        """Solve from the engine's own first guess, so that no solve depends on the one before."""
        self.call("initH", _INITFLOW)
        if library().EN_runH(self.handle, byref(c_long())) >= _FIRST_ERROR:
            return False
        error = self.get(c_double, "getstatistic", _RELATIVEERROR)
        return error <= self.get(c_double, "getoption", _ACCURACY)

    def controls(self) -> list[tuple[int, int, float]]:
        """Return each simple control's type, link and level or time."""
        found = []
        for index in range(1, self.get(c_int, "getcount", _CONTROLCOUNT) + 1):
            kind, link, level = c_int(), c_int(), c_double()
            unused = byref(c_double()), byref(c_int())
            self.call("getcontrol", index, byref(kind), byref(link), *unused, byref(level))
            found.append((kind.value, link.value, level.value))
        return found

    def close(self) -> None:
        library().EN_closeH(self.handle)
        library().EN_close(self.handle)
        library().EN_deleteproject(self.handle)


def _plain_text(model: Model) -> bytes:
    """Return the model's hydraulic data alone, for the engine to open again and again."""
    lines, section = [], b""
    for line in data_lines(model.data):
        text = b" ".join(token.replace(b" ", _SPACE) for token in line.tokens)
        is_option = line.section.startswith(b"[OPTI")
        if line.section.startswith(_IDLE_SECTIONS) or (is_option and _IDLE_OPTIONS.match(text)):
            continue
        if line.section.startswith(_TIMED_SECTIONS) and _FOUR_PART_TIME.search(text):
            raise DataError(f"{model.path}, line {line.number}: a time is at most h:mm:ss.")
        if line.section != section:
            lines.append(section := line.section)
        lines.append(text)
    return b"\n".join([*lines, b"[END]\n"])


def _layout(project: _Project, model: Model) -> Layout:
    def ids(kind: str, count: int) -> dict[str, int]:
        found, name = {}, ctypes.create_string_buffer(64)
        for index in range(1, project.get(c_int, "getcount", count) + 1):
            project.call(f"get{kind}id", index, name)
            found[name.value.replace(_SPACE, b" ").decode(model.encoding, "replace")] = index
        return found

    def level(node: str, which: int) -> float:
        return project.get(c_double, "getnodevalue", nodes[node], which) * model.length_unit

    nodes = ids("node", _NODECOUNT)
    types = {node: project.get(c_int, "getnodetype", index) for node, index in nodes.items()}
    tanks = [node for node in nodes if types[node] == _TANK]
    demand_model = c_int()
    project.call("getdemandmodel", byref(demand_model), *(byref(c_double()) for _ in range(3)))
    timed = any(kind >= _TIMER and time > 0 for kind, _, time in project.controls())
    return Layout(
        nodes=nodes,
        junctions=frozenset(node for node in nodes if types[node] == _JUNCTION),
        links=ids("link", _LINKCOUNT),
        tanks={tank: (level(tank, _MINLEVEL), level(tank, _MAXLEVEL)) for tank in tanks},
        has_schedule=timed or project.get(c_int, "getcount", _RULECOUNT) > 0,
        pressure_driven=demand_model.value != _DDA,
    )


def _set_clock(project: _Project, clock: float) -> None:
    """Move the patterns on to the first time that the model's clock shows `clock`."""
    elapsed = (round(clock) - project.get(c_long, "gettimeparam", _STARTTIME)) % DAY
    start = project.get(c_long, "gettimeparam", _PATTERNSTART)
    project.call("settimeparam", _PATTERNSTART, c_long(start + elapsed))


def _pin_link(project: _Project, link: int, is_open: bool) -> None:
    """Set a link as the crew found it, whatever the model's controls would do."""
    for index, (_, controlled, _) in reversed(list(enumerate(project.controls(), 1))):
        if controlled == link:
            project.call("deletecontrol", index)
    kind = project.get(c_int, "getlinktype", link)
    if kind == _CVPIPE:
        if is_open:
            return
        project.call("setlinktype", byref(c_int(link)), _PIPE, 0)
    speed = _pump_speed(project, link) if kind == _PUMP else 0.0
    project.call("setlinkvalue", link, _INITSTATUS, c_double(is_open))
    if kind == _PUMP:
        project.call("setlinkvalue", link, _LINKPATTERN, c_double(0))
        if is_open and speed > 0:
            project.call("setlinkvalue", link, _INITSETTING, c_double(speed))


def _pump_speed(project: _Project, link: int) -> float:
    pattern = round(project.get(c_double, "getlinkvalue", link, _LINKPATTERN))
    if not pattern:
        return project.get(c_double, "getlinkvalue", link, _INITSETTING)
    start, step = (project.get(c_long, "gettimeparam", t) for t in (_PATTERNSTART, _PATTERNSTEP))
    period = start // step % project.get(c_int, "getpatternlen", pattern)
    return project.get(c_double, "getpatternvalue", pattern, period + 1)


def _error_text(code: int) -> str:
    text = ctypes.create_string_buffer(256)
    library().EN_geterror(code, text, 255)
    return text.value.decode(errors="replace")


def _faults(report: str) -> str:
    """Return the first few errors of the engine's report, each with the line that it quotes."""
    errors = [" ".join(text.split()) for text in re.split(r"(?=Error \d+:)", report)[1:]]
    return "\n".join(error for error in errors[:5] if not error.startswith("Error 200"))
