"""Words in each language that calib reads. A language is one TOML file in this folder.

Its lists are joined by commas. Case, accents and punctuation do not matter.

- `[words]`: what a cell may say, by concept.
- `[headers]`: an English word or phrase of a header, and how the language says it. Those under ""
  are dropped. With `noun_first`, the order of the words is the reverse of the English one.
- `[materials]`: the names of each material.
- `[codes]`: short names of materials that hold only on a sheet in this language, for they mean
  something else in another. "" is for one that is in doubt even there.
- `[units]`: the language's own names of each unit.
- `[fittings]`: as `[headers]`, for the names of fittings.

The file's name is its locale, by which Babel knows its months, its weekdays and the order of a
date. `[months]` has any names that Babel lacks.
"""

import re
import tomllib
from collections import defaultdict
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from calib.vocabulary.letters import squash, words

Phrase = tuple[str, ...]

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_IN_BRACKETS = re.compile(r"([(\[{][^)\]}]*[)\]}])")


@cache
def languages() -> dict[str, dict[str, Any]]:
    """Return what each language's file holds, by locale."""
    found = {file.name: file for file in files(__name__).iterdir() if file.name.endswith(".toml")}
    return {
        name.removesuffix(".toml"): tomllib.loads(found[name].read_text(encoding="utf-8"))
        for name in sorted(found)
    }


def _phrases(listed: str) -> set[Phrase]:
    both = f"{listed},{listed.lower().translate(_UMLAUTS)}"
    return {tuple(words(phrase)) for phrase in both.split(",")} - {()}


@cache
def section(name: str) -> dict[str, set[Phrase]]:
    """Return the phrases under each key of a section, in all the languages together."""
    merged: dict[str, set[Phrase]] = defaultdict(set)
    for language in languages().values():
        for key, listed in language.get(name, {}).items():
            merged[key] |= _phrases(listed)
    return dict(merged)


@cache
def terms(concept: str) -> frozenset[str]:
    """Return every way to say `concept`, squashed."""
    return frozenset(map("".join, section("words")[concept]))


def means(text: str, concept: str) -> bool:
    """Tell whether the whole of `text` says `concept`.

    >>> means("Nein", "no"), means("non renseigné", "no"), means("NON RENSEIGNE", "not_known")
    (True, False, True)
    """
    return squash(text) in terms(concept)


@cache
def pattern(concept: str) -> str:
    """Return a regular expression for `concept`, among `words` that are joined by spaces."""
    longest_first = sorted(section("words")[concept], key=lambda phrase: (-len(phrase), phrase))
    return rf"\b(?:{'|'.join(map(' ?'.join, longest_first))})\b"


def mentions(text: str, concept: str) -> bool:
    """Tell whether `text` says `concept` somewhere, in whole words.

    >>> mentions("Essai annulé, vanne fermée", "void"), mentions("avoid the driveway", "void")
    (True, False)
    """
    return re.search(pattern(concept), " ".join(words(text))) is not None


@cache
def _glossary(locale: str, name: str) -> dict[Phrase, str]:
    listed = languages()[locale].get(name, {})
    return {phrase: english for english in listed for phrase in _phrases(listed[english])}


def _translate(typed: list[str], locale: str, name: str) -> tuple[int, list[str]]:
    """Return how many letters were understood, and the English with any other words after it."""
    glossary = _glossary(locale, name)
    english, others, understood, start = [], [], 0, 0
    while start < len(typed):
        ends = range(min(len(typed), start + 6), start, -1)
        end = next((end for end in ends if tuple(typed[start:end]) in glossary), None)
        phrase = typed[start : end or start + 1]
        start += len(phrase)
        # The l of "l'essai" is an article, and that of "débit l/s" a litre.
        is_filler = end and not glossary[tuple(phrase)] and len(phrase[0]) == 1
        if end is None or (is_filler and not _starts_with_a_term(typed[start:], glossary)):
            others += phrase
            continue
        english.append(glossary[tuple(phrase)])
        understood += len("".join(phrase))
    if languages()[locale].get("noun_first"):
        english.reverse()
    return understood, [*filter(None, english), *others]


def _starts_with_a_term(typed: list[str], glossary: dict[Phrase, str]) -> bool:
    return any(tuple(typed[:end]) in glossary for end in range(1, 7))


@lru_cache(maxsize=4096)
def in_english(text: str, name: str = "headers") -> str:
    """Return a header in English, by the language that knows most of it, or else as it is.

    >>> in_english("Pression statique amont (bar)"), in_english("Länge [m]")
    ('upstream static pressure (bar)', 'length [m]')
    """
    parts = _IN_BRACKETS.split(text)
    outside, brackets = words(" ".join(parts[::2])), parts[1::2]
    merits = {locale: _translate(outside, locale, name) for locale in languages()}
    locale = max(merits, key=lambda locale: merits[locale][0])
    understood, english = merits[locale]
    if not understood or sorted(english) == sorted(outside):
        return text
    for bracket in brackets:
        understood, inside = _translate(words(bracket), locale, name)
        whole = understood == len(squash(bracket)) > 0
        english.append(f"({' '.join(inside)})" if whole else bracket)
    return " ".join(english)
