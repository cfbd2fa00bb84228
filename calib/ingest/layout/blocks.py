"""The blocks of a sheet: each a heading, the rows under it, and the facts that hold for them."""

import re
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from calib.ingest.grid import mask
from calib.ingest.headers import SEARCHED_ROWS, Header, Matcher
from calib.ingest.kinds import READINGS, has_readings
from calib.ingest.layout.facts import Aside, Fact, is_label, read_outside
from calib.ingest.layout.headings import Heading, are_units, heading_at, with_units
from calib.ingest.layout.sheet import Sheet, is_number, is_plain_number, numbers_in
from calib.ingest.terms import BRACKETS

_MOST_LOOSE_ROWS = 3000  # that are looked at one by one, whatever they hold
_SIDE_ROWS = 40  # of a block, in which facts beside it are looked for
_LONGEST_SYMBOL = 3  # letters: C, DN and P-1 are as likely a name or a value as a label
_LABEL_AND_NUMBER = re.compile(r"[:=]\s*\d")


@dataclass
class Block:
    """A block with no headers is a form, whose readings are among its facts."""

    heading: Heading
    rows: np.ndarray
    facts: list[Fact] = field(default_factory=list)
    asides: list[Aside] = field(default_factory=list)
    notes: list[Aside] = field(
        default_factory=list
    )  # the asides that stand among or below its rows
    beside: set[int] = field(
        default_factory=set
    )  # columns that hold facts, and are not the table's

    def keys(self, matcher: Matcher) -> set[str]:
        headers = [(matcher.header(fact.label), fact.value) for fact in self.facts]
        sure = {h.key for h, value in headers if not (h.lacks_unit and is_plain_number(value))}
        return (self.heading.keys | sure) - {""}


def find_blocks(sheet: Sheet, matcher: Matcher) -> list[Block]:
    """Return at least one block, from the top down."""
    return _Finder(sheet, matcher).blocks()


def best_heading(sheet: Sheet, matcher: Matcher) -> Heading:
    """Return the heading, among the first rows, that is most like that of a table of this kind."""
    best, merit = Heading(matcher.headers(sheet.row(0)), 0, 0), (False, 0, False)
    for row in range(min(sheet.height, SEARCHED_ROWS)):
        texts = sheet.row(row)
        if not (count := matcher.recognised(texts)):
            if any(texts) and not any(merit):
                best, merit = Heading(matcher.headers(texts), row, row), (False, 0, True)
            continue
        is_wordy = not any(map(is_plain_number, texts))
        heading = Heading(matcher.headers(texts), row, row)
        heading = heading_at(sheet, row, matcher) if is_wordy or count > 1 else heading
        is_whole = has_readings(heading.keys, matcher.kind) and not _has_values(heading)
        if (found := (is_whole, len(heading.keys), True)) > merit:
            best, merit = heading, found
        if is_whole and any(map(is_number, sheet.row(sheet.next_filled(heading.bottom)))):
            return heading
    return best


def _has_values(heading: Heading) -> bool:
    """Tell a row of labels and values from one of headers."""
    return any(
        (header.key and _LABEL_AND_NUMBER.search(header.text))
        or (
            (header.key in READINGS and is_number(after.text) and not after.key)
            and heading.top == heading.bottom
            and sum(is_number(other.text) for other in heading.headers) >= len(heading.numeric)
        )
        for header, after in pairwise([*heading.headers, Header(0, "")])
    )


