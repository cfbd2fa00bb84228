"""Which row is the header, and which of our columns each header names."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from calib.errors import DataError
from calib.settings import IGNORE, Settings
from calib.vocabulary.columns import COLUMNS, TABLES, Column, TableKind, column_named, headers_of
from calib.vocabulary.spelling import nearest, squash, unit_named, words
from calib.vocabulary.units import UNITS

SEARCHED_ROWS = 100
SPLIT = "by:"  # before the name of a cohort_by column, in frames

# How sure a match is. A guess ranks at zero or below, by its place among its column's guesses.
_MAPPED, _NAME, _ALIAS, _GUESS = 3, 2, 1, 0
_LONGEST_HEADER = 120
_LETTER = re.compile(r"[^\W\d]")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_ASIDE = re.compile(r"[\W_]*|.*[/:].*|[dmy.\- ]+|utc.*|gmt|local|yr|year|text|gis|optional", re.I)
_OTHER_UNITS = re.compile(
    "k|kelvin|mpa|hpa|mbar|atm|mmhg|inhg|psia|psf|yds?|gp[hd]|lp?h|lpd|m3min|cfm|kgs|kgcm2|mph|kmh|"
    "fpm|pct|percent"
)


@dataclass(frozen=True)
class Header:
    """How one header was understood. `key` is its name in frames, or "" if it is not read."""

    position: int
    text: str
    key: str = ""
    unit: str | None = None
    rank: int = _GUESS
    remark: str = ""

    @property
    def column(self) -> Column:
        return COLUMNS[self.key]

    @property
    def lacks_unit(self) -> bool:
        return self.key in COLUMNS and self.column.has_unit and self.unit is None


@dataclass(frozen=True)
class Layout:
    """A sheet's headers as they first match, and the row that its data starts under."""

    headers: list[Header]
    header_row: int
    last_row: int  # the row of units, if there is one; both count from 0

    @property
    def keys(self) -> set[str]:
        return {h.key for h in self.headers if h.key and not (h.lacks_unit and h.rank <= _GUESS)}


@cache
def _names(kind: TableKind) -> dict[str, list[tuple[Column, int]]]:
    names: dict[str, list[tuple[Column, int]]] = {}
    for column in TABLES[kind]:
        ranked = [(column.name, _NAME), *((alias, _ALIAS) for alias in column.aliases.split())]
        ranked += [(guess, -place) for place, guess in enumerate(column.guesses.split())]
        for name, rank in ranked:
            names.setdefault(squash(name), []).append((column, rank))
    return {name: sorted(found, key=lambda pair: -pair[1]) for name, found in names.items()}


def _header_words(text: str) -> list[str]:
    """Return a header's words, with those in brackets last: `P (psi) upstream`."""
    text = re.sub(r"(?<=[(\[ ])['′](?=[)\]]|$)", "ft", text.replace("''", '"'))
    return words(" ".join([_BRACKETS.sub(" ", text), *_BRACKETS.findall(text)]))


def _unit(typed: list[str], column: Column) -> str | None:
    unit = unit_named(typed, column.holds)
    return unit or (unit_named(typed[1:], column.holds) if typed[:1] in (["in"], ["per"]) else None)


@lru_cache(maxsize=4096)
def _match(text: str, kind: TableKind) -> tuple[str, str | None, int]:
    """Return the key, unit and rank of a header. A quantity may come back without a unit."""
    names, typed = _names(kind), _header_words(text)
    whole = "".join(typed)
    for column, rank in names.get(whole, ()):
        return column.key, None, rank
    cuts = [("".join(typed[:cut]), typed[cut:]) for cut in range(len(typed) - 1, 0, -1)]
    joined = [(whole[:cut], [whole[cut:]]) for cut in range(4, len(whole))]  # LENGTHFT
    for name, rest in cuts + (joined if len(typed) == 1 else []):
        for column, rank in names.get(name, ()):
            if column.has_unit and (unit := _unit(rest, column)):
                return column.key, unit, rank
    bare, asides = squash(_BRACKETS.sub(" ", text)), _BRACKETS.findall(text)
    for column, rank in names.get(bare, ()):
        if column.has_unit or all(map(_ASIDE.fullmatch, asides)):
            return column.key, None, rank
    for name, rest in cuts:
        for column, rank in names.get(name, ()):
            if column.has_unit and _is_a_unit(rest):
                return column.key, None, rank
    return "", None, _GUESS


def _is_a_unit(typed: list[str]) -> bool:
    is_ours = any(unit_named(typed, dimension) for dimension in UNITS)
    return is_ours or _OTHER_UNITS.fullmatch("".join(typed)) is not None


