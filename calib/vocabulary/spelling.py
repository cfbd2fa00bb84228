"""How people write names and units: any case, any punctuation, and the field's own short forms."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from calib.vocabulary.units import UNITS

_METRE = "meter meters metre metres"
_OF_WATER = ("h2o", "wc", "wg", "head", "water", "ofwater", "ofhead")

# Other spellings of each unit, without their punctuation and without "per".
_SPELLINGS = {
    "length": {
        "m": f"{_METRE} masl maod mahd " + " ".join(f"m{word}" for word in _OF_WATER),
        "mm": "millimeter millimeters millimetre millimetres",
        "cm": "centimeter centimeters centimetre centimetres",
        "km": "kilometer kilometers kilometre kilometres",
        "ft": "foot feet lf ftmsl " + " ".join(f"ft{word}" for word in _OF_WATER),
        "in": "inch inches ins",
        "mi": "mile miles",
    },
    "flow": {
        "m3s": "m3sec cms cumec cumecs",
        "lps": "ls lsec litress literss litressec literssec litressecond literssecond",
        "lpm": "lmin litresmin litersmin litresminute litersminute",
        "m3h": "m3hr m3hour cmh",
        "m3d": "m3day cmd kld klday",
        "mld": "mlday",
        "gpm": "usgpm gpmus galmin usgalmin gallonsmin gallonsminute",
        "igpm": "impgpm ukgpm gpmimp gpmuk imperialgpm impgalmin",
        "cfs": "ft3s ft3sec cuftsec cufts cusec cusecs",
        "mgd": "usmgd mgald mgalday",
    },
    "velocity": {"m_s": "mps msec ms1", "ft_s": "fps ftsec feetsec feetsecond"},
    "pressure": {
        "kpa": "kpag knm2",
        "pa": "pascal pascals nm2",
        "bar": "bars barg",
        "psi": "psig lbin2 lbfin2",
        "m": f"{_METRE} mca mce mws " + " ".join(f"m{word}" for word in _OF_WATER),
        "ft": "feet feetofwater " + " ".join(f"ft{word}" for word in _OF_WATER),
    },
    "gradient": {"m_m": "m/m", "m_km": "m1000m mmm", "ft_kft": "ft1000ft"},
    "temperature": {"c": "degc oc celsius degreesc", "f": "degf of fahrenheit degreesf"},
}
_SYMBOLS = {'"': " in ", "”": " in ", "″": " in ", "%": " pct ", "#": " no ", "ø": " dia "}


def words(text: str) -> list[str]:
    """Return the lower-case words of a name.

    >>> words("PipeID"), words("Flow (m³/h)")
    (['pipe', 'id'], ['flow', 'm3', 'h'])
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = "".join(_SYMBOLS.get(letter, letter) for letter in text.lower().replace("δ", " delta "))
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower())


def squash(text: str) -> str:
    """Return a name as it is compared: its letters and digits only."""
    return "".join(words(text))


def spellings(dimension: str, unit: str) -> list[str]:
    """Return every way to write `unit`, squashed."""
    return [unit.replace("_", ""), *_SPELLINGS[dimension].get(unit, "").split()]


def unit_named(typed: list[str], dimension: str) -> str | None:
    """Return the unit of `dimension` that the words `typed` name, if any.

    >>> unit_named(words("L/s"), "flow"), unit_named(words("m/m"), "length")
    ('lps', None)
    """
    kept = [word for word in typed if word != "per"]
    name = "m/m" if kept == ["m", "m"] else "".join(kept)
    return next((unit for unit in UNITS[dimension] if name in spellings(dimension, unit)), None)


def nearest(typed: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name that `typed` is most like."""
    return next(iter(difflib.get_close_matches(typed.lower(), list(known), 1, cutoff)), None)
