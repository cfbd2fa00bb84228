"""What to tell the user of a header that was not understood, or of a column that is missing."""

import json
from collections.abc import Collection

from calib.ingest.grammar import meaning
from calib.ingest.headers import GUESS, Header, names_of
from calib.ingest.terms import LEXICON, LONGEST_HEADER, QUANTITIES, Phrase, header_words, phrase_of
from calib.settings import IGNORE
from calib.vocabulary.columns import Column, TableKind, headers_of
from calib.vocabulary.spelling import nearest
from calib.vocabulary.units import UNITS

_WORDS = [way[0] for way, term in LEXICON.items() if len(way) == 1 and term and len(way[0]) > 3]


def setting(header: Header, ours: str) -> str:
    """Return the line of [columns] that maps a header."""
    return f'{json.dumps(header.text, ensure_ascii=False)} = "{ours}"'


def name_of(column: Column, unit: str | None) -> str:
    return f"{column.name}_{unit}" if unit else column.name


def suggestion(header: Header, taken: Collection[str], kind: TableKind) -> str:
    """Return advice for an unused header that is nearly one of the columns still missing.

    The unit is the header's own, and so is the end of the reach. Without them there is no advice.
    """
    text = header.text[:LONGEST_HEADER]
    phrase = _respelt(text)
    found = meaning(phrase, kind)
    if found and phrase.unknown and not found[0].has_unit:
        found = None  # "Pipe owner" is no id
    column, unit = found or _by_likeness(text, phrase, kind) or (None, None)
    if column is None or column.key in taken:
        return ""
    if not column.has_unit:
        return how_to_map(header, headers_of(column)[-phrase.says("year")])
    if unit:
        return how_to_map(header, name_of(column, unit))
    return needs_unit(column) if len(phrase.unknown) <= 1 and not phrase.unit else ""


def _respelt(text: str) -> Phrase:
    phrase = phrase_of(text)
    mended = {word: nearest(word, _WORDS, cutoff=0.8) for word in phrase.unknown if len(word) > 2}
    if not any(mended.values()):
        return phrase
    return phrase_of(" ".join(mended.get(word) or word for word in header_words(text)))


def _by_likeness(text: str, phrase: Phrase, kind: TableKind) -> tuple[Column, str | None] | None:
    """Find the columns that have no rule of grammar, and none of which belongs to one end."""
    typed = header_words(text)
    name = "".join(typed[: len(typed) - len(phrase.unit)])
    names = {name: found[0][0] for name, found in names_of(kind).items() if found[0][1] > GUESS}
    column = names.get(nearest(name, names, cutoff=0.8) or "") if len(name) > 2 else None
    if column is None:
        return None
    ours = phrase_of(column.name)
    telling = phrase.terms & (QUANTITIES | {"per", "other"})
    if ours.end or ours.labels or phrase.labels or not telling <= ours.terms:
        return None
    return column, phrase.unit_of(column.holds) if column.has_unit else None


def how_to_map(header: Header, ours: str) -> str:
    return f"Did you mean {ours}? Rename it, or add {setting(header, ours)} under [columns]."


def needs_unit(column: Column) -> str:
    units = ", ".join(UNITS[column.holds])
    return f"Did you mean {column.name}? Then the header needs its unit: one of {units}."


def how_to_give_a_unit(header: Header) -> str:
    column = header.column
    examples = {"length": ("m", "ft"), "flow": ("lps", "gpm"), "pressure": ("kpa", "psi")}
    is_size = "diameter" in column.name or column.name in ("bore", "wall")
    units = ("mm", "in") if is_size else examples.get(column.holds)
    si, *_, us = (f"{column.name}_{unit}" for unit in units or UNITS[column.holds])
    return (
        f"column '{header.text}' has no unit that calib knows, and a unit is never guessed. Put it "
        f"in the header, as in {si} or {us} (known: {', '.join(UNITS[column.holds])}). Or say "
        f'it under [columns] in calib.toml: {setting(header, si)}, or = "{IGNORE}".'
    )
