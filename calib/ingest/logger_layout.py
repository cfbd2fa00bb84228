"""Whether a sheet is a logger's record, and what each of its columns holds."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from calib.ingest.headers import Header
from calib.ingest.logger_labels import (
    KEYS,
    OF_WATER,
    OTHER,
    Label,
    quantity_of,
    understand,
    unit_of,
)
from calib.settings import IGNORE, Settings
from calib.vocabulary.columns import LOGGER_COLUMNS, LOSSES, column_named
from calib.vocabulary.spelling import squash, words

ELAPSED = "elapsed"  # the key of a column that counts from the model's hour 0
SECONDS_IN = {"h": 3600, "min": 60, "s": 1}
TIMES = ("date", "time", ELAPSED)
VALUES = (*KEYS.values(), "value")

_CLOCK = re.compile(r"(?<![0-9])[0-9]{1,2}:[0-9]{2}")
_DAY = re.compile(
    r"[0-9]{1,4}[-/. ]+(?:[0-9]{1,2}|[^\W\d]{3,}\.?)[-/., ]+[0-9]{2,4}|[0-9], [0-9]{4}"
)
_NUMBER = re.compile(r"[-+−]?[0-9]*[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_OF_TIME = re.compile(
    "(?:date|time|stamp|zeit|uhr|datum|fecha|hora|heure|tijd|epoch|unix|utc)\\w*|data|day|ora|ts|t"
)
_ELAPSED = re.compile(
    "(?:(?:model|elapsed|simulation)?(?:time|t)?)(?:(?P<h>h|hrs?|hours?)|(?P<min>min|minutes)|"
    "(?P<s>s|secs?|seconds))"
)
_OF_TESTS = {
    *("pipe_id", "test_id", "diameter_m", "c_measured"),
    *("flow_node", "gauge_node", "static_pa", *LOSSES),
}
_NAMES_A_SITE = re.compile(
    r"(?i)\W*(?:node|junction|link|pipe|tank|site|location|station|logger|sensor|device|serial|"
    r"tag|name|id|point|meter|hydrant|plot title|title|description)\b"
)
_EXTREMES = {"min", "max", "minimum", "maximum", "std", "stdev", "sd"}
_SAMPLED_ROWS = 30


@dataclass(frozen=True)
class Layout:
    headers: list[Header]
    labels: dict[int, Label]  # of the columns of values, by position
    first_row: int  # of the data, from 0
    context: list[str]  # what else may name the logger or its quantity, the surest first

    def of(self, *keys: str) -> list[Header]:
        return [header for header in self.headers if header.key in keys]

    def is_alone(self, position: int) -> bool:
        """Tell a column that the file's name may stand for: no other can be of its quantity."""
        own = self.labels[position]
        kinds = {own.quantity, ""} if own.quantity else {"", "pressure", "head", "level"}
        return not any(
            other.quantity in kinds
            and bool(other.unit) >= bool(own.unit)
            and (other.quantity or own.quantity != "flow")
            for place, other in self.labels.items()
            if place != position
        )


def find_layout(top: list[list[str]], titles: list[str], settings: Settings) -> Layout | None:
    """Return the layout of a sheet's first rows. `titles` are the names of its sheet and file."""
    for row, cells in enumerate(top[:-1]):
        if sum(map(bool, cells)) < 2 or _is_data(cells):
            continue
        if sum(_is_of_tests(text, settings) for text in cells) > 1:
            return None
        first = next((n for n in range(row + 1, min(row + 5, len(top))) if _is_data(top[n])), None)
        if first is None or not _leads(top, row, first):
            continue
        sample = top[first : first + _SAMPLED_ROWS]
        texts = _header_texts(top, row, first)
        if any(_is_of_tests(text, settings) for text in (*cells, *texts)):
            return None
        columns = [[cell for cell in column if cell] for column in zip(*sample, strict=True)]
        headers = _named(texts, columns, settings)
        if not _is_timed(headers, columns):
            continue
        preamble = [" ".join(filter(None, line)) for line in top[:row] if any(line)]
        context = [line for line in preamble if _NAMES_A_SITE.match(line)] + titles
        layout = _with_values(Layout(headers, {}, first, context), columns, preamble, settings)
        if any(label.quantity != OTHER for label in layout.labels.values()):
            return layout
    return None


