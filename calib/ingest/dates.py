"""Text to dates and times. Each column's order of day and month is decided from all its values."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.errors import DataError
from calib.ingest.date_words import is_weekday, month, rough_year
from calib.ingest.grid import NO_TEXT, Cells, Problem, distinct, mask, narrow, tidy
from calib.ingest.headers import Header
from calib.vocabulary.languages import means, pattern
from calib.vocabulary.phrases import count_of
from calib.vocabulary.spelling import words
from calib.vocabulary.units import DAY

FIRST_YEAR, LAST_YEAR = 1600, 2200

_NO_DAY = np.datetime64("NaT", "D")
_EXCEL_EPOCH = np.datetime64("1899-12-30")
_ORDINAL = r"(?<=[0-9])(?:st|nd|rd|th|o)\b|(?<=[0-9])t$"
_DAY_AND_CLOCK = r"(?is)^(?P<day>|.*?[\pZ,T_])(?P<clock>[0-9]{1,2}(?::| ?h ?)[0-9]{2}.*)$"
_CLOCK = re.compile(
    r"(?P<h>[0-9]{1,2})(?::| ?h ?)(?P<m>[0-5][0-9])(?::(?P<s>[0-5][0-9](?:[.,][0-9]+)?))?\s*"
    r"(?:(?P<half>[ap])\.? ?m\.?)?\s*(?:h|hrs?|uhr|z|utc|gmt|[a-z]{1,2}[sd]t|[ecw]et)?\s*"
    r"(?:(?P<sign>[-+])(?P<oh>[01]?[0-9]):?(?P<om>[0-5][0-9])?)?",
    re.IGNORECASE,
)
# What databases store for "not known".
_NO_DATE = r"^(?:0|9999|-9999|-1|0000-00-00.*|0001.01.01.*|1899.12.3[01].*|9999.12.31.*)$"
_LIKELY_PLACEHOLDERS = np.array(["1900-01-01", "1969-12-31", "1970-01-02"], dtype="datetime64[D]")


@dataclass
class Dates:
    """A column of dates. `clock` and `offset` are in seconds; a bare year stands at 1 July."""

    day: np.ndarray
    clock: np.ndarray
    offset: np.ndarray
    is_year: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "Dates":
        nowhere = np.zeros(size, dtype=bool)
        return cls(np.full(size, _NO_DAY), np.full(size, np.nan), np.zeros(size), nowhere)

    def take(self, rows: np.ndarray) -> "Dates":
        return Dates(self.day[rows], self.clock[rows], self.offset[rows], self.is_year[rows])

    def instants(self) -> np.ndarray:
        """Return the time of each row that has one, in UTC where an offset was given."""
        if not (self.clock > 0).any():  # midnight throughout is how databases write a plain date
            return np.full(len(self.day), np.datetime64("NaT", "us"))
        return self.day + np.round((self.clock - self.offset) * 1e6).astype("timedelta64[us]")


def read_dates(
    cells: Cells, header: Header, day_first: bool | None
) -> tuple[Dates, list[Problem], list[str]]:
    """Return a column's dates, the cells that hold none, and notes on what was assumed."""
    values, codes = distinct(cells.as_stored().as_text())
    values = narrow(tidy(values, words_too=True))
    of_pipe = header.key not in ("date", "time")
    unknown = mask(pc.match_substring_regex(values, _NO_DATE)) & of_pipe
    values = pc.if_else(unknown, NO_TEXT, values)
    if of_pipe:  # a GIS shows a year as any other number: 1,965
        values = pc.replace_substring_regex(values, r"^([12])[.,\pZ]([0-9]{3})$", r"\1\2")
    dates, unreadable, notes = _parse(values, header, day_first)
    if of_pipe:
        notes += _fill_rough(dates, values, unreadable, header)
    year = dates.day.astype("datetime64[Y]").astype(float) + 1970
    impossible = ~np.isnat(dates.day) & ((year < FIRST_YEAR) | (year > LAST_YEAR))
    dates.day[unreadable | impossible] = _NO_DAY
    if unknown.any():
        rows = count_of(unknown[codes].sum(), "row")
        notes.append(f"a date such as 0 or 9999, on {rows}, was taken as not known.")
    for day in _LIKELY_PLACEHOLDERS if of_pipe else ():
        if count := (dates.day == day)[codes].sum():
            notes.append(
                f"{day}, on {count_of(count, 'row')}, is often a placeholder. It was taken as it "
                "stands: empty the cell if the date is not known."
            )
    form = "2024-05-31, or a year" if of_pipe else "2024-05-31 or 2024-05-31 14:30"
    problems = [
        Problem(unreadable[codes], "not_a_date", f"This is not a date. Write it as {form}."),
        Problem((impossible & ~unreadable)[codes], "impossible", "Check the year of this date."),
    ]
    return dates.take(codes), problems, [f"in column '{header.text}', {note}" for note in notes]


