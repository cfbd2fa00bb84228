"""A table's heading: its row of headers, with the captions above it and the units below."""

from collections import Counter
from dataclasses import dataclass, replace

from calib.errors import DataError
from calib.ingest.headers import GUESS, LOOSE, MAPPED, Header, Matcher, is_any_unit, unit_in
from calib.ingest.layout.sheet import Sheet, is_plain_number
from calib.ingest.terms import header_words

_MOST_CAPTION_ROWS = 2


@dataclass(frozen=True)
class Heading:
    headers: list[Header]
    top: int
    bottom: int

    @property
    def keys(self) -> set[str]:
        return {header.key for header in self.headers if header.key}

    @property
    def sure_keys(self) -> set[str]:
        """Those that do not rest on a vague word alone, as "Size" or "Total" do."""
        return {h.key for h in self.headers if h.key and not (h.lacks_unit and h.rank <= GUESS)}

    @property
    def numeric(self) -> list[Header]:
        return [header for header in self.headers if header.key and header.column.is_numeric]


def heading_at(sheet: Sheet, row: int, matcher: Matcher, free_from: int = 0) -> Heading:
    """Return the heading of which `row` is a part. It starts at `free_from` or below."""
    texts, top, bottom = sheet.row(row), row, row
    while bottom - row < _MOST_CAPTION_ROWS and not sheet.above:
        lower = sheet.row(bottom + 1)
        if any(map(is_plain_number, lower)) or are_units(lower, matcher.headers(texts)):
            break
        if not (joined := _joined(texts, lower, sheet.merged_across(bottom), matcher)):
            break
        texts, bottom = joined, bottom + 1
    while top > max(free_from, row - _MOST_CAPTION_ROWS) and _may_be_captions(
        sheet, top - 1, texts
    ):
        joined = _joined(sheet.row(top - 1), texts, sheet.merged_across(top - 1), matcher)
        if not joined:
            break
        texts, top = joined, top - 1
    heading = Heading(matcher.headers(texts), top, bottom)
    below = sheet.next_filled(bottom)
    if are_units(sheet.row(below), heading.headers):
        return with_units(heading, sheet.row(below), below, matcher)
    return heading


def _may_be_captions(sheet: Sheet, row: int, lower: list[str]) -> bool:
    """Tell captions from a title, which stands alone at the left, and from labels with values."""
    filled = [(position, text) for position, text in enumerate(sheet.row(row)) if text]
    if not filled or any(":" in text or is_plain_number(text) for _, text in filled):
        return False
    left = next((position for position, text in enumerate(lower) if text), 0)
    return len(filled) > 1 or filled[0][0] > left


def _spread(upper: list[str], merged: dict[int, int]) -> list[str]:
    """Give each caption to the columns that it stands over. A text file keeps only its first."""
    starts = [position for position, text in enumerate(upper) if text]
    spread = list(upper)
    for place, start in enumerate(starts):
        if start in merged:
            stop = merged[start] + 1
        elif place + 1 < len(starts):
            stop = starts[place + 1]
        else:  # the last is as wide as its like before it
            alike = place and header_words(upper[start])[:1] == header_words(upper[starts[-2]])[:1]
            stop = 2 * start - starts[-2] if alike else len(upper)
        for position in range(start, min(stop, len(upper))):
            spread[position] = upper[start]
    return spread


def _joined(
    upper: list[str], lower: list[str], merged: dict[int, int], matcher: Matcher
) -> list[str] | None:
    """Return the headers that two rows make together, or None if that tells nothing more."""
    has_sentences = any(text.endswith(".") and len(text.split()) > 3 for text in upper)
    has_labels = any(text.endswith(":") for text in (*upper, *lower))
    if not any(lower) or has_sentences or has_labels:
        return None
    repeats = Counter(lower)
    texts, gains = [], 0.0
    for own, caption, text in zip(upper, _spread(upper, merged), lower, strict=True):
        if not text or not caption or text == caption:
            texts.append(text or own)
            # A header that stands in the upper row alone, beside others in the lower.
            gains += 0.5 * bool(not text and matcher.header(own).key and matcher.recognised(lower))
            continue
        alone, above = matcher.header(text), matcher.header(caption)
        both = matcher.header(f"{caption} {text}")
        is_repeated = repeats[text] > 1 and bool(alone.key)
        # A caption that adds nothing must not make one of our own names pass for a sheet's working.
        is_ours = alone.key and text == f"{alone.column.name}_{alone.unit}" and not is_repeated
        is_settled = alone.rank == MAPPED or (is_ours and both.phrase == alone.phrase)
        if is_settled and both.rank != MAPPED:
            texts.append(text)
        elif (both.key and both.rank > LOOSE) or both.rank == MAPPED or is_repeated:
            texts.append(both.text)
            gains += is_repeated or all(_tells_more(both, part) for part in (alone, above))
        elif alone.key:
            texts.append(text)
        elif own and above.key and not (alone.phrase.terms or above.phrase.unit):
            texts.append(own)  # over a hint, such as yyyy-mm-dd
        else:
            texts.append(both.text if own or above.phrase.unit or repeats[text] > 1 else text)
    return texts if gains >= 1 else None


def _tells_more(both: Header, part: Header) -> bool:
    return (both.key, both.unit, both.phrase.run, both.phrase.labels) != (
        (part.key, part.unit, part.phrase.run, part.phrase.labels)
    )


def are_units(row: list[str], headers: list[Header]) -> bool:
    """Tell a row that gives the headers above it their units."""
    under = [(header, cell) for header, cell in zip(headers, row, strict=True) if cell]
    return not any(is_plain_number(cell) for header, cell in under if header.key) and any(
        header.key and header.column.has_unit and is_any_unit(header_words(f"({cell})"))
        for header, cell in under
    )


def with_units(heading: Heading, units: list[str], row: int, matcher: Matcher) -> Heading:
    headers = [_with_unit(*pair, matcher) for pair in zip(heading.headers, units, strict=True)]
    return replace(heading, headers=headers, bottom=row)


def _with_unit(header: Header, cell: str, matcher: Matcher) -> Header:
    cell = cell.strip("()[] ")
    typed = header_words(f"({cell})")
    if not typed:
        return header
    if header.unit is None:
        joined = matcher.header(f"{header.text} ({cell})", header.position)
        is_better = joined.key or (is_any_unit(typed) and not header.key) or joined.rank == MAPPED
        return joined if is_better and header.rank != MAPPED else header
    if unit_in(typed, header.column) not in (None, header.unit):
        raise DataError(
            f"column '{header.text}' is in {header.unit}, but the row of units below it says "
            f"'{cell}'. Correct one of the two."
        )
    return header
