"""Array work on several cores. numpy and Arrow let go of the interpreter while they compute."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

Outcome = TypeVar("Outcome")
Other = TypeVar("Other")

_MOST_THREADS = 4  # each one holds working arrays, and all share the interpreter between sums


def side_by_side(function: Callable[..., Outcome], *arguments: Iterable) -> list[Outcome]:
    """Return what `map` would, as a list. The calls must share nothing that they change.

    That includes the row labels of a DataFrame: pandas indexes them at the first look-up.

    >>> side_by_side(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    calls = [partial(function, *each) for each in zip(*arguments, strict=False)]
    pool = ThreadPoolExecutor(min(max(os.cpu_count() or 1, 2), _MOST_THREADS) - 1)
    try:
        queue = {pool.submit(call): call for call in calls}
        # The caller takes its share: it has memory at hand, where a new thread must get its own.
        own = {future: call() for future, call in queue.items() if future.cancel()}
        return [own[future] if future in own else future.result() for future in queue]
    finally:
        pool.shutdown(cancel_futures=True)


def both(first: Callable[[], Outcome], second: Callable[[], Other]) -> tuple[Outcome, Other]:
    """Return what two calls do. They must share nothing that they change.

    >>> both(list, dict)
    ([], {})
    """
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second)
        return first(), later.result()