def _is_data(cells: list[str]) -> bool:
    """Tell a row with a time and a value. The times of a preamble follow a label instead."""
    numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    stamps = [place for place, cell in enumerate(cells) if _is_stamp(cell)]
    filled = [place for place, cell in enumerate(cells) if cell]
    if stamps:
        return numbers > 0 or stamps[0] == filled[0] or len(filled) > 2
    return numbers >= 2 and not (cells[0] and _OF_TIME.match(squash(cells[0])))


def _is_stamp(cell: str) -> bool:
    return len(cell) < 50 and sum(map(str.isalpha, cell)) < 18 and bool(_CLOCK.search(cell))


def _leads(top: list[list[str]], row: int, first: int) -> bool:
    """Tell the header from the last lines of a preamble, and from the row of units under it."""
    width = [sum(map(bool, cells)) for cells in top[row:first]]
    named = [any(map(_names_time, cells)) for cells in top[row:first]]
    if any(named[1:]) and not (
        named[0] and width[0] == max(width) and any(map(unit_of, top[row + 1]))
    ):
        return False
    return (
        all(
            not any(cells) or any(understand(cell).unit or quantity_of(cell) for cell in cells)
            for cells in top[row + 1 : first]
        )
        and width[0] + 1 >= max(width)
        and (named[0] or not top[row][0] or first == row + 1)
    )


def _names_time(text: str) -> bool:
    return any(map(_OF_TIME.fullmatch, words(text)[:3])) or bool(_ELAPSED.fullmatch(squash(text)))


def _header_texts(top: list[list[str]], row: int, first: int) -> list[str]:
    """Join each header to its unit below, and to the name above it where headers repeat."""
    texts = [
        " ".join(
            [cells[0], *(f"({cell.strip('()[]')})" for cell in cells[1:] if cell.strip("- "))]
        ).strip()
        for cells in zip(*top[row:first], strict=True)
    ]
    repeats = max(Counter(filter(None, texts)).values()) > 1
    if not (row and repeats):
        return texts
    name = ""
    for position, above in enumerate(top[row - 1]):
        name = above or name  # a merged cell holds its text in the first column
        if texts[position] and not _names_time(texts[position]):
            texts[position] = f"{name} {texts[position]}".strip()
    return texts


def _target(text: str, settings: Settings) -> str:
    mapped = (ours for theirs, ours in settings.columns.items() if squash(theirs) == squash(text))
    return next(mapped, "")


def _is_of_tests(text: str, settings: Settings) -> bool:
    target = _target(text, settings)
    if not text or (not target and re.match(r"(?i)p[12](?![0-9])", text)):  # a model's P1, perhaps
        return False
    found = column_named(target or text[:80])
    return found is not None and found[0].key in _OF_TESTS


def _mostly(cells: list[str], pattern: re.Pattern) -> bool:
    return 2 * sum(pattern.search(cell) is not None for cell in cells) > len(cells)


def _are_numbers(cells: list[str]) -> bool:
    return not cells or any(_NUMBER.match(cell) for cell in cells)


def _time_header(position: int, text: str, name: str, cells: list[str]) -> Header | None:
    numeric = bool(cells) and all(map(_NUMBER.fullmatch, cells)) and not _mostly(cells, _DAY)
    counted = _ELAPSED.fullmatch(squash(name))
    size = max((len(re.split("[.,]", cell)[0]) for cell in cells), default=0)
    if numeric and counted and size < 9:
        return Header(position, text, ELAPSED, counted.lastgroup)
    if not numeric and _mostly(cells, _DAY):
        return Header(position, text, "date")
    if not numeric and _mostly(cells, _CLOCK):
        return Header(position, text, "time")
    if numeric and _names_time(name) and not understand(name).unit:
        if size in (5, 8, 10, 13):  # Excel's days, 20240531, and Unix seconds or milliseconds
            return Header(position, text, "date")
        if all(re.match("0(?:[.,]|$)", cell) for cell in cells):
            return Header(position, text, "time")
    return None