class _Finder:
    def __init__(self, sheet: Sheet, matcher: Matcher) -> None:
        self.sheet, self.matcher = sheet, matcher
        self.of_readings = matcher.kind in ("tests", "hydrants")
        self._loose: dict[tuple[int, ...], list[int]] = {}

    def blocks(self) -> list[Block]:
        sheet, matcher = self.sheet, self.matcher
        best = best_heading(sheet, matcher)
        is_table = has_readings(best.keys, matcher.kind) and not _has_values(best)
        if self.of_readings and not is_table and (forms := self._forms()):
            return forms
        earlier = (self._heading_at(row, None, 0) for row in range(best.top))
        heading: Heading | None = next((h for h in earlier if h and h.bottom < best.top), best)
        blocks: list[Block] = []
        outside = list(range(heading.top if heading else 0))
        while heading:
            following = self._next_heading(heading)
            stop = following.top if following else sheet.height
            outside = self._add_blocks(blocks, heading, stop, outside)
            heading = following
        self._give_out_last(blocks, outside)
        _hand_down(blocks, matcher)
        return _without_repeats(blocks)

    def _forms(self) -> list[Block]:
        """Return the forms that have no table, only labels down a column or along a row."""
        if self.sheet.height > _MOST_LOOSE_ROWS or self.sheet.above:
            return []
        facts, asides = self._read(list(range(self.sheet.height)))
        keys = [self.matcher.header(fact.label).key for fact in facts]
        named = [place for place, key in enumerate(keys) if key == "pipe_id"]
        # Each form starts with the same label as the first, or else with its pipe.
        starts = [place for place, fact in enumerate(facts) if fact.label == facts[0].label]
        starts = starts if len(starts) == len(named) else [0, *named[1:]]
        forms = [
            Block(Heading([], facts[start].row, facts[start].row), np.arange(0), facts[start:stop])
            for start, stop in pairwise([*starts, len(facts)])
            if start < stop
        ]
        if not any(has_readings(form.keys(self.matcher), self.matcher.kind) for form in forms):
            return []
        forms[0].asides = asides
        return forms

    def _read(self, rows: list[int]) -> tuple[list[Fact], list[Aside]]:
        texts = {row: self.sheet.row(row) for row in rows}
        if self.of_readings:
            return read_outside(texts, self.matcher)
        return [], [Aside(row, " ".join(filter(None, t))) for row, t in texts.items() if any(t)]

    def _loose_rows(self, heading: Heading, stop: int) -> list[int]:
        """Return the rows under a heading that are not plainly data."""
        numeric = heading.numeric
        positions = tuple(h.position for h in [h for h in numeric if h.key in READINGS] or numeric)
        if positions not in self._loose:
            self._loose[positions] = self._find_loose(positions)
        loose = self._loose[positions]
        return loose[bisect_right(loose, heading.bottom) : bisect_right(loose, stop - 1)]

    def _find_loose(self, positions: tuple[int, ...]) -> list[int]:
        sheet, rows = self.sheet, self.sheet.filled
        if len(rows) <= _MOST_LOOSE_ROWS / 10:
            return rows.tolist()
        counts, has_label = np.zeros(len(rows), dtype=np.int8), np.zeros(len(rows), dtype=bool)
        for position in positions:
            cells = sheet.cells(position, rows)
            counts += (numeric := numbers_in(cells))
            if len(odd := np.flatnonzero(~numeric)):
                text = cells.text.take(odd)
                words = text.unique().drop_null()[:_MOST_LOOSE_ROWS]
                is_ours = [is_label(word.strip(), self.matcher) for word in words.to_pylist()]
                has_label[odd] |= mask(pc.is_in(text, words.filter(np.array(is_ours, bool))))
        is_loose = has_label | (counts < min(2, len(positions)))
        if is_loose.sum() > _MOST_LOOSE_ROWS:
            is_loose = has_label | (is_loose & (rows > sheet.height - SEARCHED_ROWS))
        sheet.fetch(rows[is_loose])
        return rows[is_loose].tolist()

    def _next_heading(self, heading: Heading) -> Heading | None:
        last = heading.bottom
        for row in self._loose_rows(heading, self.sheet.height):
            if found := self._heading_at(row, heading, last + 1):
                return found
        return None

    def _heading_at(self, row: int, before: Heading | None, free_from: int) -> Heading | None:
        """Return the heading that a row is part of, if it is part of one."""
        sheet, matcher = self.sheet, self.matcher
        texts = sheet.row(row)
        under = [texts[header.position] for header in before.numeric] if before else []
        if any(map(is_plain_number, under or texts)) or not any(texts):
            return None
        if before and not matcher.recognised([t for t in texts if len(t) > 5 and t not in under]):
            plain = [matcher.header(BRACKETS.sub("", h.text).strip()) for h in before.headers]
            if sum(map(bool, under)) > 1 and _all_units(under, before, plain):
                bare = matcher.headers([header.text for header in plain])
                return with_units(Heading(bare, row, row), texts, row, matcher)
        if sum(map(bool, texts)) < 2:
            return None
        heading = heading_at(sheet, row, matcher, free_from)
        first = sheet.next_filled(heading.bottom)
        if _has_values(heading) or any(is_number(h.text) and not h.key for h in heading.headers):
            same = before and [h.text for h in heading.headers] == [h.text for h in before.headers]
            return heading if same else None
        if len(heading.keys) >= 2 and not heading.keys.isdisjoint(READINGS) and self.of_readings:
            return heading
        # With one row under it, this is a row of labels over their values.
        is_table = all(self._is_data(later, heading) for later in (first, first + 1))
        if len(heading.keys) >= 2 and heading.numeric and (is_table or not self.of_readings):
            return heading
        # Words that are not known, where the numbers were, may start a block in other units.
        is_apart = not any(sheet.row(heading.top - 1)) or any(BRACKETS.search(t) for t in under)
        has_numbers = sum(map(is_number, sheet.row(first))) >= 2
        is_strange = len(set(under) - {""}) >= 2 and not any(t.endswith(":") for t in texts)
        has_flow = any(header.phrase.says("flow pitot") for header in heading.headers)
        is_labels = len(heading.keys) >= 2 and not is_table and not has_flow
        return heading if is_strange and is_apart and has_numbers and not is_labels else None

    def _is_data(self, row: int, heading: Heading) -> bool:
        texts = self.sheet.row(row)
        has_label = any(text.endswith(":") for text in texts) or self.matcher.recognised(texts) > 1
        return not has_label and any(is_number(texts[h.position]) for h in heading.numeric)

    def _add_blocks(
        self, blocks: list[Block], heading: Heading, stop: int, above: list[int]
    ) -> list[int]:
        """Add the blocks under one heading. Return the rows below them that are not theirs."""
        rows = self.sheet.filled_between(heading.bottom + 1, stop)
        beside, side_rows = self._beside(heading, rows)
        loose = self._loose_rows(heading, stop)
        outside = {row for row in loose if self._is_outside(row, heading, beside)}
        if len(rows) and stop < self.sheet.height and self._is_title(int(rows[-1])):
            outside.add(int(rows[-1]))
        for row in sorted(outside):  # values under a row of labels
            labels = [text for text in self.sheet.row(row) if text]
            if all(is_label(text, self.matcher) for text in labels) and len(labels) > 1:
                outside |= {row + 1} if row + 1 < stop else set()
        is_outside = np.isin(rows, list(outside)) if outside else np.zeros(len(rows), dtype=bool)
        cuts = np.flatnonzero(np.diff(is_outside)) + 1
        above, first = list(above), len(blocks)
        for start, stretch in zip([0, *cuts], np.split(rows, cuts), strict=True):
            if len(stretch) and is_outside[start]:
                above += stretch.tolist()
                continue
            facts, asides = self._read(above)
            notes = [aside for aside in asides if aside.row > heading.bottom]
            blocks.append(Block(heading, stretch, facts, asides, notes, beside))
            above = []
        if len(blocks) == first:  # the heading has no rows
            blocks.append(Block(heading, rows[:0]))
        facts, asides = read_outside(side_rows, self.matcher)
        blocks[first].facts += facts
        blocks[first].asides += asides
        return above

    def _is_title(self, row: int) -> bool:
        filled = list(filter(None, self.sheet.row(row)))
        return len(filled) == 1 and not is_number(filled[0])

    def _is_outside(self, row: int, heading: Heading, beside: set[int]) -> bool:
        """Tell a row of facts, or a note, from a row of the table, however faulty that is."""
        texts = ["" if p in beside else text for p, text in enumerate(self.sheet.row(row))]
        filled = [(position, text) for position, text in enumerate(texts) if text]
        if not filled:
            return False
        position, first = filled[0]
        numeric = [texts[header.position] for header in heading.numeric]
        if len(filled) == 1 and not is_number(first):
            is_id = heading.headers[position].key in ("pipe_id", "test_id")
            return ":" in first or not is_id or len(first.split()) > 4
        if not self.of_readings or is_number(first):
            return False
        readings = [texts[h.position] for h in heading.numeric if h.key in READINGS]
        labels = [text for _, text in filled if is_label(text, self.matcher)]
        if sum(map(is_number, readings)) >= 2 and not set(labels) & set(readings):
            return first.endswith(":") and len(labels) > 1
        has_colon = ":" in first and not any(map(is_plain_number, numeric))
        is_own = len(filled) > 2 and len(labels) == 1 and not self.matcher.header(first).unit
        is_fact = first in labels and (first.endswith(":") or not is_own)
        return has_colon or is_fact

    def _beside(self, heading: Heading, rows: np.ndarray) -> tuple[set[int], dict[int, list[str]]]:
        """Return the columns beside a table that hold labels and their values, and their cells."""
        if not self.of_readings or not len(rows):
            return set(), {}
        near = range(heading.top, min(rows[-1] + 1, heading.top + _SIDE_ROWS))
        readings = [header.position for header in heading.headers if header.key in READINGS]
        beside: set[int] = set()
        for header in heading.headers:
            if (header.text and not (header.key or ":" in header.text)) or header.key in READINGS:
                continue
            after = heading.headers[header.position + 1 : header.position + 2]
            if header.key and (not after or after[0].key):
                continue  # a column of the table, in which a pipe may be called C or D
            keys = {
                self.matcher.header(re.split("[:=]", texts[header.position])[0].strip()).key
                for texts in map(self.sheet.row, near[1:])
                if len(texts[header.position]) > _LONGEST_SYMBOL
                if not texts[header.position]
                or (
                    all(is_number(texts[p]) for p in readings if texts[p])
                    and (not header.text or any(texts[p] for p in readings))
                )
            } - {""}
            is_labels = len(keys - set(READINGS)) >= 2 or (keys and ":" in header.text)
            if is_labels or (keys - set(READINGS) and not header.text):
                beside.add(header.position)
                for other in heading.headers[header.position + 1 : header.position + 3]:
                    if other.key or (other.text and not header.text):
                        break
                    beside.add(other.position)
        if not beside:
            return beside, {}
        return beside, {
            row: [text if p in beside else "" for p, text in enumerate(self.sheet.row(row))]
            for row in near
        }

    def _give_out_last(self, blocks: list[Block], below: list[int]) -> None:
        """Give out what stands below the last block. If facts follow their blocks, move them up."""
        facts, asides = self._read(below)
        blocks[-1].asides += asides
        blocks[-1].notes += asides
        keys = [{self.matcher.header(f.label).key for f in block.facts} - {""} for block in blocks]
        last = {self.matcher.header(fact.label).key for fact in facts} - {""}
        for key in last - keys[0] if len(blocks) > 1 else ():
            for block, after in pairwise(blocks):
                moved = [fact for fact in after.facts if self.matcher.header(fact.label).key == key]
                block.facts += moved
                after.facts = [fact for fact in after.facts if fact not in moved]
        blocks[-1].facts += facts


