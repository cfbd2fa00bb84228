"""How a network stands at one instant, and how the engine is made to stand so."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from calib.epanet.inp import Model
from calib.epanet.layout import Layout
from calib.epanet.text import within
from calib.epanet.toolkit import EN, UNBALANCED, Project
from calib.errors import DataError
from calib.vocabulary.units import DAY

# The solver's own statuses. Those below SHUT are closed for the moment, by a full tank or a
# pump's want of head.
SHUT, REGULATING = 2, 4
_AT_LIMIT = 1e-6  # of a tank's level, in the model's unit


@dataclass(frozen=True)
class State:
    """How the network stood, where that differs from the model's start.

    No control acts on a link that is named here. The others obey those on levels and pressures.
    """

    clock: float | None = None  # s after midnight: patterns stand at its first time in the model
    tank_levels: tuple[tuple[str, float], ...] = ()  # m
    links_open: tuple[tuple[str, bool], ...] = ()  # an open valve is wide open
    elapsed: float | None = None  # s since the model's hour 0. It overrides `clock`.
    source_heads: tuple[tuple[str, float], ...] = ()  # m, of reservoirs
    settings: tuple[tuple[str, float], ...] = ()  # pumps' speeds, valves' settings: model's units


class Stage:
    """Puts an open model into a state, and back."""

    def __init__(self, project: Project, model: Model, layout: Layout) -> None:
        self._project, self._model, self._layout = project, model, layout
        self._pattern_start = project.gettimeparam(EN.EN_PATTERNSTART)
        # The file's own figures, as only they make a tank exactly full or empty.
        self._levels = {
            model.name(line): (line.value(2), line.value(3), line.value(4))
            for line in within(model.rows, b"[TANK")
        }
        self._controls: dict[int, list[tuple]] = {}
        for index, control in enumerate(project.controls(), 1):
            self._controls.setdefault(control[1], []).append((index, *control))
            project.setcontrol(index, *control)  # rounded as it will be whenever it is put back
        self._sources = {}
        for name in layout.reservoirs:
            node = layout.nodes[name] + 1
            head = sum(project.getnodevalue(node, p) for p in (EN.EN_ELEVATION, EN.EN_TANKLEVEL))
            self._sources[name] = head, project.getnodevalue(node, EN.EN_PATTERN)

    @contextmanager
    def at(self, state: State) -> Iterator[Callable[[], None]]:
        """Enter `state`, and yield the function that readies the solver for one balance in it."""
        project, layout = self._project, self._layout
        with ExitStack() as undo:
            project.settimeparam(EN.EN_PATTERNSTART, self._pattern_start + self._elapsed(state))
            undo.callback(project.settimeparam, EN.EN_PATTERNSTART, self._pattern_start)
            for tank, level in state.tank_levels:
                node = layout.nodes[tank] + 1
                undo.callback(project.setnodevalue, node, EN.EN_TANKLEVEL, self._levels[tank][0])
                project.setnodevalue(node, EN.EN_TANKLEVEL, self._level(tank, level))
            for source, head in state.source_heads:
                undo.callback(self._set_source, source, *self._sources[source])
                self._set_source(source, head / self._model.length_unit, 0)

            changes = {layout.links[link] + 1: (EN.EN_SETTING, s) for link, s in state.settings}
            for name, is_open in state.links_open:
                link = layout.links[name] + 1
                kind = layout.link_types[link - 1]
                if kind == EN.EN_PUMP:
                    speed = changes[link][1] if link in changes else self._speed(link)
                    changes[link] = EN.EN_SETTING, (speed or 1.0) * is_open
                elif kind != EN.EN_CVPIPE or not is_open:
                    changes[link] = EN.EN_STATUS, float(is_open)
            for link in changes:
                self._hold(link, undo)

            def start() -> None:
                project.initH(EN.EN_INITFLOW)
                for link, change in changes.items():
                    project.setlinkvalue(link, *change)

            yield start

    def simulate(self, times: Sequence[float]) -> list[State]:
        """Run the model through time, at its own steps, and return its state at each of `times`."""
        project, moments = self._project, sorted(set(times), reverse=True)
        if moments and not (np.isfinite(moments).all() and moments[-1] >= 0):
            raise ValueError("Times count from the model's hour 0")
        states = {}
        # Far enough on that the last step is not cut short.
        project.settimeparam(EN.EN_DURATION, round(max(moments, default=0) + 2 * DAY))
        project.initH(EN.EN_INITFLOW)
        now = 0
        while moments:
            if not project.balance() and project.get_last_error_code() != UNBALANCED:
                raise DataError(
                    f"{self._model.path} does not solve at hour {now / 3600:g}. "
                    f"Make it run that long in EPANET first.\n{project.get_last_error_desc()}"
                )
            (links_open, settings), before = self._held(), self._tank_levels()
            step = project.nextH()
            rise = self._tank_levels() - before
            while moments and moments[-1] < now + step:
                time = moments.pop()
                levels = (before + rise * (time - now) / step).tolist()
                tank_levels = tuple(zip(self._layout.tanks, levels, strict=True))
                states[time] = State(None, tank_levels, links_open, float(time), (), settings)
            now += step
        return [states[time] for time in times]

    def _elapsed(self, state: State) -> int:
        if state.elapsed is not None:
            return int(state.elapsed)
        return (
            0 if state.clock is None else int((round(state.clock) - self._layout.start_clock) % DAY)
        )

    def _level(self, tank: str, metres: float) -> float:
        """A level beyond the model's limit shows the limit wrong, so the tank is not shut off."""
        _, low, high = self._levels[tank]
        level = metres / self._model.length_unit
        for limit in (low, high):
            if abs(level - limit) < _AT_LIMIT:
                return limit
        margin = min(_AT_LIMIT, (high - low) / 2)
        return min(max(level, low + margin), high - margin)

    def _set_source(self, source: str, head: float, pattern: float) -> None:
        node = self._layout.nodes[source] + 1
        self._project.setnodevalue(node, EN.EN_TANKLEVEL, head)
        self._project.setnodevalue(node, EN.EN_PATTERN, pattern)

    def _hold(self, link: int, undo: ExitStack) -> None:
        """Free a link from its controls, its speed pattern and its check valve."""
        project, kind = self._project, self._layout.link_types[link - 1]
        for control in self._controls.get(link, ()):
            project.setcontrol(control[0], 0, 0, 0, 0, 0)
            undo.callback(project.setcontrol, *control)
        if kind == EN.EN_PUMP:
            pattern = project.getlinkvalue(link, EN.EN_LINKPATTERN)
            project.setlinkvalue(link, EN.EN_LINKPATTERN, 0)
            undo.callback(project.setlinkvalue, link, EN.EN_LINKPATTERN, pattern)
        elif kind == EN.EN_CVPIPE:
            self._retype(link, EN.EN_PIPE)
            undo.callback(self._retype, link, EN.EN_CVPIPE)

    def _retype(self, link: int, kind: int) -> None:
        self._project.closeH()
        self._project.setlinktype(link, kind, EN.EN_UNCONDITIONAL)
        self._project.openH()

    def _speed(self, pump: int) -> float:
        project = self._project
        pattern = round(project.getlinkvalue(pump, EN.EN_LINKPATTERN))
        if not pattern:
            return project.getlinkvalue(pump, EN.EN_INITSETTING)
        start, step = map(project.gettimeparam, (EN.EN_PATTERNSTART, EN.EN_PATTERNSTEP))
        return project.getpatternvalue(pattern, start // step % project.getpatternlen(pattern) + 1)

    def _tank_levels(self) -> np.ndarray:
        nodes = [self._layout.nodes[tank] for tank in self._layout.tanks]
        heads = np.array([self._project.getnodevalue(node + 1, EN.EN_HEAD) for node in nodes])
        return heads * self._model.length_unit - self._layout.elevations[nodes]

    def _held(self) -> tuple[tuple[tuple[str, bool], ...], tuple[tuple[str, float], ...]]:
        """Return what controls and rules have made of their links."""
        links_open, settings = [], []
        for name in sorted(self._layout.controlled):
            position = self._layout.links[name]
            status = self._project.getlinkvalue(position + 1, EN.EN_PUMP_STATE)
            setting = self._project.getlinkvalue(position + 1, EN.EN_SETTING)
            kind = self._layout.link_types[position]
            # A valve that is fixed open or shut has no setting, which the toolkit reports as 0.
            if kind == EN.EN_PUMP:
                settings.append((name, setting * (status != SHUT)))
            elif kind > EN.EN_PUMP and kind != EN.EN_GPV and (setting or status >= REGULATING):
                settings.append((name, setting))
            else:
                links_open.append((name, status != SHUT))
        return tuple(links_open), tuple(settings)
