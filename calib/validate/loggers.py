"""The rules of logger records: tables as they were read become sensors and usable readings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pandera.pandas as pa

from calib.ingest.logger_labels import KEYS
from calib.ingest.table import Table
from calib.settings import Settings
from calib.validate import logger_faults as faults
from calib.validate.logger_clocks import HOUR, Stamps, WallClock, shown
from calib.validate.logger_sensors import Channel, Directory, ModelUnits, Network, Sensor, Unplaced
from calib.validate.rows import REJECTED_COLUMNS
from calib.validate.run import RowCount, distinct_tables
from calib.vocabulary.columns import COLUMNS
from calib.vocabulary.phrases import count_of, printable, some_of
from calib.vocabulary.units import DAY, METRE_OF_WATER

RULES = {
    "no_time": "has no time that can be read, such as 2024-05-31 14:30",
    "not_a_number": "has no number",
    "marked_bad": "is marked as bad",
    "sentinel": "gives a code for no reading",
    "impossible": "gives an impossible value. Check its unit",
    "stray_date": "is dated years from all other readings, as after a reset of its clock",
    "readings_disagree": "has different readings for one time",
    "dead_sensor": "reads nothing, as a logger does that is dead or off the main",
    "stuck_sensor": "is stuck at one value",
    "spike": "leaps away from the readings around it, and back",
}
_CODES = {rule: code for code, rule in enumerate(RULES, start=1)}
_REPEAT = -1  # the code of a reading that another one stands for
_STRETCHES_LISTED = 10  # of one rule and sensor: the rest share a row
_METRES = {"pressure": METRE_OF_WATER, "head": 1.0, "level": 1.0}
_LEAST_SPIKE = {"pressure": 2.0, "head": 2.0, "level": 0.5}  # m

SCHEMAS = {
    quantity: pa.SeriesSchema(
        float, pa.Check.in_range(*COLUMNS[key].possible, n_failure_cases=1), nullable=True
    )
    for quantity, key in KEYS.items()
}


@dataclass(frozen=True)
class Records:
    """What validation accepted of logger records, in SI, and what it did not.

    `sensors` has name, element, quantity, and the file and row of its first reading. `readings`
    has sensor (a position in `sensors`), elapsed_s and value, in order of sensor and time, and no
    time twice for one sensor. `elapsed_s` counts from `start` on the town's wall clock.
    `row_counts` take as rejected only the rows with no time: the other faults are a sensor's.
    """

    sensors: pd.DataFrame
    readings: pd.DataFrame
    start: pd.Timestamp | None
    rejected: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    row_counts: list[RowCount]


class _Piece(NamedTuple):
    """The readings of one sensor in one table."""

    table: Table
    positions: np.ndarray
    factor: float

    def column(self, key: str) -> np.ndarray:
        if key not in self.table.frame:
            return np.full(len(self.positions), np.nan)
        values = self.table.frame[key].to_numpy()[self.positions]
        return (
            (values - np.datetime64(0, "s")) / np.timedelta64(1, "s") if key == "time" else values
        )


class _Series:
    """All the readings of one sensor. `fault` is 0 for a usable one, else the code of its rule."""

    def __init__(self, sensor: Sensor, pieces: list[_Piece]) -> None:
        self.sensor, self.pieces = sensor, pieces
        self.piece = np.repeat(
            np.arange(len(pieces), dtype=np.int32), [len(p.positions) for p in pieces]
        )
        self.stamps = Stamps(self._joined("time"), self._joined("offset_s"))
        self.times = self._joined("elapsed_s")
        self.values = np.concatenate([piece.column("value") * piece.factor for piece in pieces])
        self.fault = np.concatenate([_cell_faults(piece) for piece in pieces])
        self.order = np.arange(0)
        self._mark("impossible", ~_is_possible(self.values, sensor.quantity))

    def _joined(self, key: str) -> np.ndarray:
        return np.concatenate([piece.column(key) for piece in self.pieces])

    def _mark(self, rule: str, where: np.ndarray) -> None:
        self.fault[where & (self.fault == 0)] = _CODES[rule]

    @property
    def usable(self) -> np.ndarray:
        """The positions of the readings that are left, in order of time."""
        return self.order[self.fault[self.order] == 0]

    def put_in_order(self, elapsed: np.ndarray, stray: np.ndarray) -> None:
        self.times = np.where(np.isnan(self.times), elapsed, self.times)
        self._mark("stray_date", stray)
        self.order = np.lexsort((-np.nan_to_num(self.stamps.offset), self.times))

    def drop_repeats(self, repeated_hours: list[float]) -> tuple[int, int]:
        """Keep one reading for each time. Return how many were copies, and how many came second
        in the hour that the clock shows twice."""
        at = self.usable
        is_first = np.diff(self.times[at], prepend=np.nan) != 0
        if is_first.all():
            return 0, 0
        group = np.cumsum(is_first) - 1
        first = at[is_first][group]
        spread = np.ptp(np.quantile(self.values[at], [0.05, 0.95]))
        allowed = max(0.02 * spread, 0.002 * np.median(np.abs(self.values[at])))  # for rounding
        differs = np.abs(self.values[at] - self.values[first]) > allowed
        again = np.zeros(len(at), dtype=bool)
        for start in repeated_hours:
            again |= ~is_first & (self.times[at] >= start) & (self.times[at] < start + HOUR)
        self.fault[at[~is_first]] = _REPEAT
        self.fault[at[np.isin(group, group[differs & ~again])]] = _CODES["readings_disagree"]
        return int((~is_first & ~again & (self.fault[at] == _REPEAT)).sum()), int(again.sum())

    def find_faults(self, network: Network) -> None:
        _, element, quantity = self.sensor
        size = _METRES.get(quantity, 1.0)

        def check(rule: str, test: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
            if len(at := self.usable):
                self.fault[at[test(self.times[at], self.values[at] / size)]] = _CODES[rule]

        if quantity == "flow":
            if element not in network.pumps and element not in network.valves:
                check("dead_sensor", lambda times, flows: faults.stuck(times, flows) & (flows == 0))
                check("stuck_sensor", faults.stuck)
            check("spike", faults.flow_spikes)
            return
        if quantity == "pressure":
            check("dead_sensor", lambda _, metres: faults.dry(metres))
        elif quantity == "head":
            check("dead_sensor", lambda _, metres: (metres == 0) & faults.dry(metres))
        if element in network.tanks:
            check("stuck_sensor", faults.stuck_level)
        elif element in network.junctions and element not in network.regulated:
            check("stuck_sensor", faults.stuck)
        check("spike", lambda times, metres: faults.spikes(times, metres, _LEAST_SPIKE[quantity]))

    def origin(self, at: int) -> tuple[Table, int]:
        """Return the table of a reading, and its position there."""
        piece = self.pieces[self.piece[at]]
        return piece.table, int(piece.positions[at - np.searchsorted(self.piece, self.piece[at])])

    def stretches(self, when: Callable[[float], str]) -> list[tuple]:
        """Return a rejected row for each stretch of readings that broke one rule."""
        order = self.order[self.fault[self.order] != _REPEAT]
        codes, rows = self.fault[order], []
        for rule, code in _CODES.items():
            at = np.flatnonzero(codes == code)
            breaks = np.flatnonzero(np.diff(at) > 1)[:_STRETCHES_LISTED] + 1
            for stretch in np.split(at, breaks) if len(at) else ():
                first, last = self.times[order[stretch[[0, -1]]]]
                extent = count_of(len(stretch), "reading")
                if np.ptp(stretch) >= len(stretch):
                    extent += f" in {np.count_nonzero(np.diff(stretch) > 1) + 1:,} more stretches"
                if not np.isnan(first):
                    ends = (
                        f"at {when(first)}"
                        if first == last
                        else f"from {when(first)} to {when(last)}"
                    )
                    extent += f", {ends}"
                message = f"{self.sensor.name} {RULES[rule]}. Left out: {extent}."
                rows.append(_rejection(*self.origin(order[stretch[0]]), rule, message))
        return rows


def validate_loggers(
    tables: Sequence[Table], network: Network, settings: Settings, units: ModelUnits
) -> Records:
    """Tie each sensor to the model and its clock, and leave out what a faulty one logged."""
    tables, notes = distinct_tables([table for table in tables if table.kind == "loggers"])
    series, rejected, assumed, warnings = _placed(tables, Directory(network, units, settings))
    notes += assumed
    start = None
    if series:
        start, on_clocks, doubts = _set_clocks(series, network.start_clock, settings)
        notes, warnings = notes + on_clocks, warnings + doubts
    sensors: list[tuple[object, ...]] = []
    readings = []
    for each in series:
        each.find_faults(network)
        rejected += each.stretches(lambda time: _moment(time, start))
        if len(at := each.usable):
            table, position = each.origin(at[0])
            readings.append((np.full(len(at), len(sensors)), each.times[at], each.values[at]))
            sensors.append((*each.sensor, table.file, int(table.frame["row"].iloc[position])))
    on_faults, doubts = _on_faults(series)
    columns = map(np.concatenate, zip(*readings or [(np.arange(0), [], [])], strict=True))
    texts = dict.fromkeys(set(REJECTED_COLUMNS) - {"row"}, "str")
    return Records(
        sensors=pd.DataFrame(sensors, columns=[*Sensor._fields, "file", "row"]),
        readings=pd.DataFrame(
            dict(zip(("sensor", "elapsed_s", "value"), columns, strict=True)), copy=False
        ),
        start=None if start is None else pd.Timestamp(round(start), unit="s"),
        rejected=pd.DataFrame(rejected, columns=REJECTED_COLUMNS)
        .astype({"row": "int64", **texts})
        .sort_values(["file", "row"], kind="stable", ignore_index=True),
        notes=list(map(printable, notes + on_faults)),
        warnings=list(map(printable, warnings + doubts)),
        row_counts=list(map(_row_count, tables)),
    )


def _placed(
    tables: Sequence[Table], directory: Directory
) -> tuple[list[_Series], list[tuple], list[str], list[str]]:
    """Return each sensor's series, a rejected row for each with no place, notes and warnings."""
    pieces: dict[Sensor, list[_Piece]] = defaultdict(list)
    rejected = []
    assumed, foreign, lost = (dict[str, str]() for _ in range(3))
    for table in tables:
        groups = table.frame.groupby(list(Channel._fields), observed=True, sort=False).indices
        timeless = table.faults.loc[table.faults["rule"] == "no_time", "position"].to_numpy()
        for labels, positions in sorted(groups.items(), key=lambda group: group[1][0]):
            channel, piece = Channel(*labels), _Piece(table, positions, 1.0)
            typed = piece.column("value")
            typed = typed[~np.isnan(typed) & ~faults.sentinels(typed)]
            try:
                placed = directory.place(channel, table.file, np.median(typed) if len(typed) else 0)
            except Unplaced as error:
                name, extent = channel.sensor or table.file, count_of(len(positions), "reading")
                rule, message = error.rule, error.message
                if rule and np.isin(positions, timeless).all():  # a footer, and no sensor
                    rule, message = "no_time", f"This {RULES['no_time']}."
                else:
                    (lost if rule else foreign)[name] = message
                if rule:
                    shown_as = name if rule != "no_time" else None
                    message = f"{message} Left out: {extent}."
                    rejected.append(_rejection(table, positions[0], rule, message, shown_as))
            else:
                pieces[placed.sensor].append(piece._replace(factor=placed.factor))
                assumed.setdefault(placed.assumed.partition(", as in ")[0], placed.assumed)
    notes = [note for note in assumed.values() if note]
    if len(notes) > 8:
        notes[6:] = [f"{len(notes) - 6:,} more sensors were placed in the same way."]
    if foreign:
        notes.append(
            f"Not read, by [sensors] or as no pressure, head, level or flow: {some_of(foreign)}."
        )
    warnings = [
        f"The readings of {some_of(lost)} are not used. {message}"
        for message in list(lost.values())[:1]
    ]
    return [_Series(*item) for item in pieces.items()], rejected, notes, warnings


