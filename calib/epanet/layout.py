"""What a model is made of, and how it is joined."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from calib.epanet.inp import Model
from calib.epanet.toolkit import EN, Project
from calib.vocabulary.units import DAY


@dataclass(frozen=True, eq=False)
class Layout:
    """`nodes` and `links` give each id's position in every array. Junctions come first."""

    nodes: dict[str, int]
    junctions: frozenset[str]
    tanks: dict[str, tuple[float, float]]  # lowest and highest level, m
    reservoirs: frozenset[str]
    elevations: np.ndarray  # m; a tank's floor, a reservoir's head
    links: dict[str, int]
    ends: np.ndarray  # links by 2: the nodes that each runs from and to
    link_kinds: np.ndarray  # "pipe", "pump" or "valve"
    link_types: np.ndarray  # the toolkit's codes
    link_diameters: np.ndarray  # m; 0 for a pump
    pipe_links: np.ndarray  # the position of each of the model's pipes
    pumps: frozenset[str]
    valves: frozenset[str]  # and pipes with a check valve
    regulated: frozenset[str]  # the nodes at, or one pipe from, a head that is held
    controlled: frozenset[str]  # the links that a control or a rule acts on
    start_clock: int  # s after midnight, at hour 0
    duration: int  # s
    cycle: int | None  # s after which patterns and clock controls repeat; None if none varies
    has_schedule: bool  # it has rules or timed controls, which a single instant leaves out
    pressure_driven: bool


def read_layout(project: Project, model: Model) -> Layout:
    nodes = {name: position for position, name in enumerate(project.node_ids())}
    links = {name: position for position, name in enumerate(project.link_ids())}
    kinds = {name: project.getnodetype(position + 1) for name, position in nodes.items()}
    junctions = frozenset(name for name in nodes if kinds[name] == EN.EN_JUNCTION)
    types = np.array([project.getlinktype(position + 1) for position in links.values()])
    ends = np.array([project.getlinknodes(position + 1) for position in links.values()]) - 1
    held = np.arange(len(nodes)) >= len(junctions)
    held[ends[types == EN.EN_PRV, 1]] = held[ends[types == EN.EN_PSV, 0]] = True
    held[ends[(types < EN.EN_PUMP) & held[ends].any(axis=1)]] = True

    def level(tank: str, which: int) -> float:
        return project.getnodevalue(nodes[tank] + 1, which) * model.length_unit

    controls, ruled = project.controls(), _ruled_links(project)
    controlled = ruled | {link for _, link, *_ in controls}
    timed = any(kind >= EN.EN_TIMER and time > 0 for kind, *_, time in controls)
    return Layout(
        nodes=nodes,
        junctions=junctions,
        tanks={
            name: (level(name, EN.EN_MINLEVEL), level(name, EN.EN_MAXLEVEL))
            for name in nodes
            if kinds[name] == EN.EN_TANK
        },
        reservoirs=frozenset(name for name in nodes if kinds[name] == EN.EN_RESERVOIR),
        elevations=project.of_nodes(EN.EN_ELEVATION) * model.length_unit,
        links=links,
        ends=ends,
        link_kinds=np.select([types < EN.EN_PUMP, types == EN.EN_PUMP], ["pipe", "pump"], "valve"),
        link_types=types,
        link_diameters=project.of_links(EN.EN_DIAMETER) * model.diameter_unit,
        pipe_links=np.array([links[name] for name in model.pipes]),
        pumps=frozenset(compress(links, types == EN.EN_PUMP)),
        valves=frozenset(compress(links, ~np.isin(types, (EN.EN_PIPE, EN.EN_PUMP)))),
        regulated=frozenset(compress(nodes, held)),
        controlled=frozenset(name for name in links if links[name] + 1 in controlled),
        start_clock=project.gettimeparam(EN.EN_STARTTIME),
        duration=project.gettimeparam(EN.EN_DURATION),
        cycle=_cycle(project, len(junctions), any(c[0] == EN.EN_TIMEOFDAY for c in controls)),
        has_schedule=timed or bool(ruled),
        pressure_driven=project.getdemandmodel()[0] != EN.EN_DDA,
    )


def _ruled_links(project: Project) -> set[int]:
    links = set()
    for rule in range(1, project.getcount(EN.EN_RULECOUNT) + 1):
        if project.getruleenabled(rule):
            _, thens, elses, _ = project.getrule(rule)
            links |= {project.getthenaction(rule, i + 1)[0] for i in range(thens)}
            links |= {project.getelseaction(rule, i + 1)[0] for i in range(elses)}
    return links


def _cycle(project: Project, junctions: int, daily: bool) -> int | None:
    default = round(project.getoption(EN.EN_DEMANDPATTERN))
    used = {
        project.getdemandpattern(node, demand) or default
        for node in range(1, junctions + 1)
        for demand in range(1, project.getnumdemands(node) + 1)
        if project.getbasedemand(node, demand)
    }
    others = project.of_nodes(EN.EN_PATTERN)[junctions:], project.of_links(EN.EN_LINKPATTERN)
    used |= set(np.concatenate(others).astype(int).tolist())
    periods = [round(DAY)] if daily else []
    for pattern in used - {0}:
        length = project.getpatternlen(pattern)
        if len({project.getpatternvalue(pattern, i + 1) for i in range(length)}) > 1:
            periods.append(length * project.gettimeparam(EN.EN_PATTERNSTEP))
    return math.lcm(*periods) if periods else None
