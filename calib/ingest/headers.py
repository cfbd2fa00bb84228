"""Which of our columns a header names: by the user's [columns], by our names, or by its terms."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from calib.ingest.grammar import meaning
from calib.ingest.terms import BRACKETS, LONGEST_HEADER, Phrase, header_words, is_unit, phrase_of
from calib.settings import Settings
from calib.vocabulary.columns import (
    COLUMNS,
    FLOWS,
    LOSSES,
    TABLES,
    Column,
    TableKind,
    column_named,
)
from calib.vocabulary.languages import in_english
from calib.vocabulary.spelling import squash, unit_named

SEARCHED_ROWS = 100
SPLIT = "by:"  # before the name of a cohort_by column, in frames

# How sure a match is. A guess ranks at zero or below, by its place among its column's guesses.
MAPPED, _NAME, _ALIAS, GUESS = 3, 2, 1, 0
# Below our own names come their translations, and headers that are understood by their terms.
_TRANSLATED, WORDED = -50, -100
VAGUE = -200  # "ID" and "Street" name a pipe only where nothing else does
LOOSE = -300  # a flow or a loss with words that are not known: taken for want of any other

_LETTER = re.compile(r"[^\W\d]")
_ASIDE = re.compile(r"[\W_]*|.*[/:].*|[dmy.\- ]+|utc.*|gmt|local|yr|year|text|gis|optional", re.I)
_OTHER_UNITS = re.compile(
    "k|kelvin|atm|mmhg|inhg|psia|psf|yds?|gph|lpd|m3min|cfm|kgs|mph|kmh|fpm|pct|percent"
)

Match = tuple[str, str | None, int]  # key, unit and rank
_NO_MATCH: Match = ("", None, GUESS)


@dataclass(frozen=True)
class Header:
    """How one header was understood. `key` is its name in frames, or "" if it is not read."""

    position: int
    text: str
    key: str = ""
    unit: str | None = None
    rank: int = GUESS
    remark: str = ""
    unit_in_cells: bool = False  # `unit` is then only the commonest
    is_fact: bool = False  # the label of a value outside the table, which holds for all its rows

    @property
    def column(self) -> Column:
        return COLUMNS[self.key]

    @property
    def lacks_unit(self) -> bool:
        return self.key in COLUMNS and self.column.has_unit and self.unit is None

    @property
    def phrase(self) -> Phrase:
        return phrase_of(self.text)

    @property
    def is_worded(self) -> bool:
        """Whether it is neither mapped nor one of our own names."""
        return self.rank <= _TRANSLATED + _NAME

    def unused(self, remark: str = "") -> "Header":
        return replace(self, key="", unit=None, rank=min(self.rank, GUESS), remark=remark)


@cache
def names_of(kind: TableKind) -> dict[str, list[tuple[Column, int]]]:
    """Return the columns that each of our names may mean, the likeliest first."""
    names: dict[str, list[tuple[Column, int]]] = {}
    for column in TABLES[kind]:
        ranked = [(column.name, _NAME), *((alias, _ALIAS) for alias in column.aliases.split())]
        ranked += [(guess, -place) for place, guess in enumerate(column.guesses.split())]
        for name, rank in ranked:
            names.setdefault(squash(name), []).append((column, VAGUE + 1 if name == "id" else rank))
    return {name: sorted(found, key=lambda pair: -pair[1]) for name, found in names.items()}


def unit_in(typed: list[str], column: Column) -> str | None:
    unit = unit_named(typed, column.holds)
    return unit or (unit_named(typed[1:], column.holds) if typed[:1] in (["in"], ["per"]) else None)


def is_any_unit(typed: list[str]) -> bool:
    """Tell a unit, be it one that we cannot convert."""
    return is_unit(typed) or _OTHER_UNITS.fullmatch("".join(typed)) is not None


@lru_cache(maxsize=8192)
def _match(text: str, kind: TableKind) -> Match:
    """Return the surest reading of a header. A quantity comes back without a unit only last."""
    named = _by_name(text, kind)
    if _is_whole(named):
        return named
    key, unit, rank = _by_name(in_english(text), kind)
    matches = [named, (key, unit, min(_TRANSLATED + rank, _TRANSLATED + _NAME))]
    matches.append(_by_terms(text, kind))
    found = [match for match in matches if match[0]]
    return next(filter(_is_whole, found), found[0] if found else _NO_MATCH)


def _is_whole(match: Match) -> bool:
    key, unit, _ = match
    return bool(key) and (unit is not None or not COLUMNS[key].has_unit)


def _by_name(text: str, kind: TableKind) -> Match:
    names, typed = names_of(kind), header_words(text)
    whole = "".join(typed)
    for column, rank in names.get(whole, ()):
        return column.key, None, rank
    cuts = [("".join(typed[:cut]), typed[cut:]) for cut in range(len(typed) - 1, 0, -1)]
    joined = [(whole[:cut], [whole[cut:]]) for cut in range(4, len(whole))]  # LENGTHFT
    for name, rest in cuts + (joined if len(typed) == 1 else []):
        for column, rank in names.get(name, ()):
            if column.has_unit and (unit := unit_in(rest, column)):
                return column.key, unit, rank
    bare, asides = squash(BRACKETS.sub(" ", text)), BRACKETS.findall(text)
    for column, rank in names.get(bare, ()):
        if column.has_unit or all(map(_ASIDE.fullmatch, asides)):
            return column.key, None, rank
    for name, rest in cuts:
        for column, rank in names.get(name, ()):
            if column.has_unit and is_any_unit(rest):
                return column.key, None, rank
    return _NO_MATCH


def _by_terms(text: str, kind: TableKind) -> Match:
    phrase = phrase_of(text)
    found = meaning(phrase, kind) if phrase.terms else None
    if found is None:
        return _NO_MATCH
    column, unit = found
    if phrase.unknown:
        is_needed = column.key in (*FLOWS, *LOSSES) and unit and not phrase.by_unit
        return (column.key, unit, LOOSE) if is_needed else _NO_MATCH
    if phrase.says("place"):
        return (column.key, unit, VAGUE) if kind == "tests" else _NO_MATCH
    return column.key, unit, WORDED


class Matcher:
    """Matches the headers of one kind of table, under the user's [columns]."""

    def __init__(self, kind: TableKind, settings: Settings) -> None:
        self.kind = kind
        self.exact = {theirs.strip(): ours for theirs, ours in settings.columns.items()}
        self.mapped = {squash(theirs): ours for theirs, ours in settings.columns.items()}
        self.splits = {squash(name): name for name in settings.split_by}

    def recognised(self, row: list[str]) -> int:
        """Return how many different columns of ours the cells of `row` name."""
        return len({self.header(text).key for text in row if _LETTER.search(text)} - {""})

    def header(self, text: str, position: int = 0) -> Header:
        if not text or len(text) > LONGEST_HEADER:
            return Header(position, text)
        if target := self._target(text):
            found = column_named(target)
            if found and found[0] in TABLES[self.kind]:
                return Header(position, text, found[0].key, found[1], MAPPED)
            return Header(position, text, rank=MAPPED, remark="by [columns]")
        return Header(position, text, *_match(text, self.kind))

    def headers(self, row: list[str]) -> list[Header]:
        headers = [self.header(text, position) for position, text in enumerate(row)]
        if any(h.key == "pressure_up_pa" and "inlet" in h.text.lower() for h in headers):
            return [self._opposite_inlet(header) for header in headers]
        return headers

    def split_headers(self, headers: list[Header]) -> list[Header]:
        """Return the headers that cohort_by names, by their own name or through [columns]."""
        found: dict[str, Header] = {}
        for header in headers if self.splits else ():
            names = (self._target(header.text), header.text, header.key)
            for name in filter(None, (self.splits.get(squash(name)) for name in names)):
                split = Header(header.position, header.text, SPLIT + name, is_fact=header.is_fact)
                found.setdefault(name, split)
        return list(found.values())

    def _target(self, text: str) -> str:
        if not (text and self.exact):
            return ""
        return self.exact.get(text) or self.mapped.get(squash(text), "")

    def _opposite_inlet(self, header: Header) -> Header:
        """Beside an inlet, an outlet is the far end of the main and not a hydrant's."""
        if header.key or header.rank == MAPPED or not header.phrase.says("pressure static"):
            return header
        key, unit, _ = _match(re.sub("(?i)outlet", "downstream", header.text), self.kind)
        return replace(header, key=key, unit=unit, rank=WORDED)
