"""Files that crews drop into a folder: locked, half copied, or on a share that comes and goes."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from calib.errors import CalibError, DataError, PassingError
from calib.ingest.sources import find_files
from calib_flows.terminal import say

RETRY_SECONDS = [2.0, 5.0, 10.0, 30.0]


def may_pass(error: CalibError) -> bool:
    """Tell a fault that waiting may cure from bad data, which it will not."""
    cause = error.__cause__ or error.__context__
    by_the_system = isinstance(cause, OSError) and cause.errno is not None
    return isinstance(error, PassingError) or by_the_system


def worth_retrying(error: object) -> bool:
    """Return whether the fault may pass, and if so tell the user what the wait is for."""
    if isinstance(error, CalibError) and may_pass(error):
        say(f"  {error} Trying again shortly.")
        return True
    return False


def with_retries(function: Callable[..., Any], *arguments: Any) -> Any:
    """Do, without Prefect, what its task retries do in the flow."""
    for delay in RETRY_SECONDS:
        try:
            return function(*arguments)
        except CalibError as error:
            if not worth_retrying(error):
                raise
        time.sleep(delay)
    return function(*arguments)


def find_arrived(paths: Sequence[Path]) -> list[Path]:
    try:
        return find_files(paths)
    except DataError as error:
        if all(path.exists() for path in paths):
            raise
        raise PassingError(str(error)) from None
