"""Loss coefficients of fittings, by name. Valves are fully open.

Beside ACPPA's are those of EPANET's table of minor loss coefficients, where a plain elbow is the
short-radius one. Bends under 45° are single mitres, as `fluids.fittings.bend_miter` gives them.
"""

import difflib
import re

from calib.reference.handbook import table
from calib.vocabulary.languages import in_english, means
from calib.vocabulary.letters import words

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
    "elbow": "elbow_90",
    "short_radius_elbow": "elbow_90",
    "short_radius_elbow_90": "elbow_90",
    "medium_radius_elbow": "elbow_90_medium_radius",
    "long_radius_elbow": "elbow_90_long_radius",
    "return_elbow": "elbow_180",
}
_BETWEEN_ITEMS = re.compile(r"[;+&\n]|(?<![0-9]),|,(?![0-9])| (?:and|et|y|und) ")
_ANGLE = "(?:11|22|30|45|60|90)"
_COUNT_FIRST = re.compile(
    rf"(?!{_ANGLE}\b(?! ?[x×]))\(?(?P<count>[0-9][0-9]?)\)?"
    r"(?: ?[x×] ?| (?:no\.?|nr\.?|off) | ?- ?| )(?P<name>.+)"
)
_COUNT_LAST = re.compile(
    r"(?P<name>.+?)(?: ?\([x×]?| [x×] ?|×)(?P<count>[0-9]{1,2})[x×]?\)?"
    rf"(?<!\({_ANGLE}\))"
)


def total_k(fittings: str) -> float:
    """Return the sum of K of a list of fittings. Raise ValueError, with advice, on a bad list.

    >>> total_k("gate_valve:2; Tee run"), total_k("2 x 90° bends + coude 45")
    (1.0, 2.2)
    """
    known = {row["fitting"]: float(row["k"]) for row in table("fittings")}
    names = {_in_any_order(name): name for name in known}
    names |= {_in_any_order(other): name for other, name in _OTHER_NAMES.items()}
    total = 0.0
    for item in filter(None, map(str.strip, _BETWEEN_ITEMS.split(fittings))):
        if means(item, "no"):
            continue
        typed, count = _counted(item)
        name = names.get(_in_any_order(typed))
        if name is None:
            near = difflib.get_close_matches("_".join(words(typed)), known, n=1)
            hint = f"Did you mean {near[0]}? " if near else ""
            raise ValueError(
                f"'{typed}' is not a known fitting. {hint}Use one of {', '.join(known)}; "
                "for any other, give its K instead."
            )
        if not re.fullmatch(r"[0-9]{0,6}", count):
            raise ValueError(f"'{item}' needs a whole number after the colon, as in {name}:2.")
        total += known[name] * int(count or 1)
    return total


def _counted(item: str) -> tuple[str, str]:
    """Return a fitting's name and its count. In "45 bend" the number is an angle."""
    if ":" not in item and (found := _COUNT_FIRST.fullmatch(item) or _COUNT_LAST.fullmatch(item)):
        return found["name"], found["count"]
    typed, _, count = map(str.strip, item.partition(":"))
    return typed, count


def _in_any_order(name: str) -> tuple[str, ...]:
    name = re.sub(r"(?<=[0-9])(?:[.,]2?5|[ -]1/[24]| ?[¼½]|º)", "", name)  # 22.5 and 11 1/4
    name = re.sub(r"(?<=[0-9])(?=[^\W\d])|(?<=[^\W\d])(?=[0-9])", " ", name)
    return tuple(sorted(words(in_english(name, "fittings"))))