class Matcher:
    """Matches the headers of one kind of table, under the user's [columns]."""

    def __init__(self, kind: TableKind, settings: Settings) -> None:
        self.kind = kind
        self.exact = {theirs.strip(): ours for theirs, ours in settings.columns.items()}
        self.mapped = {squash(theirs): ours for theirs, ours in settings.columns.items()}
        self.splits = {squash(name): name for name in settings.split_by}

    def recognised(self, row: list[str]) -> int:
        """Return how many different columns of ours the cells of `row` name."""
        return len({self._header(0, text).key for text in row if _LETTER.search(text)} - {""})

    def layout(self, top: list[list[str]]) -> Layout:
        """Find the header among a sheet's first rows, and the row of units under it."""
        if not top:
            return Layout([], 0, 0)
        row = max(range(len(top)), key=lambda row: (self.recognised(top[row]), any(top[row])))
        headers = [self._header(position, text) for position, text in enumerate(top[row])]
        below = next((later for later in range(row + 1, len(top)) if any(top[later])), None)
        if below is None or not self._are_units(top[below], headers):
            return Layout(headers, row, row)
        pairs = zip(headers, top[below], strict=True)
        return Layout([self._with_unit(header, unit) for header, unit in pairs], row, below)

    def split_headers(self, layout: Layout) -> list[Header]:
        """Return the headers that cohort_by names, by their own name or through [columns]."""
        found: dict[str, Header] = {}
        for header in layout.headers:
            names = (self._target(header.text), header.text, header.key)
            for name in filter(None, (self.splits.get(squash(name)) for name in names)):
                found.setdefault(name, Header(header.position, header.text, SPLIT + name))
        return list(found.values())

    def _target(self, text: str) -> str:
        if not (text and self.exact):
            return ""
        return self.exact.get(text) or self.mapped.get(squash(text), "")

    def _header(self, position: int, text: str) -> Header:
        if len(text) > _LONGEST_HEADER:
            return Header(position, text)
        if target := self._target(text):
            found = column_named(target)
            if found and found[0] in TABLES[self.kind]:
                return Header(position, text, found[0].key, found[1], _MAPPED)
            return Header(position, text, rank=_MAPPED, remark="by [columns]")
        return Header(position, text, *_match(text, self.kind))

    def _are_units(self, row: list[str], headers: list[Header]) -> bool:
        under = [cell for header, cell in zip(headers, row, strict=True) if header.key]
        has_numbers = any(re.fullmatch(r"[-+]?[0-9.,/: -]*[0-9]", cell) for cell in under)
        return not has_numbers and any(
            header.key and header.column.has_unit and _is_a_unit(_header_words(f"({cell})"))
            for header, cell in zip(headers, row, strict=True)
        )

    def _with_unit(self, header: Header, cell: str) -> Header:
        cell = cell.strip("()[] ")
        if not _header_words(f"({cell})"):
            return header
        if header.unit is None:
            joined = self._header(header.position, f"{header.text} ({cell})")
            return joined if joined.key and header.rank != _MAPPED else header
        if _unit(_header_words(f"({cell})"), header.column) not in (None, header.unit):
            raise DataError(
                f"column '{header.text}' is in {header.unit}, but the row of units below it says "
                f"'{cell}'. Correct one of the two."
            )
        return header


def settle(layout: Layout, kind: TableKind) -> list[Header]:
    """Choose among the headers that name one column, and refuse a quantity without a unit."""
    best: dict[str, int] = {}
    for header in layout.headers:
        if header.key and not header.lacks_unit:
            best[header.key] = max(header.rank, best.get(header.key, header.rank))
    unitless = [
        header
        for header in layout.headers
        if header.lacks_unit
        and header.key not in best
        # An inventory's SIZE can be nothing else, and little can be done without it.
        and (header.rank > _GUESS or (header.key == "diameter_m" and kind != "tests"))
    ]
    if unitless:
        raise DataError(" ".join(map(_how_to_give_a_unit, unitless)))
    return [_settled(header, best, kind) for header in layout.headers if header.text]


def _settled(header: Header, best: dict[str, int], kind: TableKind) -> Header:
    if not header.key:
        return header if header.remark else replace(header, remark=_suggestion(header, best, kind))
    if header.key not in best:
        return replace(header, key="", remark=_needs_unit(header.column))
    # Two columns of values complete each other. Of two names for a pipe, one is the right one.
    shares = header.rank > _GUESS and header.column.holds != "text"
    if not header.lacks_unit and (shares or header.rank == best[header.key]):
        return header
    return replace(header, key="", remark=f"another column gives {header.column.name}")


def _suggestion(header: Header, taken: dict[str, int], kind: TableKind) -> str:
    """Return advice for an ignored header that is nearly one of the columns still missing."""
    typed = _header_words(header.text[:_LONGEST_HEADER])
    names = {name: found[0][0] for name, found in _names(kind).items() if found[0][1] > _GUESS}
    advice = ""
    for cut in range(len(typed), max(len(typed) - 5, 0), -1):
        name, rest = "".join(typed[:cut]), typed[cut:]
        column = names.get(nearest(name, names, cutoff=0.8) or "") if len(name) > 2 else None
        if column is None or column.key in taken:
            continue
        if not column.has_unit:
            if not rest:
                return _how_to_map(header, headers_of(column)[-("year" in typed)])
            continue
        units = (_unit(rest[start:], column) for start in range(len(rest)))
        if unit := next(filter(None, units), None):
            return _how_to_map(header, f"{column.name}_{unit}")
        if len(rest) <= 1:
            advice = _needs_unit(column)
    return advice


def _how_to_map(header: Header, ours: str) -> str:
    return f'Did you mean {ours}? Rename it, or add "{header.text}" = "{ours}" under [columns].'


def _needs_unit(column: Column) -> str:
    units = ", ".join(UNITS[column.holds])
    return f"Did you mean {column.name}? Then the header needs its unit: one of {units}."


def _how_to_give_a_unit(header: Header) -> str:
    column = header.column
    examples = {"length": ("m", "ft"), "flow": ("lps", "gpm"), "pressure": ("kpa", "psi")}
    units = ("mm", "in") if "diameter" in column.name else examples.get(column.holds)
    si, *_, us = (f"{column.name}_{unit}" for unit in units or UNITS[column.holds])
    return (
        f"column '{header.text}' has no unit that calib knows, and a unit is never guessed. Put it "
        f"in the header, as in {si} or {us} (known: {', '.join(UNITS[column.holds])}). Or say "
        f'it under [columns] in calib.toml: "{header.text}" = "{si}", or = "{IGNORE}".'
    )