def _set_clocks(
    series: list[_Series], start_clock: float, settings: Settings
) -> tuple[float | None, list[str], list[str]]:
    """Count every reading from the model's hour 0. Return that, notes and warnings."""
    clock = WallClock(
        {f"{s.sensor.name} ({s.sensor.quantity})": s.stamps for s in series}, settings
    )
    walls = [clock.read(each.sensor.name, each.stamps) for each in series]
    first, last = _days_of_record(walls)
    start, notes = None, []
    if settings.model_start:
        start = clock.model_start()
    elif not np.isnan(first):
        start = first * DAY + start_clock
        notes.append(f"The model's hour 0 was taken as {shown(start)}. If not, set model_start.")
    zero = np.nan if start is None else start
    repeated = [change.start - zero for change in clock.changes if change.shift < 0]
    copies = again = 0
    for each, wall in zip(series, walls, strict=True):
        each.put_in_order(wall - zero, (wall < first * DAY) | (wall >= (last + 1) * DAY))
        counts = each.drop_repeats(repeated)
        copies, again = copies + counts[0], again + counts[1]
    if copies:
        notes.append(
            f"Given twice, as where exports overlap; counted once: {count_of(copies, 'reading')}."
        )
    if again:
        notes.append(
            "The clock shows one hour twice when summer time ends. The second is left out: "
            f"{count_of(again, 'reading')}."
        )
    warnings = list(dict.fromkeys(clock.warnings))
    if settings.model_start and start is not None and (start - start_clock) % DAY:
        warnings.append(
            f"model_start is at {shown(start)[11:]}, but the model's own clock starts at "
            f"{shown(start_clock)[11:]}. Its patterns were taken to begin at model_start."
        )
    return start, notes, warnings


