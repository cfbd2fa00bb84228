"""Array work on several cores. numpy and Arrow let go of the interpreter while they compute."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Outcome = TypeVar("Outcome")
Other = TypeVar("Other")

_MOST_THREADS = 4  # each one holds working arrays, and all share the interpreter between sums


def side_by_side(function: Callable[..., Outcome], *arguments: Iterable) -> list[Outcome]:
    """Return what `map` would, as a list. The calls must share nothing that they change.

    >>> side_by_side(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(function, *arguments))


def both(first: Callable[[], Outcome], second: Callable[[], Other]) -> tuple[Outcome, Other]:
    """Return what two calls do. They must share nothing that they change.

    >>> both(list, dict)
    ([], {})
    """
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second)
        return first(), later.result()
