"""Text as it is compared: whatever its case, accents and punctuation."""

import re
import unicodedata

_SYMBOLS = str.maketrans(
    {'"': " in ", "”": " in ", "″": " in ", "%": " pct ", "‰": " permille ", "#": " no "}
    | {"ø": " dia ", "⌀": " dia ", "δ": " delta ", "∆": " delta ", "ß": "ss", "œ": "oe"}
)
# In other scripts a mark makes another letter.
_LATIN_ACCENTS = re.compile("(?<=[a-z])[\u0300-\u036f]+")


def words(text: str) -> list[str]:
    """Return the lower-case words of a name.

    >>> words("PipeID"), words("Débit (m³/h)"), words("N° essai")
    (['pipe', 'id'], ['debit', 'm3', 'h'], ['no', 'essai'])
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower().translate(_SYMBOLS)
    if not text.isascii():
        text = unicodedata.normalize("NFKD", re.sub(r"\bn\.? ?[°º]", "no ", text)).lower()
        text = unicodedata.normalize("NFC", _LATIN_ACCENTS.sub("", text))
    return re.findall(r"[^\W_]+", text)


def squash(text: str) -> str:
    """Return a name as it is compared: its letters and digits only."""
    return "".join(words(text))
