"""What the commands show: plain lines, which any console, pipe or log file can take."""

import codecs
import io
import sys

_LOOKALIKES = {"−": "-", "≥": ">=", "≤": "<=", "≈": "~", "→": "->", "·": "*", "₀": "0", "±": "+/-"}


def tolerate_any_encoding() -> None:
    """Spell out, rather than fail on, what a narrow encoding such as cp1252 has no place for."""
    codecs.register_error("calib", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="calib")


def say(text: str) -> None:
    print(text, flush=True)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    unknown = error.object[error.start : error.end]
    return "".join(_LOOKALIKES.get(sign, ascii(sign)[1:-1]) for sign in unknown), error.end
