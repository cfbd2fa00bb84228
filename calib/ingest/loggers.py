"""A sheet of logger records, long or wide, becomes a table with a row for each reading.

Only the model can say what "J12 (m)" measures, so the frame keeps what the file said:

    row       in the file
    sensor    the reading's label: a cell, or its header without the unit
    source    where the label stood: "node", "link", "tag", "header" or "place"
    context   lines that may name the logger instead: the preamble, the sheet, the file
    quantity  as far as the file tells it, else ""
    unit      likewise; a unit that calib does not know stays as it was typed
    time      as written, with offset_s from UTC where that is stated; or else elapsed_s
    value     as written, in `unit`
"""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import union_categoricals

from calib.errors import DataError
from calib.ingest.dates import Dates, read_dates
from calib.ingest.grid import Cells, Grid, distinct, mask, tidy
from calib.ingest.headers import SEARCHED_ROWS, Header
from calib.ingest.logger_labels import categorical, quantity_of, understand, unit_of
from calib.ingest.logger_layout import ELAPSED, SECONDS_IN, TIMES, VALUES, Layout, find_layout
from calib.ingest.numbers import NumberColumn, decimal_marks
from calib.ingest.table import FAULT_COLUMNS, Table
from calib.settings import Settings
from calib.vocabulary.units import from_si

_STATES_OFFSET = r"(?i):[0-9]{2}(?:[.,][0-9]+)?\s*(?:[ap]m)?\s*(?:z|utc|[a-z]*\s*[-+][0-9:]+)\s*$"
_UNIX = r"^[0-9]{10}"
_ZONE = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([-+])\s*([01]?[0-9]):?([0-5][0-9])?)?"
)
_BAD_QUALITY = r"(?i)^\s*(?:bad|invalid|fail|fault|error|comm|offline|uncertain|suspect|stale)"


def read_loggers(grid: Grid, label: str, settings: Settings) -> Table | None:
    """Return the records on a sheet, or None if it holds none. `label` names its file."""
    stem = PurePath(label.removesuffix(f" [{grid.sheet}]")).stem
    top = grid.top(SEARCHED_ROWS)
    layout = find_layout(top, list(filter(None, [grid.sheet, stem])), settings)
    if layout is None:
        return None
    above = 1 if grid.header else 0
    columns = [cells.take(slice(layout.first_row - above, None)) for cells in grid.columns]
    preamble = [" ".join(row) for row in top[: layout.first_row - 1]]
    sheet = _Sheet(columns, layout, grid.delimiter, preamble, settings)
    parts = [sheet.readings(header) for header in layout.of(*VALUES)]
    frame = _joined([part for part, _ in parts])
    frame["row"] += layout.first_row + 1
    starts = np.cumsum([0, *(len(part) for part, _ in parts)])
    faults = [
        f.assign(position=f["position"] + n) for (_, f), n in zip(parts, starts, strict=False)
    ]
    headers = [header for header in layout.headers if header.text or header.key]
    notes = [f"{label}: {note}" for note in grid.notes + sheet.notes]
    return Table("loggers", label, "", frame, pd.concat(faults, ignore_index=True), headers, notes)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            key: (union_categoricals if dtype == "category" else np.concatenate)(
                [part[key] for part in parts]
            )
            for key, dtype in parts[0].dtypes.items()
        },
        copy=False,
    )


