"""Dates in words: the months and weekdays of each language, and years that are only rough."""

import re
from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

from calib.vocabulary.languages import languages, pattern, section
from calib.vocabulary.letters import squash, words

_ENGLISH = "january february march april may june july august september october november december"
_YEAR = r"(1[6-9][0-9]{2}|20[0-9]{2})"
_LONGEST_SPAN = 20  # years: the middle of a longer span says too little
_WITHIN_DECADE = {"early": 2, "middle": 5, "late": 8}


@cache
def _names(kind: str) -> dict[str, set[int]]:
    """Return the names of the "months" or the "days" in every language, with their numbers."""
    from babel import Locale  # seldom needed

    names = defaultdict(set)
    for locale in languages():
        for context in getattr(Locale.parse(locale), kind).values():
            for width in ("wide", "abbreviated"):
                for number, name in context[width].items():
                    names[squash(name)].add(number)
    for number, phrases in section(kind).items():
        for phrase in phrases:
            names["".join(phrase)].add(int(number))
    return names


@lru_cache(maxsize=1024)
def month(word: str) -> int | None:
    """Return the month that a word names or starts, unless it may be two.

    >>> month("sept"), month("Août"), month("dic"), month("jui")
    (9, 8, 12, None)
    """
    word = squash(word)
    if len(word) < 3 or not word.isalpha():
        return None
    english = {at for at, name in enumerate(_ENGLISH.split(), 1) if name.startswith(word)}
    found = english or {
        n for name, at in _names("months").items() if name.startswith(word) for n in at
    }
    return min(found) if len(found) == 1 else None


def is_weekday(word: str) -> bool:
    return word.isalpha() and (word in _names("days") or word in ("tues", "thur", "thurs"))


class RoughYear(NamedTuple):
    year: int
    is_bound: bool  # only before it or after it, by no one knows how much


def rough_year(text: str) -> RoughYear | None:
    """Return the year that old records mean by 1950s, c. 1925, 1948-52 or pre-1940.

    >>> rough_year("late 1950s"), rough_year("vor 1940")
    (RoughYear(year=1958, is_bound=False), RoughYear(year=1940, is_bound=True))
    """
    said = " ".join(words(re.sub(r"(?<=[0-9])(?=[^0-9])|(?<=[^0-9])(?=[0-9])", " ", text)))
    said = re.sub(r"\bthe\b", "", said)
    if span := re.fullmatch(rf"{_YEAR} (?:[a-z]{{1,3}} )?{_YEAR}|{_YEAR} ([0-9]{{2}})", said):
        first = int(span[1] or span[3])
        years = int(span[2]) - first if span[2] else (int(span[4]) - first) % 100
        if years < 0 or (span[4] and years > _LONGEST_SPAN):
            return None
        return RoughYear(first + years // 2, years > _LONGEST_SPAN)
    named = re.findall(rf"\b{_YEAR}\b", said)
    if len(named) != 1 or text.isdigit():
        return None
    year, found = int(named[0]), set()
    for concept in ("earlier_than", "later_than", *_WITHIN_DECADE, "decade", "about"):
        said, count = re.subn(pattern(concept), "", said)
        found |= {concept} if count else set()
    if said.split() != named or ("decade" in found and year % 10):
        return None
    if found & {"earlier_than", "later_than"} or re.search("[<>≤≥+]", text):
        return RoughYear(year, True)
    if "decade" in found:
        year += next((into for part, into in _WITHIN_DECADE.items() if part in found), 5)
    return RoughYear(year, False)
