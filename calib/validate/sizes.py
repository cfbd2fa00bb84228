"""The diameter that a coefficient holds for: the bore, wherever a pipe's facts give it.

Plastic pipe is sold by its outside diameter and its SDR, which is that diameter over the wall.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.validate.forms import first_of
from calib.vocabulary.columns import SIZES
from calib.vocabulary.units import INCH

# The ways to size plastic pipe: metric, iron pipe size, and ductile iron pipe size.
METRIC, IPS, DIPS = 1.0, 2.0, 3.0
FACTS = (*SIZES, "sdr", "wall_m", "sold_as")
ONE_SIZE = 0.03  # 8 in and 200 mm
LOOSEST_BORE = 0.25  # a measured bore may be this far from the nominal size
_NEXT_SIZE = 0.08  # 18 in is 10% under 20 in

# fmt: off
_METRIC_OUTSIDE = np.array([
    16, 20, 25, 32, 40, 50, 63, 75, 90, 110, 125, 140, 160, 180, 200, 225, 250, 280, 315, 355, 400,
    450, 500, 560, 630, 710, 800, 900, 1000, 1200, 1400, 1600,
]) / 1000
_NOMINAL_MM = np.array([
    25, 40, 50, 65, 75, 80, 100, 125, 150, 200, 225, 250, 300, 350, 375, 400, 450, 500, 525, 600,
    700, 750, 800, 900, 1000, 1050, 1200,
]) / 1000
# Nominal size: outside diameter, in inches.
_OUTSIDE: dict[float, dict[float, float]] = {
    IPS: {
        0.75: 1.05, 1: 1.315, 1.25: 1.66, 1.5: 1.9, 2: 2.375, 2.5: 2.875, 3: 3.5, 4: 4.5, 5: 5.563,
        6: 6.625, 8: 8.625, 10: 10.75, 12: 12.75,
        **{size: size for size in (14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36, 42, 48, 54)},
    },
    DIPS: {
        4: 4.8, 6: 6.9, 8: 9.05, 10: 11.1, 12: 13.2, 14: 15.3, 16: 17.4, 18: 19.5, 20: 21.6,
        24: 25.8, 30: 32, 36: 38.3, 42: 44.5, 48: 50.8,
    },
}
# fmt: on
_NOMINAL = np.concatenate([_NOMINAL_MM, INCH * np.array([*_OUTSIDE[IPS], 9, 15, 60, 72])])
_INCH_OUTSIDE = INCH * np.array(
    [size for each in _OUTSIDE.values() for size in each.values() if size % 1]
)
_PLASTICS = ("hdpe", "pvc", "polypropylene", "plastic")

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_NO_LETTER = r"(?<![^\W\d])"
_SDR = re.compile(rf"{_NO_LETTER}(?:s?dr|rde)\W{{0,2}}{_NUMBER}")
_BY_WALL = re.compile(rf"(\d{{2,4}}) ?(?:mm)? ?[x×] ?{_NUMBER}")
_OUTSIDE_MM = re.compile(
    rf"{_NO_LETTER}(?:od|de|da|ø|⌀|d)\W{{0,2}}(\d{{2,4}})\b(?![.,]\d)|(\d{{2,4}}) ?(?:mm)? ?od\b"
)
_OUTSIDE_IN = re.compile(r"\bod\W{0,2}(\d\d?\.\d+)|(\d\d?\.\d+) ?(?:in|\")? ?od\b")
_DN = re.compile(rf"{_NO_LETTER}dn\W{{0,2}}(\d{{2,4}})|(\d{{2,4}}) ?mm\b")
_SOLD_AS = {
    DIPS: r"\b(?:dips|diod|ciod)\b",
    IPS: r"\bips\b",
    METRIC: r"sdr|\bpe\W?(?:63|80|100)|\bpn ?\d|\bdn ?\d",
}


class Size(NamedTuple):
    diameter: np.ndarray
    is_bore: np.ndarray  # given as one, or worked out
    bore_unknown: np.ndarray  # the diameter is, or may be, the outside one
    outside_assumed: np.ndarray  # a size that might be nominal was taken as the outside diameter


def named_in(text: str) -> dict[str, float]:
    """Return what a material's name, or a cell of SDR, says of a pipe's size.

    >>> named_in("PE100 SDR11 dn 160")
    {'sdr': 11.0, 'diameter_m': 0.16, 'sold_as': 1.0}
    >>> named_in("PEHD d110x6,6"), named_in("13,6"), named_in("DI")
    ({'outside_diameter_m': 0.11, 'wall_m': 0.0066}, {'sdr': 13.6}, {})
    """
    text = text.lower()
    numbers = {}
    if found := _SDR.search(text) or re.fullmatch(rf"{_NUMBER}(?: \D+)?", text):
        numbers["sdr"] = float(found[1].replace(",", "."))
        if not 4 <= numbers["sdr"] <= 70:
            del numbers["sdr"]
    if found := _BY_WALL.search(text):
        numbers["outside_diameter_m"] = int(found[1]) / 1000
        numbers["wall_m"] = float(found[2].replace(",", ".")) / 1000
    elif found := _OUTSIDE_IN.search(text):
        if _among(inches := INCH * float(found[1] or found[2]), _INCH_OUTSIDE):
            numbers["outside_diameter_m"] = inches
    elif found := _OUTSIDE_MM.search(text):
        if _among(metres := int(found[1] or found[2]) / 1000, _METRIC_OUTSIDE):
            numbers["outside_diameter_m"] = metres
    elif numbers and (found := _DN.search(text)):
        numbers["diameter_m"] = int(found[1] or found[2]) / 1000
    if ways := [way for way, pattern in _SOLD_AS.items() if re.search(pattern, text)]:
        numbers["sold_as"] = ways[0]
    return numbers


def with_named(facts: pd.DataFrame, texts: pd.Series, keys: tuple[str, ...]) -> pd.DataFrame:
    """Fill `keys` from `texts`. A size in a name counts unless the row's own is far from it."""
    codes, distinct = pd.factorize(texts)
    named = pd.DataFrame([*map(named_in, distinct), {}]).filter(keys)
    stated = first_of(*facts.reindex(columns=SIZES).to_numpy().T) if len(named.columns) else None
    for key, column in named.items():
        values = column.to_numpy()[codes]
        if key in SIZES:
            values = np.where(np.abs(stated / values - 1) > LOOSEST_BORE, np.nan, values)
        facts[key] = first_of(facts[key].to_numpy(), values) if key in facts else values
    return facts


