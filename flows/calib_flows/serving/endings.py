"""How a scheduled run ended. The run leaves word in a file, and `calib serve` says it.

Neither alone would do: a run that is killed says nothing, and the server may be away.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from calib.vocabulary.phrases import printable
from calib_flows.terminal import say

NOTE = "CALIB_ENDING_FILE"  # the variable that names the file


def now() -> str:
    return f"{datetime.now():%Y-%m-%d %H:%M:%S}"


def say_dated(text: str) -> None:
    say(f"{now()} {printable(text)}")


@contextmanager
def noted_ending() -> Iterator[Callable[[str], None]]:
    """Yield a function that leaves word of the run's end. The first word stands."""
    told = False

    def tell(how: str) -> None:
        nonlocal told
        if not told and (path := os.environ.get(NOTE)):
            with suppress(OSError):
                Path(path).write_text(how, encoding="utf-8", errors="replace")
        told = True

    try:
        yield tell
    except Exception as error:
        tell(f"failed: {type(error).__name__}: {error}")
        raise


def take_note(path: Path) -> str:
    """Return the word that a run left, or "", and clear it for the next."""
    try:
        how = path.read_text(encoding="utf-8")
    except OSError:
        return ""
    path.unlink()
    return how
