"""Yes and no, in any language, and the many ways to say that a main has no lining."""

import math
import re

from calib.vocabulary.languages import means, mentions, pattern
from calib.vocabulary.letters import words


def yes_or_no(text: str) -> float | None:
    """Return 1 for yes, 0 for no, NaN if it is not known, and None for anything else."""
    if not words(text) or means(text, "not_known"):
        return math.nan
    return 1 if means(text, "yes") else 0 if means(text, "no") else None


def is_lined(text: str) -> float:
    """As `yes_or_no`, where the name of any lining is a yes.

    >>> is_lined("Non"), is_lined("Non-structural liner"), is_lined("Lining not recorded")
    (0, 1, nan)
    """
    if (plain := yes_or_no(text)) is not None:
        return plain
    typed = words(text)
    if means(re.sub(pattern("lining"), "", " ".join(typed)), "not_known"):
        return math.nan
    if mentions(text, "unlined") or mentions(text, "lining_to_come"):
        return 0
    names_one = mentions(text, "lined") or mentions(text, "coat") or means(typed[0], "yes")
    # A lone letter among other words is no code: the U of "U-liner".
    if not names_one and mentions(" ".join(word for word in typed if len(word) > 1), "not_known"):
        return math.nan
    denied = len(typed[0]) > 1 and (means(typed[0], "no") or means(typed[0], "negation"))
    return 0 if denied and not (names_one and typed[0] == "non") else 1