def _among(size: np.ndarray | float, sizes: np.ndarray, within: float = 1.5e-4) -> np.ndarray:
    ends = np.sort(sizes)
    return np.asarray(np.searchsorted(ends, size - within) < np.searchsorted(ends, size + within))


def _near(first: np.ndarray, second: np.ndarray | float, share: float = ONE_SIZE) -> np.ndarray:
    return np.abs(first / second - 1) <= share


def size_of(facts: pd.DataFrame) -> Size:
    """Return the diameter for the coefficients of pipes with complete `facts`."""
    stated, bore, outside, sdr, wall, sold_as = (facts[key].to_numpy(float) for key in FACTS)
    material = facts["material"]
    is_pe = material.str.startswith("hdpe", na=False).to_numpy(bool)
    has_wall = ~np.isnan(sdr) | (wall > 0)
    if not (is_pe | has_wall | ~np.isnan(outside)).any():
        return Size(first_of(bore, stated), ~np.isnan(bore), is_pe, is_pe)

    is_plastic = material.str.startswith(_PLASTICS, na=False).to_numpy(bool)
    is_plastic = is_plastic | (material.isna().to_numpy() & ~np.isnan(sdr))
    is_metric, is_nominal = _among(stated, _METRIC_OUTSIDE), _among(stated, _NOMINAL)
    # 200 mm is an outside diameter in Europe, and the 8 in size in Canada.
    either = is_metric & is_nominal & (sold_as != METRIC)
    is_outside = (is_metric & (is_pe | ~either)) | _among(stated, _INCH_OUTSIDE)
    implied = np.where(is_outside, stated, np.nan)
    for way, table in _OUTSIDE.items():
        of_way = np.flatnonzero(sold_as == way)
        for nominal, inches in table.items():
            implied[of_way[_near(stated[of_way], nominal * INCH, 0.02)]] = inches * INCH
    whole = first_of(outside, np.where(is_plastic, implied, np.nan))
    inside = first_of(np.where(wall > 0, whole - 2 * wall, np.nan), whole * (1 - 2 / sdr))
    known = first_of(bore, np.where(inside > whole / 3, inside, np.nan))

    only_outside = ~np.isnan(outside) & (np.isnan(stated) | _near(stated, outside, 0.002))
    unknown = np.isnan(known) & (only_outside | (is_pe & (is_outside | is_nominal)))
    assumed = either & is_pe & np.isnan(outside) & np.isnan(bore) & np.isnan(sold_as)
    return Size(first_of(known, stated, outside), ~np.isnan(known), unknown, assumed & ~unknown)


def on_bore(facts: pd.DataFrame) -> pd.DataFrame:
    """Return complete `facts` with the diameter that coefficients hold for, and any doubt of it."""
    size = size_of(facts)
    worked_out = size.is_bore & facts["bore_m"].isna().to_numpy()
    return facts.assign(
        diameter_m=size.diameter,
        bore_worked_out=worked_out,
        bore_unknown=size.bore_unknown,
        outside_assumed=size.outside_assumed,
    )


def inherited(own: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Return the inventory's facts without the sizes that a test's own size overrules."""
    stated, bore, outside = own.reindex(columns=SIZES).to_numpy(float).T
    mine = first_of(outside, stated)
    if np.isnan(first_of(mine, bore)).all():
        return listed
    theirs = size_of(listed)
    same = _near(mine, listed["diameter_m"].to_numpy())
    same |= _near(mine, listed["outside_diameter_m"].to_numpy())
    same |= theirs.is_bore & _near(mine, theirs.diameter, 0.002)
    other = ~np.isnan(mine) & ~same
    kept = {key: listed[key].mask(other) for key in (*SIZES, "wall_m")}
    # A test that gives the bore as its diameter must not lose the wall a second time.
    kept["bore_m"] = kept["bore_m"].mask(
        theirs.is_bore & np.isnan(outside) & _near(stated, theirs.diameter, 0.01), stated
    )
    return listed.assign(**kept)


def disagree(tested: pd.DataFrame, listed: pd.DataFrame) -> np.ndarray:
    """Return where a test's size is another than the inventory's, and no mere measured bore."""
    mine, theirs = size_of(tested), size_of(listed)
    off = np.abs(mine.diameter / theirs.diameter - 1)
    nominal = tested["diameter_m"].to_numpy()
    is_a_size = _among(nominal, np.concatenate([_NOMINAL, _METRIC_OUTSIDE]))
    by_name = np.abs(nominal / listed["diameter_m"].to_numpy() - 1)
    return (off > LOOSEST_BORE) | (is_a_size & (by_name > _NEXT_SIZE) & (off > ONE_SIZE))
