"""What stands outside a table: facts, as a label and its value, and other text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from calib.ingest.headers import LOOSE, VAGUE, Matcher, is_any_unit
from calib.ingest.layout.sheet import is_number
from calib.ingest.terms import LONGEST_HEADER, header_words, phrase_of

_COLON = re.compile(r"(?P<label>[^:=]*[^\W\d][^:=]*?)\s*[:=：]\s*(?P<value>.*)", re.DOTALL)
_NO_COLON = re.compile(r"(?P<label>\D+?)\s+(?P<value>\d[\d.,]* ?(?P<unit>\D[^ ]{0,5}))")
_BETWEEN_FACTS = re.compile(r"(?:[;|\n]|,\s|\s\s|\s[-–/]\s)\s*(?=[^\W\d][^:=;|,\n]*[:=])")
_FARTHEST_VALUE = 4  # columns from its label


class Fact(NamedTuple):
    """`values` has one text, or several by column where a form has its runs side by side."""

    row: int
    label: str
    values: dict[int, str]

    @property
    def value(self) -> str:
        return next(iter(self.values.values()))


class Aside(NamedTuple):
    row: int
    text: str


def is_label(text: str, matcher: Matcher) -> bool:
    """Tell a cell that names one of our columns, or that ends as a label does."""
    if is_number(text):
        return False
    header = matcher.header(text)
    is_ours = bool(header.key) and header.rank > LOOSE and not header.phrase.by_unit
    return is_ours or text.endswith((":", "=", "："))


def read_outside(rows: dict[int, list[str]], matcher: Matcher) -> tuple[list[Fact], list[Aside]]:
    """Return the facts in some rows, and the rest of their text."""
    left = {row: list(texts) for row, texts in rows.items()}  # a cell is emptied once it is read
    facts: list[Fact] = []
    asides: list[Aside] = []
    for row, texts in left.items():
        rest = []
        for position in range(len(texts)):
            if text := texts[position]:
                found = list(_facts_at(row, position, left, matcher))
                facts += found
                rest += [] if found else [text]
        if rest:
            asides.append(Aside(row, " ".join(rest)))
    return facts, asides


def _facts_at(
    row: int, position: int, left: dict[int, list[str]], matcher: Matcher
) -> Iterator[Fact]:
    text = left[row][position]
    if is_number(text) or len(text) > 3 * LONGEST_HEADER:
        return
    if phrase_of(text).says("cleaned") and phrase_of(text).says("before after") and ":" not in text:
        yield Fact(row, "Condition", {position: text})
    elif (found := _COLON.fullmatch(text)) and found["value"]:
        pairs = [_COLON.fullmatch(part.strip()) for part in _BETWEEN_FACTS.split(text)]
        for pair in filter(None, pairs):
            if pair["value"] and _is_worth_keeping(pair["label"], pair["value"], matcher):
                yield Fact(row, pair["label"].strip(), {position: pair["value"].strip(" ,;")})
    elif fact := _with_value_apart(row, position, left, matcher):
        yield fact
    elif (found := _NO_COLON.fullmatch(text)) and _is_unit(found["unit"]):
        header = matcher.header(found["label"])
        if header.key and header.column.has_unit:
            yield Fact(row, found["label"], {position: found["value"]})


def _is_worth_keeping(label: str, value: str, matcher: Matcher) -> bool:
    """Tell a fact from a sentence that has a colon in it."""
    header = matcher.header(label.strip())
    is_short_number = is_number(value) and len(value.split()) <= 3
    if header.key and not header.column.is_numeric:
        return len(value) <= LONGEST_HEADER / 2
    return is_short_number or bool(matcher.split_headers([header]))


def _is_unit(text: str) -> bool:
    return not is_number(text) and is_any_unit(header_words(f"({text.strip('()[] ')})"))


def _with_value_apart(
    row: int, position: int, left: dict[int, list[str]], matcher: Matcher
) -> Fact | None:
    """Read a label whose value is to its right or, failing that, right below it."""
    texts = left[row]
    label = texts[position].rstrip(":=： ")
    header = matcher.header(label)
    is_text = bool(header.key) and not header.column.is_numeric
    beside: dict[int, str] = {}
    for place in range(position + 1, len(texts)):
        if not (text := texts[place]):
            continue
        # "Main Street" is made of our own terms, but it follows a label that wants a name.
        is_name = is_text and not beside and matcher.header(text).rank == VAGUE
        ends = is_label(text, matcher) or (":" in text and not is_number(text))
        if (ends and not is_name) or place - max(beside, default=position) > _FARTHEST_VALUE:
            break
        beside[place] = text
    if not beside and header.key and position < len(below := left.get(row + 1, [])):
        value = below[position]
        is_value = value and not is_label(value, matcher) and ": " not in value
        if is_value and _is_worth_keeping(label, value, matcher):
            below[position] = ""
            return Fact(row, label, {position: value})
        return None
    units = [] if is_text else [place for place, text in beside.items() if _is_unit(text)]
    values = {p: text for p, text in beside.items() if is_text or is_number(text)}
    if not values or not _is_worth_keeping(label, next(iter(values.values())), matcher):
        return None
    if not is_text and min(values) != min(set(beside) - set(units)):
        return None  # the number belongs to the words before it
    for place in [*values, *units[:1]]:
        texts[place] = ""
    unit = f" ({beside[units[0]].strip('()[] ')})" if units and not header.unit else ""
    return Fact(row, label + unit, values)