def _named(texts: list[str], columns: list[list[str]], settings: Settings) -> list[Header]:
    """Return the headers, with a key for those of times and of names."""
    names = [_target(text, settings) or text for text in texts]
    headers = [
        Header(position, text, remark="by [columns]")
        if name == IGNORE
        else _time_header(position, text, name, cells) or Header(position, text)
        for position, (text, name, cells) in enumerate(zip(texts, names, columns, strict=True))
    ]
    squashed = [squash(name) for name in names]
    for column in (column for column in LOGGER_COLUMNS if not column.has_unit):
        for name in [column.name, *column.aliases.split(), *column.guesses.split()]:
            position = squashed.index(squash(name)) if squash(name) in squashed else None
            if position is None or headers[position].key or headers[position].remark:
                continue
            if _suits(column.key, name, columns[position]):
                headers[position] = replace(headers[position], key=column.key)
                break
    return headers


def _suits(key: str, name: str, cells: list[str]) -> bool:
    if key == "value":
        return _are_numbers(cells)
    if key == "quantity":
        return any(map(quantity_of, cells))
    if name in ("id", "name", "channel"):  # neither a count of the rows, nor a quantity
        counts = len(set(cells)) == len(cells) and all(map(str.isdigit, cells))
        return not counts and not all(
            understand(cell).name.isalpha() and quantity_of(cell) for cell in cells
        )
    return True


def _is_timed(headers: list[Header], columns: list[list[str]]) -> bool:
    """Tell stamps with a time of day from the plain dates of any other table."""
    return any(
        header.key in ("time", ELAPSED)
        or (
            header.key == "date"
            and any(re.search(r":|^[0-9]{5}[.,]|^[0-9]{10}", c) for c in columns[header.position])
        )
        for header in headers
    )


def _with_values(
    layout: Layout, columns: list[list[str]], preamble: list[str], settings: Settings
) -> Layout:
    """Return the layout with its columns of values. What a header leaves out, a title may say."""
    said = [understand(line) for line in [*preamble, *layout.context]]
    units = {label.unit for label in said if label.unit and label.quantity != OTHER}
    unit = units.pop() if len(units) == 1 else ""
    promised = bool(unit) or any(label.quantity in KEYS for label in said)
    mapped = {squash(name) for name in settings.sensors}
    is_long = bool(layout.of("node", "link", "tag") and layout.of("value"))
    headers, labels = [], {}
    for header in layout.headers:
        free = header.text and not (header.key or header.remark) and not is_long
        if header.key == "value" or (free and _are_numbers(columns[header.position])):
            label = understand(header.text)
            if target := _target(header.text, settings):
                label = understand(target)._replace(name=label.name)
            is_bare = not (label.unit or label.quantity)
            wanted = (
                header.key == "value"
                or not mapped.isdisjoint({squash(header.text), squash(label.name)})
                or label.quantity in KEYS
                or (label.unit and (label.unit in OF_WATER or label.quantity))
                or (is_bare and _is_an_id(header.text, promised))
            )
            if wanted:
                if not label.unit and not re.search(r"[(\[%]", header.text):
                    fits = not label.quantity or quantity_of(label.quantity, unit) == label.quantity
                    label = label._replace(unit=unit * fits)
                labels[header.position] = label
                key = KEYS.get(label.quantity if label.unit else "", "value")
                header = replace(header, key=key, unit=label.unit if key != "value" else None)
        headers.append(header)
    return _without_extremes(replace(layout, headers=headers, labels=labels))


def _is_an_id(text: str, promised: bool) -> bool:
    """Tell a header that may be a model's id. Unless a title promises readings, it has a digit."""
    is_count = squash(text) in ("", "no", "nr", "index", "record", "row", "id", "sample", "scan")
    return (
        not is_count
        and re.fullmatch(r"[^\s(\[]+" if promised else r"[^\s(\[]*[0-9]\w*", text) is not None
    )


def _without_extremes(layout: Layout) -> Layout:
    """Leave out the lowest and highest of each interval, which some loggers add to the mean."""
    extremes = {p for p, label in layout.labels.items() if _EXTREMES & set(words(label.name))}
    headers = [
        replace(h, key="", unit=None, remark="not a mean") if h.position in extremes else h
        for h in layout.headers
    ]
    labels = {p: label for p, label in layout.labels.items() if p not in extremes}
    return replace(layout, headers=headers, labels=labels)