def _days_of_record(walls: list[np.ndarray]) -> tuple[float, float]:
    """Return the first and the last day, apart from a few readings years away from the rest."""
    counted = [np.unique(wall[~np.isnan(wall)] // DAY, return_counts=True) for wall in walls]
    days, counts = map(np.concatenate, zip(*counted, strict=True))
    if not len(days):
        return np.nan, np.nan
    order = np.argsort(days)
    days, counts = days[order], counts[order]
    era = np.cumsum(np.diff(days, prepend=days[0]) > 3 * 365)
    is_main = np.bincount(era, counts) >= 0.1 * counts.sum()
    kept = days[is_main[era]] if is_main.any() else days
    return kept[0], kept[-1]


def _cell_faults(piece: _Piece) -> np.ndarray:
    codes = np.where(faults.sentinels(piece.column("value")), _CODES["sentinel"], 0).astype(np.int8)
    for rule, positions in piece.table.faults.groupby("rule")["position"]:
        codes[np.isin(piece.positions, positions)] = _CODES[str(rule)]
    return codes


def _is_possible(values: np.ndarray, quantity: str) -> np.ndarray:
    series = pd.Series(values)
    try:
        SCHEMAS[quantity].validate(series, inplace=True)
    except pa.errors.SchemaError as error:
        return error.check_output.reindex(series.index, fill_value=True).to_numpy()
    return np.ones(len(values), dtype=bool)


def _rejection(
    table: Table, position: int, rule: str, message: str, value: str | None = None
) -> tuple:
    reading = table.frame.iloc[position]
    column, typed = reading["sensor"], f"{reading['value']:.10g}"
    for fault in table.faults[table.faults["position"] == position].fillna("").head(1).itertuples():
        column, typed = fault.column, fault.value
    return table.file, reading["row"], column, value or typed, rule, message


def _moment(elapsed: float, start: float | None) -> str:
    return f"hour {elapsed / HOUR:g}" if start is None else shown(start + elapsed)


def _on_faults(series: list[_Series]) -> tuple[list[str], list[str]]:
    """Return a note on sensors that lost a few readings, and a warning on those that lost many."""
    few, many = list[str](), list[str]()
    for each in series:
        codes = each.fault[each.fault > 0]
        if len(codes):
            share = len(codes) / np.count_nonzero(each.fault != _REPEAT)
            rule = list(RULES)[np.bincount(codes).argmax() - 1].replace("_", " ")
            amount = "all" if share == 1 else f"{len(codes):,}"
            (many if share > 0.1 else few).append(f"{each.sensor.name} ({amount}: {rule})")
    text = "Faulty readings were left out, as rejected.csv lists: {}."
    return [text.format(some_of(few))] * bool(few), [text.format(some_of(many))] * bool(many)


def _row_count(table: Table) -> RowCount:
    rows = table.frame["row"].to_numpy()
    timeless = table.faults.loc[table.faults["rule"] == "no_time", "position"].to_numpy(int)
    return RowCount(table.file, table.kind, len(pd.unique(rows)), len(np.unique(rows[timeless])))
