"""Loss coefficients of fittings, by name. Valves are fully open."""

import difflib
import re

from calib.reference.handbook import table

_OTHER_NAMES = {
    "entrance": "entrance_square",
    "square_entrance": "entrance_square",
    "square_edged_entrance": "entrance_square",
    "reentrant_entrance": "entrance_reentrant",
    "slightly_rounded_entrance": "entrance_slightly_rounded",
    "well_rounded_entrance": "entrance_well_rounded",
    "swing_check_valve": "check_valve",
    "tee_through_run": "tee_run",
    "tee_branch": "tee_through_side",
    "wye": "wye_45",
}


def total_k(fittings: str) -> float:
    """Return the sum of K of a list of fittings. Raise ValueError, with advice, on a bad list.

    >>> total_k("gate_valve:2; Tee run")
    1.0
    """
    known = {row["fitting"]: float(row["k"]) for row in table("fittings")}
    total = 0.0
    for item in filter(None, map(str.strip, re.split(r"[;,](?!\d)", fittings))):
        typed, _, count = map(str.strip, item.partition(":"))
        name = re.sub(r"[\W_]+", "_", typed.lower())
        name = _OTHER_NAMES.get(name, name)
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]}? " if near else ""
            raise ValueError(
                f"'{typed}' is not a known fitting. {hint}Use one of {', '.join(known)}; "
                "for any other, such as an elbow, give its K instead."
            )
        if not re.fullmatch(r"[0-9]{0,6}", count):
            raise ValueError(f"'{item}' needs a whole number after the colon, as in {name}:2.")
        total += known[name] * int(count or 1)
    return total