def _fill_rough(
    dates: Dates, values: pa.Array, unreadable: np.ndarray, header: Header
) -> list[str]:
    """Read what old records give in place of a date, and take it off `unreadable`."""
    taken: dict[str, int | str] = {}
    for row in np.flatnonzero(unreadable):
        text = values[row].as_py()
        if rough := rough_year(text):
            # A main laid before 1940 may be of any age. One lined before 1990 is still lined.
            known = not (rough.is_bound and header.key == "install_date")
            dates.day[row] = _day(rough.year, 7, 1) if known else _NO_DAY
            dates.is_year[row] = known
            taken[text] = rough.year if known else "not known"
        unreadable[row] = not (rough or means(text, "not_known") or not words(text))
    examples = [f"{text} as {year}" for text, year in taken.items()]
    more = f", and {len(examples) - 5} more" if len(examples) > 5 else ""
    return [f"rough years were read: {', '.join(examples[:5])}{more}."] if taken else []


def _parse(
    values: pa.Array, header: Header, day_first: bool | None
) -> tuple[Dates, np.ndarray, list[str]]:
    dates = Dates.empty(len(values))
    try:
        _fill_iso(dates, values)
    except pa.ArrowInvalid:
        pass
    else:
        return dates, np.zeros(len(values), dtype=bool), []
    numeric = mask(pc.match_substring_regex(values, r"^[0-9]{1,14}(?:[.,][0-9]+)?$"))
    numbers = pc.replace_substring(values.filter(numeric), ",", ".").cast(pa.float64())
    _fill_numbers(dates, np.flatnonzero(numeric), numbers.to_numpy(), header)
    text = pc.if_else(numeric, NO_TEXT, values)
    bad_part, notes = _fill_text(dates, text, header, day_first)
    only_a_clock = ~np.isnan(dates.clock) & (header.key == "time")
    unreadable = mask(values.is_valid()) & (bad_part | (np.isnat(dates.day) & ~only_a_clock))
    dates.clock[unreadable] = np.nan
    return dates, unreadable, notes


def _fill_iso(dates: Dates, values: pa.Array) -> None:
    """The quick way, for a logger's million timestamps."""
    values[:20].cast(pa.timestamp("ns"))  # failing is slow, so fail on a few
    stamps = values.cast(pa.timestamp("ns")).to_numpy(zero_copy_only=False)
    dates.day[:] = stamps.astype("datetime64[D]")
    timed = mask(pc.greater(pc.binary_length(values), len("2024-05-31")))
    dates.clock[timed] = (stamps - dates.day)[timed] / np.timedelta64(1, "s")


