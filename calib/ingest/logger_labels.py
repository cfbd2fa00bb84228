"""What a logger's label says: its unit and its quantity. And the frame that all records share."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.vocabulary.spelling import unit_named, words
from calib.vocabulary.units import UNITS

# Each quantity's column in the vocabulary, whose dimension holds its units.
KEYS = {"pressure": "pressure_pa", "head": "head_m", "level": "level_m", "flow": "flow_m3s"}
OTHER = "other"  # a quantity that says nothing of roughness
OF_WATER = ("m", "ft")  # units that a pressure, a head and a level may all be in

_WORDS = {
    "pressure": "pressures?|press|pres|\\w*druck|presi[oó]n|pression|press[aã]o|pressione|druk",
    "head": "heads?|hgl|grades?|piezo\\w*|maod|masl|mahd|ftmsl",
    "level": "levels?|lvl|lev|depths?|niveau|nivel|nível|livello|f[uü]llstand|wasserstand",
    "flow": "(?:in|out)?flows?|flowrate|discharge|durchfluss|d[eé]bi[e]?t|caudal|vaz[aã]o|portata",
    OTHER: "temp|temperature?|batt|battery|volts?|voltage|"
    "chlorine|cl2|fluoride|tracer|quality|turbidity|conductivity|"
    "rain|rainfall|velocit\\w+|demands?|headloss|loss|elevation|elev|setpoint|totali[sz]er|volume|"
    "baro|barometric|atmospheric|signal|speed",
}
_NAMED = {quantity: re.compile(pattern) for quantity, pattern in _WORDS.items()}
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_GAP = re.compile(r"[\s_,;:.\-]+(?:in )?")
_LONGEST = 200


class Label(NamedTuple):
    name: str  # the text without its unit
    quantity: str  # "" where neither a word nor the unit tells
    unit: str


def understand(text: str) -> Label:
    """Return what a header, a tag or a comment says.

    >>> understand("J12 (bar)"), understand("T1_level_ft").quantity, understand("J12_m").quantity
    (Label(name='J12', quantity='pressure', unit='bar'), 'level', '')
    """
    name, unit = _without_unit(text[:_LONGEST].strip())
    return Label(name, quantity_of(text[:_LONGEST], unit), unit)


def quantity_of(text: str, unit: str = "") -> str:
    """Return the one quantity that `text` names, else the one that `unit` alone can be of."""
    typed = words(text)
    named = {name for name, known in _NAMED.items() if any(map(known.fullmatch, typed))}
    if OTHER in named and not (unit in UNITS["flow"] and "flow" in named):
        return OTHER
    if unit in UNITS["flow"]:
        return "flow"
    if unit and unit not in UNITS["length"]:
        return "pressure"
    if unit:
        named.discard("flow")
    if {"pressure", "head"} <= named:  # a pressure head is a pressure
        named.discard("head")
    if {"level", "head"} <= named:  # a level above the sea is a head
        named.discard("level")
    return named.pop() if len(named) == 1 else ""


def is_quantity(word: str) -> bool:
    return any(_NAMED[name].fullmatch(word) for name in KEYS)


def unit_of(text: str) -> str:
    """Return the unit that the whole of `text` spells, or ""."""
    typed = words(text)
    found = (unit_named(typed, dimension) for dimension in ("flow", "pressure", "length"))
    return next(filter(None, found), "")


def _without_unit(text: str) -> tuple[str, str]:
    for found in _BRACKETS.finditer(text):
        if unit := unit_of(found[1]):
            return f"{text[: found.start()]} {text[found.end() :]}".strip(" _,"), unit
    if unit := unit_of(text):
        return "", unit
    for gap in _GAP.finditer(text):
        unit = unit_of(text[gap.end() :])
        # "Flow in" and "PUMP_IN" are inlets, not inches.
        if unit and (unit != "in" or quantity_of(text) == "level"):
            return text[: gap.start()], unit
    return text, ""


def categorical(names: Sequence[str], codes: np.ndarray) -> pd.Categorical:
    """Return `names[codes]` without a text for each row. The names need not differ."""
    positions, different = pd.factorize(pd.array(list(names), dtype="str"))
    return pd.Categorical.from_codes(positions.astype(np.int32)[codes], pd.Index(different))
