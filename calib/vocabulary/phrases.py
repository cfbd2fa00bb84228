"""The pieces of sentences that every message and report shares."""

import math
import re
from collections.abc import Collection
from itertools import islice

EMPTY = "–"


def count_of(count: int, thing: str) -> str:
    """Return a count with its noun.

    >>> count_of(1, "row"), count_of(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def some_of(names: Collection[str], most: int = 5) -> str:
    """Return the first few names, and how many more there are.

    >>> some_of("abcdefg")
    'a, b, c, d, e and 2 more'
    """
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(islice(names, most)) + more


def printable(text: str) -> str:
    """Return a user's text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def number(value: float, decimals: int = 0) -> str:
    """Return a number for reading.

    >>> number(12345.678, 1), number(-0.01, 1), number(float("nan"))
    ('12,345.7', '0.0', '–')
    """
    return EMPTY if math.isnan(value) else f"{value:z,.{decimals}f}"
