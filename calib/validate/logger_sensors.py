"""Which of the model's nodes or links a logger's label stands for, and what it measures there."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import NamedTuple, Protocol

from calib.ingest.logger_labels import KEYS, OF_WATER, OTHER, is_quantity, quantity_of, understand
from calib.settings import IGNORE, Settings
from calib.vocabulary.columns import COLUMNS
from calib.vocabulary.spelling import nearest, squash, words
from calib.vocabulary.units import METRE_OF_WATER, UNITS

_TOKEN = re.compile(r"[^\W_]+")
_KINDS = {"node", "junction", "tank", "reservoir", "link", "pipe", "pump", "valve"}
_ABOVE_THE_TOP = 2.0  # m: a tank's level may be logged from a datum of its own, but not far off


class Network(Protocol):
    """What records may name, and where a steady reading is no fault."""

    @property
    def nodes(self) -> Collection[str]: ...
    @property
    def junctions(self) -> Collection[str]: ...
    @property
    def tanks(self) -> Mapping[str, tuple[float, float]]: ...
    @property
    def reservoirs(self) -> Collection[str]: ...
    @property
    def links(self) -> Collection[str]: ...
    @property
    def pumps(self) -> Collection[str]: ...
    @property
    def valves(self) -> Collection[str]: ...
    @property
    def regulated(self) -> Collection[str]: ...
    @property
    def start_clock(self) -> float: ...


class ModelUnits(NamedTuple):
    """The size in SI of each unit that the model reports in, which calibration files share."""

    pressure: float
    length: float
    flow: float


class Channel(NamedTuple):
    """What a file says of a series of readings. `calib.ingest.loggers` explains each field."""

    sensor: str
    source: str
    context: str
    quantity: str
    unit: str


class Sensor(NamedTuple):
    name: str
    element: str
    quantity: str


class Placed(NamedTuple):
    sensor: Sensor
    factor: float  # from the file's unit to SI
    assumed: str  # a note on what was inferred, or ""


class Unplaced(Exception):
    """A series that cannot be used. With no rule, it was never meant to be."""

    def __init__(self, rule: str = "", message: str = "") -> None:
        self.rule, self.message = rule, message


class _Match(NamedTuple):
    name: str
    element: str
    rest: str  # of the label, around the id
    setting: str = ""  # what [sensors] says beside the id
    within: str = ""  # the longer text that the id was found in


class Directory:
    """The model's ids and the user's [sensors]."""

    def __init__(self, network: Network, units: ModelUnits, settings: Settings) -> None:
        self.network, self.units = network, units
        self.given = {squash(name): (name, text) for name, text in settings.sensors.items()}
        self.exact = {name.strip(): (name, text) for name, text in settings.sensors.items()}
        self.folded: dict[str, set[str]] = {}
        for element in (*network.nodes, *network.links):
            self.folded.setdefault(element.casefold(), set()).add(element)

    def place(self, channel: Channel, file: str, typical: float) -> Placed:
        """Return the sensor of a channel whose median is `typical`, or raise Unplaced."""
        match = self._by_settings(channel, file)
        of_file = self._setting(file) or self._setting(channel.context.rpartition("\n")[2])
        stated = understand(match.setting if match and match.setting else "")
        if channel.source == "place" and of_file and not stated.quantity:
            if of_file[1] == IGNORE:
                raise Unplaced
            stated = understand(of_file[1])
        label = understand(channel.sensor) if channel.source == "tag" else None
        unit = stated.unit or channel.unit or (label.unit if label else "")
        known = stated.quantity or channel.quantity or quantity_of("", _if_known(unit))
        if known == OTHER and channel.source != "place":
            raise Unplaced
        is_flow = (known or quantity_of(channel.sensor)) == "flow" or channel.source == "link"
        match = match or self._by_model(channel, is_flow, bool(known))
        named = quantity_of(match.rest if match else channel.sensor, _if_known(unit))
        if not known and (named == OTHER or (unit and not _if_known(unit) and not named)):
            raise Unplaced
        if match is None:
            raise Unplaced("unknown_sensor", self._how_to_name(channel, is_flow))

        key = file if channel.source == "place" else match.name
        quantity, assumed = known or named, ""
        if not quantity:
            quantity, assumed = self._inferred(channel, match.element, unit, typical, key)
        factor = self._factor(quantity, unit, channel.source == "place", key, match.element)
        if quantity == "pressure" and match.element in self.network.tanks:
            quantity, factor = "level", factor / METRE_OF_WATER
        self._check_kind(match.element, quantity, typical * factor, key)
        if match.within:
            assumed = f"'{match.within}' was taken to name {match.element}. {assumed}".strip()
        return Placed(Sensor(match.name, match.element, quantity), factor, assumed)

    def _setting(self, text: str) -> tuple[str, str] | None:
        return self.exact.get(text.strip()) or (self.given.get(squash(text)) if text else None)

    def _by_settings(self, channel: Channel, file: str) -> _Match | None:
        if not self.given:
            return None
        lines = channel.context.split("\n") if channel.source != "place" else []
        own = [f"{channel.sensor} {channel.unit}", channel.sensor, understand(channel.sensor).name]
        texts = [f"{PurePath(file).stem} {channel.sensor}", *own, *lines]
        if channel.source in ("header", "tag"):
            texts += [part for text in (channel.sensor, *lines) for part, _ in _parts(text)]
        found = next(filter(None, map(self._setting, texts)), None)
        if found is None:
            return None
        name, text = found
        if text == IGNORE:
            raise Unplaced
        whole = self._id(text) or self._id(text.partition(" ")[0])
        if whole:
            return _Match(name, whole, channel.sensor, text[len(whole) :].strip())
        says = understand(text)
        match = self._by_model(channel, says.quantity == "flow", bool(says.quantity))
        if match and all(map(is_quantity, words(says.name))):
            return match._replace(setting=text)
        message = f'[sensors] has "{name}" = "{text}", but the model has no such node or link.'
        raise Unplaced("unknown_sensor", message + self._suggestion(text))

    def _id(self, text: str, among: Collection[str] | None = None) -> str:
        """Return the id that `text` spells: exactly, or in another case if only one does."""
        alike = self.folded.get(text.casefold(), set())
        alike = {name for name in alike if among is None or name in among}
        return text if text in alike else next(iter(alike)) if len(alike) == 1 else ""

    def _by_model(self, channel: Channel, is_flow: bool, is_sure: bool) -> _Match | None:
        kinds = [self.network.nodes, self.network.links][:: -1 if is_flow else 1]
        for among in kinds:
            element = self._id(channel.sensor, among)
            # "P1 (bar)" is a logger's first channel more likely than the pressure in pipe P1.
            if element and (among is kinds[0] or not is_sure or channel.source != "header"):
                return _Match(element, element, "")
        if channel.source not in ("header", "tag"):
            return None
        for among in kinds[: 1 if is_sure else 2]:
            for text in (channel.sensor, *channel.context.split("\n")):
                if match := self._within(text, among, is_label=text == channel.sensor):
                    return match if text == channel.sensor else match._replace(rest=channel.sensor)
        return None

    def _within(self, text: str, among: Collection[str], is_label: bool) -> _Match | None:
        """Find the one id among the words of a label, or of a title, which may hold dates too."""
        found: list[_Match] = []
        for part, (before, after) in _parts(text):
            element = self._id(part, among)
            if not element or any(part.casefold() in other.name.casefold() for other in found):
                continue
            rest = understand(f"{before} {after}").name
            others = [word for word in words(rest) if not (is_quantity(word) or word in _KINDS)]
            if is_label and any(letter.isdigit() for word in others for letter in word):
                continue  # J12-2 is not J12
            if part.isdigit() and others and _KINDS.isdisjoint(words(before)[-2:]):
                continue  # nor is logger 12 node 12
            found.append(_Match(element, element, f"{before} {after}", within=text * bool(others)))
        return found[0] if len(found) == 1 else None

    def _inferred(
        self, channel: Channel, element: str, unit: str, typical: float, key: str
    ) -> tuple[str, str]:
        """Return the quantity where no label names it: by a title, else by the kind of element."""
        network = self.network
        titled = quantity_of(channel.context, _if_known(unit))
        if titled == OTHER and channel.source == "place":
            return OTHER, ""
        if element not in network.nodes or (titled == "flow" and element in network.links):
            return "flow", ""
        if titled == "head" or (titled == "pressure" and element not in network.reservoirs):
            return titled, ""
        if element in network.reservoirs:
            return "head", ""
        if element in network.tanks:
            size = UNITS["length"].get(unit, self.units.length)
            if titled == "level" or typical * size <= network.tanks[element][1] + _ABOVE_THE_TOP:
                return "level", ""
        elif unit in OF_WATER:
            return "pressure", (
                f"Readings in {unit} at a junction were taken as pressures. If they are heads, "
                f"say so in their header, as in {element}_head_{unit}."
            )
        first = "head" if element in network.tanks else "pressure"
        raise Unplaced(
            "unknown_quantity",
            "Nothing says whether these are pressures, heads or something else. "
            + _how_to_say(key, first if channel.source == "place" else f"{element} {first}"),
        )

    def _factor(
        self, quantity: str, unit: str, in_model_units: bool, key: str, element: str
    ) -> float:
        if quantity == OTHER:
            message = "These are not pressures, heads, levels or flows, as far as the file says. "
            raise Unplaced(
                "unknown_quantity", message + _how_to_say(key, "pressure", "If they are")
            )
        dimension = COLUMNS[KEYS[quantity]].holds
        if in_model_units and not unit:
            return getattr(self.units, dimension)
        if unit in UNITS[dimension]:
            return UNITS[dimension][unit]
        example = f"{element} {quantity}_{'lps' if quantity == 'flow' else 'm'}"
        what = f"'{unit}' is no unit of {quantity} that calib knows" if unit else "No unit is given"
        raise Unplaced(
            "unknown_unit",
            f"{what}, and a unit is never guessed (known: {', '.join(UNITS[dimension])}). "
            + _how_to_say(key, example, "Put it in the header. Or"),
        )

    def _check_kind(self, element: str, quantity: str, typical: float, key: str) -> None:
        network = self.network
        as_head = _how_to_say(key, f"{element} head", "If these are heights above the datum")
        if (element in network.links) != (quantity == "flow") and (
            quantity == "flow" or element not in network.nodes
        ):
            kind, other = ("node", "link") if quantity == "flow" else ("link", "node")
            advice = f"{element} is a {kind}. Name the {other} that the {quantity} was logged at."
        elif element in network.reservoirs and quantity in ("pressure", "level"):
            advice = f"{element} is a reservoir, which has a head but no {quantity}. {as_head}"
        elif quantity == "level" and element not in network.tanks:
            advice = f"{element} is a junction, which has no level. {as_head}"
        elif quantity == "level" and typical > network.tanks[element][1] + _ABOVE_THE_TOP:
            advice = f"These levels are far above the top of tank {element}. {as_head}"
        else:
            return
        raise Unplaced("wrong_element", advice)

    def _how_to_name(self, channel: Channel, is_flow: bool) -> str:
        name, kind = channel.sensor, "link" if is_flow else "node"
        if not name and channel.source != "header":
            return f"These rows name no {kind}. Fill it in."
        if channel.source == "header" and all(map(is_quantity, words(name))):
            name = channel.context.rpartition("\n")[2] or name
        return f"The model has no {kind} {name}.{self._suggestion(name)} " + _how_to_say(
            name, f"the {kind}'s id", "If that is the logger's own name"
        )

    def _suggestion(self, name: str) -> str:
        near = nearest(name, self.folded, cutoff=0.85)
        return f" Did you mean {min(self.folded[near])}?" if near else ""


def _if_known(unit: str) -> str:
    return unit if any(unit in UNITS[kind] for kind in ("pressure", "length", "flow")) else ""


def _how_to_say(name: str, value: str, lead: str = "") -> str:
    start = f"{lead}{'' if lead.endswith('Or') else ','} add" if lead else "Add"
    return f'{start} "{name}" = "{value}" under [sensors] in calib.toml.'


def _parts(text: str) -> Iterator[tuple[str, tuple[str, str]]]:
    """Yield each run of whole words in `text`, the longest first, and what stands around it."""
    tokens = [found.span() for found in _TOKEN.finditer(text)][:16]
    for count in range(len(tokens), 0, -1):
        for (start, _), (_, end) in zip(tokens, tokens[count - 1 :], strict=False):
            yield text[start:end], (text[:start], text[end:])