def _fill_numbers(dates: Dates, rows: np.ndarray, numbers: np.ndarray, header: Header) -> None:
    """Read years, Excel's serial days, 20240531, and Unix seconds or milliseconds."""
    whole = numbers == np.floor(numbers)
    is_year = whole & (numbers >= FIRST_YEAR) & (numbers <= LAST_YEAR)
    is_serial = (numbers >= 10_000) & (numbers < 110_000)
    if header.key == "time":
        is_year[:], is_serial = False, is_serial & ~whole.all()
        dates.clock[rows[numbers < 1]] = np.round(numbers[numbers < 1] * DAY, 3)
    elif {"year", "yr"} & set(words(header.text)) and is_year.sum() >= is_serial.sum():
        is_serial[:] = False
    elif is_serial.sum() > 3 * is_year.sum():
        # Among serials, 1965 may as well be a day of 1905: it is left unread.
        is_serial |= (numbers > 60) & (numbers < 10_000) & ~is_year & (header.key != "date")
        is_year[:] = False
    elif is_serial.any():
        is_serial |= (numbers > 3000) & (numbers < 10_000) & (header.key != "date")
    years = (numbers[is_year] - 1970).astype("int64").astype("datetime64[Y]")
    dates.day[rows[is_year]] = years.astype("datetime64[M]") + np.timedelta64(6, "M")
    dates.is_year[rows[is_year]] = True

    is_unix = (numbers >= 3e8) & (numbers < 4e12)
    unix = np.where(numbers < 4e9, numbers, numbers / 1000) + 25_569 * DAY
    counted = is_serial | is_unix
    days, clock = np.divmod(np.where(is_unix, unix, np.round(numbers * DAY))[counted], DAY)
    dates.day[rows[counted]] = _EXCEL_EPOCH + days.astype("timedelta64[D]")
    dates.clock[rows[counted]] = clock

    packed = whole & (numbers >= FIRST_YEAR * 1e4) & (numbers < LAST_YEAR * 1e4)
    dates.day[rows[packed]] = [
        _day(number // 10_000, number // 100 % 100, number % 100)
        for number in numbers[packed].astype(int)
    ]


def _fill_text(
    dates: Dates, text: pa.Array, header: Header, day_first: bool | None
) -> tuple[np.ndarray, list[str]]:
    """Read days and clock times apart: a logger has few of each, though no two rows are alike."""
    parts = pc.extract_regex(text, _DAY_AND_CLOCK)
    clock_texts, clock_codes = distinct(pc.struct_field(parts, "clock"))
    clocks = np.array([_clock(clock) for clock in clock_texts.to_pylist()]).reshape(-1, 2)
    day_texts, day_codes = distinct(pc.coalesce(pc.struct_field(parts, "day"), text))
    fields = [_fields(day or "") for day in day_texts.to_pylist()]
    day_first = _day_is_first(fields, day_texts, header, day_first)
    pivot = 69 if header.key in ("date", "time") else 30  # Excel's: pipes may be a century old
    days = np.array([_day_of(day, day_first, pivot) for day in fields], dtype="datetime64[D]")

    rows = mask(text.is_valid())
    dates.day[rows] = days[day_codes][rows]
    dates.clock[rows], dates.offset[rows] = clocks[clock_codes][rows].T
    bad_clock = mask(clock_texts.is_valid()) & np.isnan(clocks[:, 0])
    bad_day = np.isnat(days) & np.array([bool(day) for day in fields], dtype=bool)
    short = pivot == 30 and any(
        len(day) == 3 and all(len(part) <= 2 or month(part) for part in day) for day in fields
    )
    notes = ["years of two digits were read as 1930 to 2029."] if short else []
    return bad_clock[clock_codes] | bad_day[day_codes], notes


def _clock(text: str | None) -> tuple[float, float]:
    """Return the seconds since midnight, and the offset from UTC."""
    found = _CLOCK.fullmatch(text or "")
    if not found:
        return np.nan, 0
    hour = int(found["h"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    seconds = hour * 3600 + int(found["m"]) * 60 + float((found["s"] or "0").replace(",", "."))
    offset = int(found["oh"] or 0) * 3600 + int(found["om"] or 0) * 60
    return seconds if seconds <= DAY else np.nan, -offset if found["sign"] == "-" else offset


def _fields(text: str) -> list[str]:
    """Return the numbers of a date, and its month's name."""
    if re.search(r"[^\w\s.,/'°\-\u0300-\u036f]", text):
        return [text]
    typed = re.sub(_ORDINAL, " ", " ".join(words(text.lower())))
    fields = re.findall(r"[0-9]+|[^\s0-9]+", typed)
    if len(fields) <= 3 and all(field.isdigit() or month(field) for field in fields):
        return fields
    fields = re.sub(pattern("date_filler"), " ", " ".join(fields)).split()
    # "mar." is a Tuesday too, but only beside another month.
    months = sum(month(field) is not None for field in fields)
    if fields and is_weekday(fields[0]) and not (month(fields[0]) and months == 1):
        del fields[0]
    return [field for field in fields if month(field) or not is_weekday(field)]


def _is_digits(field: str) -> bool:
    return field.isascii() and field.isdigit() and len(field) <= 4


def _day_is_first(
    fields: list[list[str]], texts: pa.Array, header: Header, setting: bool | None
) -> bool:
    either, day_first, month_first = [], [], []
    for position, parts in enumerate(fields):
        if len(parts) == 3 and all(map(_is_digits, parts)) and len(parts[0]) <= 2:
            first, second = int(parts[0]), int(parts[1])
            if 1 <= first <= 12 and 1 <= second <= 12 and first != second:
                either.append(position)
            elif 1 <= second <= 12 < first <= 31:
                day_first.append(position)
            elif 1 <= first <= 12 < second <= 31:
                month_first.append(position)
    if bool(day_first) != bool(month_first):
        return bool(day_first)
    if setting is not None:
        return setting
    if hint := re.search(r"(d)d?[-/.]mm?[-/.]y|mm?[-/.]dd?[-/.]y", header.text.lower()):
        return bool(hint[1])
    fewer, more = sorted((len(day_first), len(month_first)))
    if not (either or more) or more >= 5 * fewer > 0:  # a rare slip is a bad row, not a bad column
        return len(day_first) == more
    if more:
        doubt = f"{texts[day_first[0]]} has the day first, but {texts[month_first[0]]} the month"
    else:
        doubt = f"{str(texts[either[0]]).strip()} is ambiguous: it may be day first or month first"
    raise DataError(
        f"in column '{header.text}', {doubt}. Set day_first = true or false in calib.toml, "
        "or write the dates as 2024-05-31."
    )


def _day_of(fields: list[str], day_first: bool, pivot: int) -> np.datetime64:
    numbers = [field for field in fields if _is_digits(field)]
    months = [number for field in fields if (number := month(field))]
    if len(numbers) + len(months) != len(fields) or len(months) > 1:
        return _NO_DAY
    if len(fields) == 2 and numbers and len(year := max(numbers, key=len)) == 4:  # June 1965
        return _day(int(year), months[0] if months else int(min(numbers, key=len)), 15)
    if len(fields) != 3:
        return _NO_DAY
    if len(numbers[0]) == 4:
        year, rest = numbers[0], [*months, *map(int, numbers[1:])]
    else:
        year, rest = numbers[-1], [*months, *map(int, numbers[:-1])]
        rest = rest[::-1] if day_first and not months else rest
    if len(year) == 2:
        return _day(int(year) + (2000 if int(year) < pivot else 1900), *rest)
    return _day(int(year), *rest) if len(year) == 4 else _NO_DAY


def _day(year: int, month: int, day: int) -> np.datetime64:
    try:
        return np.datetime64(dt.date(year, month, day))
    except ValueError:
        return _NO_DAY
