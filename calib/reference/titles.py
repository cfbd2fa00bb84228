"""Cohorts' names as people say them. The tables keep the names that scripts join on."""

from calib.reference.materials import MATERIALS, UNKNOWN

_SAID_OTHERWISE = {"pvc": "PVC", "hdpe": "HDPE", "grp": "GRP", UNKNOWN: "unknown material"}


def cohort_title(name: str, material: str = "") -> str:
    """Return a cohort's name for prose. What a user typed stays as it was typed.

    `material` is the cohort's own, by which one that calib does not know is told from a group.

    >>> cohort_title("cast_iron_lined"), cohort_title("pvc/north_zone"), cohort_title("old_town")
    ('cast iron, lined', 'PVC (north_zone)', 'old_town')
    >>> cohort_title("wood_stave", "wood_stave")
    'wood stave'
    """
    first, _, split = name.partition("/")
    plain = first.removesuffix("_lined")
    if plain not in (*MATERIALS, UNKNOWN) and first != material:
        return name
    title = _SAID_OTHERWISE.get(plain, plain.replace("_", " ")) + ", lined" * (plain != first)
    return f"{title} ({split})" if split else title
