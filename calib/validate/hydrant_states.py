"""The cells that say how the network stood during a hydrant test. Bad text raises ValueError."""

import re
from collections.abc import Collection, Iterator, Mapping

from calib.vocabulary.columns import parse_quantity
from calib.vocabulary.units import DAY, from_si

_CLOCK = re.compile(
    r"(?:.*[ T](?=\d{1,2}:))?(?P<hour>\d{1,2}(?:[.,]\d+)?)(?:[:h](?P<minute>[0-5]\d)(?::[0-5]\d)?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?",
    re.IGNORECASE,
)
_IS_OPEN = dict.fromkeys(("open", "opened", "on"), True)
_IS_OPEN |= dict.fromkeys(("closed", "close", "shut", "off"), False)
_LEVEL_SLACK = 0.02  # m: a full tank's level, rounded in another unit


def clock(text: str) -> float:
    """Return the seconds since midnight. A bare number is in hours, as in EPANET.

    >>> [clock(text) / 3600 for text in ("2:30 PM", "12 am", "14.5", "2024-05-31 14:30:00")]
    [14.5, 0.0, 14.5, 14.5]
    """
    found = _CLOCK.fullmatch(text)
    hour = float(found["hour"].replace(",", ".")) if found else float("nan")
    # Below 1 it may as well be Excel's share of a day, and 2.45 pm is not 2.45 hours.
    if not found or 0 < hour < 1 or hour > 24 or (found["half"] and (hour >= 13 or hour % 1)):
        raise ValueError("This is not a clock time. Write it as 14:30 or 2:30 pm.")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return (hour * 3600 + int(found["minute"] or 0) * 60) % DAY


def tank_levels(
    text: str, tanks: Mapping[str, tuple[float, float]]
) -> tuple[tuple[str, float], ...]:
    """Return each tank's level in m. `tanks` gives the lowest and highest that each can have.

    >>> tank_levels("T2:10 ft; T1:4.2 m", {"T1": (0, 5), "T2": (0, 5)})
    (('T1', 4.2), ('T2', 3.048))
    """
    levels = []
    for tank, typed in _pairs(text, tanks, "tank", "T1:4.2 m; T2:11 ft"):
        level, unit = parse_quantity(typed, "length")
        if not tanks[tank][0] - _LEVEL_SLACK <= level <= tanks[tank][1] + _LEVEL_SLACK:
            low, high = (from_si(end, "length", unit) for end in tanks[tank])
            raise ValueError(
                f"In the model, the level of {tank} runs from {low:.4g} to {high:.4g} {unit}. "
                "Give the depth of water above the tank's floor."
            )
        levels.append((tank, level))
    return tuple(levels)


def link_status(text: str, links: Collection[str]) -> tuple[tuple[str, bool], ...]:
    """Return whether each link is open.

    >>> link_status("V7: Closed; P1:on", {"P1", "V7"})
    (('P1', True), ('V7', False))
    """
    statuses = []
    for link, typed in _pairs(text, links, "pipe, pump or valve", "P1:open; V7:closed"):
        if typed.lower() not in _IS_OPEN:
            raise ValueError(f"{link} must be open or closed, not '{typed}'.")
        statuses.append((link, _IS_OPEN[typed.lower()]))
    return tuple(statuses)


def _pairs(text: str, known: Collection[str], kind: str, example: str) -> Iterator[tuple[str, str]]:
    items = [item.rpartition(":") for item in text.split(";") if item.strip()]
    pairs = sorted((name.strip(), value.strip()) for name, _, value in items)
    names = [name for name, _ in pairs]
    for name, value in pairs:
        if not name or (":" in name and name not in known):
            raise ValueError(f"Write it as {example}.")
        if name not in known:
            raise ValueError(f"The model has no {kind} called {name}.")
        if names.count(name) > 1:
            raise ValueError(f"{name} is there twice. Keep one.")
        yield name, value
