"""How people write names and units: any case, any punctuation, and the field's own short forms."""

import difflib
from collections.abc import Iterable
from functools import cache

from calib.vocabulary.languages import section
from calib.vocabulary.letters import squash, words
from calib.vocabulary.units import UNITS

__all__ = ["nearest", "spellings", "squash", "unit_named", "words"]

_METRE = "meter meters metre metres"
_MILLIMETRE = "millimeter millimeters millimetre millimetres"
_NO_UNIT = {"per", "usd", "eur", "gbp", "cad", "aud", "nzd", "chf", "mxn"}  # a cost is in any money


def _of_water(names: str) -> str:
    ways = ("h2o", "h20", "wc", "wg", "aq", "head", "water", "ofwater", "ofhead", "watercolumn")
    return " ".join(name + way for name in names.split() for way in (*ways, "ofh2o"))


def _per(losses: str, lengths: str) -> str:
    """Spell a loss per length, and the same from a header such as "Loss per 100 ft (psi)"."""
    pairs = [(loss, length) for loss in losses.split() for length in lengths.split()]
    return " ".join(f"{loss}{length} {length}{loss}" for loss, length in pairs)


# Other spellings of each unit, without their punctuation and without "per".
_SPELLINGS = {
    "length": {
        "m": f"{_METRE} masl maod mahd {_of_water(f'm {_METRE}')}",
        "mm": f"{_MILLIMETRE} {_of_water('mm')}",
        "cm": f"centimeter centimeters centimetre centimetres {_of_water('cm')}",
        "km": "kilometer kilometers kilometre kilometres",
        "ft": f"foot feet lf ftmsl ftus usft {_of_water('ft feet')}",
        "in": f"inch inches ins {_of_water('in inch inches')}",
        "mi": "mile miles",
    },
    "flow": {
        "m3s": "m3sec cms cumec cumecs",
        "lps": "ls lsec litress literss litressec literssec litressecond literssecond",
        "lpm": "lmin litresmin litersmin litresminute litersminute",
        "lph": "lh lhr litreshour litershour",
        "m3h": "m3hr m3hour cmh",
        "m3d": "m3day cmd kld klday",
        "mld": "mlday",
        "gpm": "usgpm gpmus galmin usgalmin gallonsmin gallonsminute",
        "gpd": "usgpd galday gallonsday",
        "igpm": "impgpm ukgpm gpmimp gpmuk imperialgpm impgalmin",
        "cfs": "ft3s ft3sec cuftsec cufts cusec cusecs",
        "mgd": "usmgd mgald mgalday",
    },
    "velocity": {"m_s": "mps msec ms1", "ft_s": "fps ftsec feetsec feetsecond"},
    "pressure": {
        "kpa": "kpag kpad knm2 kilopascal kilopascals",
        "mpa": "mpag nmm2",
        "pa": "pascal pascals nm2",
        "bar": "bars barg bard",
        "mbar": "mbarg mbard mbars millibar millibars hpa",
        "kgcm2": "kgfcm2 kpcm2 kgcm2g kgsqcm ksc",
        "psi": "psig psid lbin2 lbfin2 lbsin2 lbsqin lbssqin",
        "m": f"{_METRE} {_of_water(f'm {_METRE}')}",
        "ft": f"feet {_of_water('ft feet')}",
        "mmh2o": _of_water(f"mm {_MILLIMETRE}"),
        "cmh2o": _of_water("cm"),
        "inh2o": f"iwc iwg {_of_water('in ins inch inches')}",
    },
    "gradient": {
        "m_m": "m/m",
        "m_100m": f"cmm m100 pct percent {_per('m mca mce mws', '100m')}",
        "m_km": f"mmm m1000 permille {_per('m mca mce mws', 'km 1000m')}",
        "kpa_100m": _per("kpa", "100m"),
        "kpa_km": f"pam {_per('kpa', 'km 1000m')}",
        "bar_100m": _per("bar", "100m"),
        "bar_km": f"mbarm {_per('bar', 'km 1000m')}",
        "psi_100ft": _per("psi", "100ft 100feet 100"),
        "psi_kft": _per("psi", "1000ft 1000feet 1000"),
        "ft_mi": "ftmile feetmile",
        "ft_100ft": _per("ft feet", "100ft 100feet") + " ft100",
        "ft_kft": _per("ft feet", "1000ft 1000feet") + " ft1000",
    },
    "temperature": {"c": "degc oc celsius degreesc", "f": "degf of fahrenheit degreesf"},
}


def spellings(dimension: str, unit: str) -> list[str]:
    """Return every way to write `unit`, squashed."""
    foreign = sorted(map("".join, section("units").get(unit, ())))
    return [unit.replace("_", ""), *_SPELLINGS[dimension].get(unit, "").split(), *foreign]


@cache
def _units(dimension: str) -> dict[str, str]:
    return {name: unit for unit in UNITS[dimension] for name in spellings(dimension, unit)}


def unit_named(typed: list[str], dimension: str) -> str | None:
    """Return the unit of `dimension` that the words `typed` name, if any.

    >>> unit_named(words("L/s"), "flow"), unit_named(words("m/m"), "length")
    ('lps', None)
    """
    kept = [word for word in typed if word not in _NO_UNIT]
    return _units(dimension).get("m/m" if kept == ["m", "m"] else "".join(kept))


def nearest(typed: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name that `typed` is most like."""
    return next(iter(difflib.get_close_matches(typed.lower(), list(known), 1, cutoff)), None)
