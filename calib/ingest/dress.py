"""What is written around a number in its cell: DN200, 8", 520 gpm, 5%, $120, or "static"."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.grid import NO_TEXT, Cells, distinct, mask, narrow, tidy
from calib.vocabulary.columns import COST, FLOWS, PIPE_COLUMNS, SIZES, Column
from calib.vocabulary.languages import means
from calib.vocabulary.spelling import unit_named, words
from calib.vocabulary.units import UNITS

PERCENT = "%"  # as the unit of a plain number

_PARTS = (
    r"^(?P<before>[^0-9]*?)(?P<number>[-+]?[.,]?[0-9](?:[0-9.,\pZ'’/-]*[0-9])?[.,]?"
    r"(?:[eE][-+]?[0-9]+)?)(?P<after>.*)$"
)
_SPACED = r"^[-+]?[0-9]{1,3}(?:[\pZ'’][0-9]{3})+(?:[.,][0-9]*)?$"
_FRACTION = r"^(?:(?P<whole>[0-9]+)[\pZ-]+)?(?P<top>1?[13579])/(?P<bottom>2|4|8|16)$"
_FRACTION_SIGNS = {"¼": "1/4", "½": "1/2", "¾": "3/4", "⅛": "1/8", "⅜": "3/8", "⅝": "5/8"}
_SIZE_PREFIXES = {"dn": "mm", "nw": "mm", "nps": "in", "dia": "", "d": "", "diadn": "mm"}
_CURRENCY = re.compile(
    r"(?:[A-Z]{1,2} ?)?[$€£¥₹]|\b(?:[A-Z]{3}|(?i:kr|fr|zł|euros?|dollars?))\b\.?"
)
_DOUBTS = re.compile(r"[?<>≤≥~≈±+*=!]")
_MAY_BE_UNKNOWN = {column.key for column in PIPE_COLUMNS if column.default is None}


class Undressed(NamedTuple):
    """Cells without their dress. One that is not understood keeps its text, and so is no number."""

    text: pa.Array
    numbers: np.ndarray  # where the value is known already
    units: dict[str, np.ndarray]  # the cells that name each unit


def undress(cells: Cells, column: Column, unit: str | None) -> Undressed:
    """Take the cells of `column` apart. `unit` is the header's."""
    text = narrow(pc.replace_substring(tidy(cells.text, words_too=True), "−", "-"))
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        for sign, fraction in _FRACTION_SIGNS.items():
            text = pc.replace_substring(text, sign, f" {fraction}")
    parts = pc.extract_regex(text, _PARTS)
    before, digits, after = (pc.struct_field(parts, position) for position in range(3))
    dresses, codes = distinct(pc.binary_join_element_wise(before, after, "\0"))
    pairs = [dress.partition("\0")[::2] if dress else None for dress in dresses.to_pylist()]
    named = [pair and _unit_of(*pair, column) for pair in pairs]
    if column is COST and len({*_CURRENCY.findall(" ".join(dresses.drop_null().to_pylist()))}) > 1:
        named = [None] * len(named)

    numbers = np.full(len(text), np.nan) if cells.numbers is None else cells.numbers.copy()
    understood = np.array([name is not None for name in named], bool)[codes]
    # A stored number stands, whatever else its format adds, unless that is a unit of another kind.
    alien = np.array([bool(pair and _is_any_unit(pair[1])) for pair in pairs], bool)[codes]
    numbers[alien & ~understood] = np.nan
    units = {
        name: np.array([other == name for other in named], bool)[codes]
        for name in dict.fromkeys(named)
        if name
    }
    in_inches = units.get("in", False) | (unit == "in") & ~np.any([*units.values()], axis=0)
    if (understood & in_inches).any():
        numbers = np.where(understood & in_inches & np.isnan(numbers), _fractions(digits), numbers)

    spaced = pc.match_substring_regex(digits, _SPACED)
    digits = pc.if_else(spaced, pc.replace_substring_regex(digits, r"[\pZ'’]", ""), digits)
    is_zero, is_unknown = _in_words(pc.if_else(understood, NO_TEXT, text), column)
    numbers[is_zero] = 0
    text = pc.if_else(understood, digits, text)
    return Undressed(pc.if_else(is_unknown | ~np.isnan(numbers), NO_TEXT, text), numbers, units)


def unit_in_cells(cells: Cells, column: Column) -> str | None:
    """Return the unit that most of a column's cells name, if any names one."""
    units = undress(cells, column, None).units
    return max(units, key=lambda unit: units[unit].sum(), default=None)


def _unit_words(text: str) -> list[str]:
    return words(re.sub("['′’]", " ft ", re.sub("''|′′|’’|“", '"', text)))


def _is_any_unit(text: str) -> bool:
    return any(unit_named(_unit_words(text), dimension) for dimension in UNITS)


@lru_cache(maxsize=1024)
def _unit_of(before: str, after: str, column: Column) -> str | None:
    """Return the unit around a number: "" if none is named, None if anything else is said."""
    if column is COST:
        before, after = (_CURRENCY.sub("", part, count=1) for part in (before, after))
        after = after.strip().removeprefix("-").strip()  # 120,- €
        if after and not after.startswith(("/", "per ")):
            return None
    before, after = before.strip(), after.strip()
    if _DOUBTS.search(before + after):
        return None
    prefix = "".join(words(before))
    if prefix in _SIZE_PREFIXES and (column.key in SIZES or "diameter" in column.name):
        return _unit_of("", after, column) if after else _SIZE_PREFIXES[prefix]
    if before and not (column.name == "sdr" and prefix in ("sdr", "dr")):
        return None
    if not after or (after == "°" and column.holds == "temperature"):
        return ""
    if column.has_unit:
        return unit_named(_unit_words(after), column.holds)
    if after == "%" and column.name.endswith("_pct"):
        return ""
    return PERCENT if after == "%" and column.name.endswith("_coefficient") else None


def _fractions(digits: pa.Array) -> np.ndarray:
    """Read 2 1/2. Not 6/8, which is two sizes."""
    parts = pc.extract_regex(digits, _FRACTION)
    whole, top, bottom = (
        pc.utf8_lpad(pc.struct_field(parts, position), 1, "0")
        .cast(pa.float64())
        .to_numpy(zero_copy_only=False)
        for position in range(3)
    )
    return np.where(top < bottom, whole + top / bottom, np.nan)


def _in_words(text: pa.Array, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that say no flow, and those that say a pipe's fact is not known."""
    values, codes = distinct(text)
    said = [value or "" for value in values.to_pylist()]
    flows = column.key in FLOWS or column.holds == "flow"
    zero = [flows and means(re.sub(r"\b0(?:[.,]0+)?\b", "", each), "no_flow") for each in said]
    unknown = [column.key in _MAY_BE_UNKNOWN and means(each, "not_known") for each in said]
    return np.array(zero, bool)[codes], np.array(unknown, bool)[codes] & mask(text.is_valid())