class _Sheet:
    """The data rows of one sheet."""

    def __init__(
        self,
        columns: list[Cells],
        layout: Layout,
        delimiter: str,
        preamble: list[str],
        settings: Settings,
    ) -> None:
        self.columns, self.layout, self.settings = columns, layout, settings
        self.preamble = preamble
        headers = [
            *layout.of(*VALUES),
            *(replace(h, key="value", unit=None) for h in layout.of(ELAPSED)),
        ]
        numbers = [NumberColumn(header, columns[header.position]) for header in headers]
        marks, self.notes = decimal_marks(numbers, delimiter, settings.decimal_mark)
        self.numbers = {n.header.position: n.read(m) for n, m in zip(numbers, marks, strict=True)}
        self._times: dict[tuple[Header, ...], dict[str, np.ndarray]] = {}

    def readings(self, header: Header) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the readings in one column of values, and the cells that could not be read."""
        values, problems = self.numbers.pop(header.position)
        unread = np.logical_or.reduce([problem.where for problem in problems])
        rows = np.flatnonzero(~np.isnan(values) | unread)
        values = values[rows]
        if header.unit:
            values = from_si(values, header.column.holds, header.unit)
        stamps = self._stamps_of(header)
        if stamps not in self._times:
            self._times[stamps] = self._read_times(stamps)
        times = {key: column[rows] for key, column in self._times[stamps].items()}
        timeless = pd.isna(next(iter(times.values())))
        faults = [
            self._faults(stamps[0], rows, timeless, "no_time"),
            self._faults(header, rows, unread[rows] & ~timeless, "not_a_number"),
        ]
        for quality in self.layout.of("quality"):
            verdicts = self.columns[quality.position].text.take(rows)
            bad = mask(pc.match_substring_regex(verdicts, _BAD_QUALITY)) & ~timeless & ~unread[rows]
            faults.append(self._faults(quality, rows, bad, "marked_bad"))
        columns = {"row": rows, **self._labels(header, rows), **times, "value": values}
        return pd.DataFrame(columns, copy=False), pd.concat(faults, ignore_index=True)

    def _faults(
        self, header: Header, rows: np.ndarray, where: np.ndarray, rule: str
    ) -> pd.DataFrame:
        shown = pd.array(self.columns[header.position].take(rows[where]).as_text(), dtype="str")
        parts = (np.flatnonzero(where), header.key, header.text, shown, rule, "")
        return pd.DataFrame(dict(zip(FAULT_COLUMNS, parts, strict=True)))

    def _text(self, key: str, rows: np.ndarray) -> pa.Array:
        for header in self.layout.of(key):
            texts, codes = distinct(self.columns[header.position].take(rows).as_text())
            return tidy(texts).take(codes)
        return pa.nulls(len(rows), pa.string())

    def _labels(self, header: Header, rows: np.ndarray) -> dict[str, pd.Categorical]:
        label, layout = self.layout.labels[header.position], self.layout
        same = np.zeros(len(rows), dtype=np.int8)
        order = ("link", "node", "tag") if label.quantity == "flow" else ("node", "link", "tag")
        keys = [key for key in order if layout.of(key)]
        if keys:
            texts = [self._text(key, rows) for key in keys]
            names, codes = distinct(pc.coalesce(*texts, ""))
            sensor = categorical(names.to_pylist(), codes)
            source = categorical(keys, np.argmax([mask(t.is_valid()) for t in texts], axis=0))
            alone = len(names) == 1 and keys == ["tag"]
        else:
            sensor, source = categorical([label.name], same), categorical(["header"], same)
            alone = layout.is_alone(header.position)
        # In a header of its own, a word such as "head" may be part of an id: that is for later.
        told = label.quantity if keys else ""
        told = told or quantity_of(header.text.replace(label.name, " ", 1), label.unit)
        quantities, quantity_codes = distinct(self._text("quantity", rows))
        units, unit_codes = distinct(self._text("unit", rows))
        said = [understand(text or "") for text in quantities.to_pylist()]
        unit = categorical(
            [unit_of(u) or u if u else label.unit for u in units.to_pylist()], unit_codes
        )
        if not layout.of("unit") and any(each.unit for each in said):
            unit = categorical([each.unit or label.unit for each in said], quantity_codes)
        context = "\n".join(layout.context)
        return {
            "sensor": sensor,
            "source": source,
            "context": categorical([context if alone else quantity_of(context)], same),
            "quantity": categorical([each.quantity or told for each in said], quantity_codes),
            "unit": unit,
        }

    def _stamps_of(self, header: Header) -> tuple[Header, ...]:
        """Return a column's date and time: loggers pasted side by side each have their own."""
        stamps = self.layout.of("date", "time") or self.layout.of(*TIMES)
        groups: list[list[Header]] = []
        for stamp in stamps:
            last = groups[-1][-1].position if groups else None
            if last is None or any(last < p < stamp.position for p in self.layout.labels):
                groups.append([])
            groups[-1].append(stamp)
        if len(groups) > 1 and not all(any(h.key == "date" for h in group) for group in groups):
            groups = [stamps]
        left = [group for group in groups if group[0].position < header.position]
        group = left[-1] if left else groups[0]
        # Of a stamp in UTC and one in local time, the second needs no conversion.
        group = sorted(group, key=lambda h: (TIMES.index(h.key), "utc" in h.text.lower()))
        return tuple({stamp.key: stamp for stamp in reversed(group)}.values())[::-1]

    def _read_times(self, stamps: tuple[Header, ...]) -> dict[str, np.ndarray]:
        first = stamps[0]
        if first.key == ELAPSED:
            return {"elapsed_s": self.numbers[first.position][0] * SECONDS_IN[first.unit or "h"]}
        if first.key == "time":
            raise DataError(
                f"column '{first.text}' has times of day, but no column has their dates. "
                "Add one, or write each time as 2024-05-31 14:30."
            )
        dates = self._dates(first)
        day, clock, offset, timed = dates.day, dates.clock, dates.offset, first
        if len(stamps) > 1 and not (clock > 0).any():
            timed = stamps[1]
            times = self._dates(timed)
            clock, offset = times.clock, times.offset
        else:
            clock = np.nan_to_num(clock)  # midnight is often written as a plain date
        time = day + np.round(clock * 1e3).astype("timedelta64[ms]")
        texts, codes = distinct(self.columns[timed.position].as_text())
        stated = mask(pc.match_substring_regex(texts, f"{_STATES_OFFSET}|{_UNIX}"))[codes]
        zone = _stated_zone([stamp.text for stamp in stamps], self.preamble)
        offset = np.where(stated, offset, zone).astype(np.float32)
        return {"time": time.astype("datetime64[us]"), "offset_s": offset}

    def _dates(self, header: Header) -> Dates:
        """Read stamps. A logger's days follow one another, which tells 1/6, 2/6 from 6/1, 6/2."""
        cells = self.columns[header.position]
        try:
            return read_dates(cells, header, self.settings.day_first)[0]
        except DataError:
            both = [read_dates(cells, header, day_first)[0] for day_first in (True, False)]
            spans = [np.ptp(dates.day[~np.isnat(dates.day)]) for dates in both]
            lost = [np.isnat(dates.day).sum() for dates in both]
            if lost[0] != lost[1] or min(spans) * 5 >= max(spans):
                raise
        day_first = spans[0] < spans[1]
        self.notes.append(
            f"in column '{header.text}', the {'day' if day_first else 'month'} was taken to come "
            "first, as the days then follow one another. If that is wrong, set day_first."
        )
        return both[0 if day_first else 1]


def _stated_zone(headers: list[str], preamble: list[str]) -> float:
    """Return the offset from UTC that a header or a preamble gives to all stamps, else NaN."""
    for text in [
        *headers,
        *(line for line in preamble if re.search("(?i)zone|offset|times", line)),
    ]:
        found = _ZONE.search(text)
        # A bare GMT is also what Britain calls its own clock, which changes in summer.
        if found and (found[1] or "utc" in found[0].lower()):
            seconds = int(found[2] or 0) * 3600 + int(found[3] or 0) * 60
            return -seconds if found[1] == "-" else seconds
    return np.nan