def _all_units(under: list[str], before: Heading, plain: list[Header]) -> bool:
    """Tell a further row of units, from which on the same columns are in those."""
    return all(
        are_units([cell], [plain[header.position]])
        for header, cell in zip(before.numeric, under, strict=True)
        if cell and header.column.has_unit
    ) and any(cell for h, cell in zip(before.numeric, under, strict=True) if h.column.has_unit)


def _hand_down(blocks: list[Block], matcher: Matcher) -> None:
    """A fact holds for the blocks below it, but one pipe's facts never hold for another."""

    def key(fact: Fact) -> str:
        return matcher.header(fact.label).key

    restated = {key(fact) for block in blocks[1:] for fact in block.facts}
    named = min((fact.row for fact in blocks[0].facts if key(fact) == "pipe_id"), default=0)
    of_sheet = [fact for fact in blocks[0].facts if fact.row < named and key(fact) not in restated]
    for before, block in pairwise(blocks):
        own = set(map(key, block.facts))
        handed = of_sheet if "pipe_id" in own else before.facts
        block.facts = [fact for fact in handed if key(fact) not in own - {""}] + block.facts


def _without_repeats(blocks: list[Block]) -> list[Block]:
    """Join the blocks that only a repeated heading or a note parts."""
    groups: list[list[Block]] = []
    for block in blocks:
        last = groups[-1][0] if groups else None
        if last and (last.heading.headers, last.facts) == (block.heading.headers, block.facts):
            groups[-1].append(block)
        else:
            groups.append([block])
    for first, *others in groups:
        if others:
            first.rows = np.concatenate([first.rows, *(other.rows for other in others)])
            first.asides += [aside for other in others for aside in other.asides]
            # A title between two like blocks may be all that tells their pipes apart.
            first.notes += [aside for other in others for aside in other.asides]
            first.notes = list(dict.fromkeys(first.notes))
    return [group[0] for group in groups]
