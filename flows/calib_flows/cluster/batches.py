"""The same calibration, with the readings left on workers.

Workers parse each file and send back an outline of it. Files that may share a test form one batch.
A worker validates a batch and sends back a few of its tests, from which the driver learns the
instruments. It then fits the batch, writes its rows of readings.csv, and sends back its tests.
"""

import math
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from calib import pipeline
from calib.errors import DataError
from calib.estimate.instruments.found import Instruments
from calib.estimate.instruments.learn import learn
from calib.estimate.instruments.sample import Sample, sample_of
from calib.estimate.run import Estimates, estimate_tests
from calib.ingest.headers import SPLIT
from calib.ingest.read import fingerprint, table_of_defaults
from calib.ingest.table import Table
from calib.settings import Settings
from calib.store.calibration import Calibration, Input, in_units
from calib.store.parse_cache import InputFile, ParseCache
from calib.store.tables import write_part
from calib.validate.grouping import LONGEST_PAUSE
from calib.validate.inventory import Inventory
from calib.validate.rows import Rows
from calib.validate.run import (
    Batch,
    check_batch,
    check_whole,
    distinct_tables,
    refuse_if_unfit,
    unit_system,
)
from calib.vocabulary.columns import SIZES
from calib.vocabulary.units import UnitSystem

# Calls a function on workers, once for each tuple of arguments, and returns the results in order.
Spread = Callable[[Callable[..., Any], Sequence[tuple]], list[Any]]

SAMPLE_READINGS = 100_000  # for the plots
MOST_PACKED_READINGS = 250_000  # small files travel together, because each task has a fixed cost
FEWEST_TASKS = 16


@dataclass(frozen=True)
class Stored:
    """Where a worker finds a table, and what the run calls it."""

    source: InputFile
    position: int
    name: str


@dataclass(frozen=True)
class Outline:
    """What the driver knows of a table that it never holds."""

    stored: Stored
    stand_in: Table  # of one row, which the rules about whole tables treat as they would the table
    columns: pd.DataFrame  # with no rows
    rows: int
    pipe_days: np.ndarray


@dataclass(frozen=True)
class Common:
    """What every batch needs."""

    cache: ParseCache
    settings: Settings
    inventory: list[Stored]
    columns: pd.DataFrame
    units: UnitSystem
    parts: dict[str, Path]
    sample_every: int
    sizes: pd.DataFrame | None  # of the model's pipes


def calibrate(
    files: list[InputFile],
    settings: Settings,
    asked: pipeline.Plan,
    spread: Spread,
    cache: ParseCache,
    scratch: Path,
) -> tuple[Calibration, list[Path]]:
    """Return the calibration with a sample of its readings, and the parts of readings.csv."""
    cache = ParseCache(cache.folder.absolute())  # a worker has a working folder of its own
    given = _outlines(files, cache, settings, spread)
    kept, notes = _distinct(given)
    of_tests = [outline for outline in kept if outline.stand_in.kind == "tests"]
    # The model and what is read through it stay on the driver, where they are fitted.
    whole = _fetch([o.stored for o in kept if o.stand_in.kind != "tests"], cache, settings)
    survey = pipeline.open_model(whole, settings, asked)
    common = _common(kept, cache, settings, scratch, survey.sizes if survey else None)
    calls = [([outline.stored for outline in batch], common) for batch in plan(of_tests)]
    instruments = learn(spread(sample_instruments, calls))
    calls_to_fit = [(*call, instruments) for call in calls]
    fitted = _merge(spread(validate_and_estimate, calls_to_fit), list(common.parts))
    inventory = Inventory([t for t in whole if t.kind == "pipes"], settings, common.sizes)
    stand_ins = [outline.stand_in for outline in kept]
    checked = check_whole(fitted, inventory, stand_ins, notes)
    checked = survey.joined(checked, stand_ins) if survey else checked
    refuse_if_unfit(checked, settings, asked.strict)
    inputs = [Input(o.stand_in.file, o.stand_in.kind, o.stand_in.sha256, o.rows) for o in given]
    estimates = Estimates(checked.tests, checked.readings, instruments)
    calibration = pipeline.pool(checked, estimates, survey, inputs, settings, asked)
    with_readings = [count.file for count in fitted.row_counts if count.rejected < count.rows]
    return calibration, [common.parts[name] for name in with_readings]


def _outlines(
    files: list[InputFile], cache: ParseCache, settings: Settings, spread: Spread
) -> list[Outline]:
    calls = [(file._replace(path=file.path.absolute()), cache, settings) for file in files]
    return [
        replace(outline, stand_in=replace(outline.stand_in, path=file.path))
        for file, outlines in zip(files, spread(read_file, calls), strict=True)
        for outline in outlines
    ]


def read_file(file: InputFile, cache: ParseCache, settings: Settings) -> list[Outline]:
    return [
        Outline(
            stored=Stored(file._replace(sha256=table.sha256), position, table.file),
            stand_in=_stand_in(table),
            columns=table.frame.iloc[:0].copy(),
            rows=len(table.frame),
            pipe_days=_pipe_days(table, settings),
        )
        for position, table in enumerate(cache.read_tables(file.path, file.kind, settings))
    ]


def _stand_in(table: Table) -> Table:
    frame = pd.DataFrame({"row": [0], "content": fingerprint(table)})
    for key in table.frame.columns.intersection([*SIZES, "length_m"]):
        frame[key] = table.frame[key].dropna().quantile(0.9 if key == "length_m" else 0.5)
    frame = frame.assign(**{key: "" for key in table.frame if key.startswith(SPLIT)})
    return replace(table, frame=frame, faults=table.faults.iloc[:0].copy(), origins={})


def _pipe_days(table: Table, settings: Settings) -> np.ndarray:
    """Return hashes of (pipe, day). Two tables that share a test or a timed row share one."""
    rows, defaults = Rows([table]), Rows([table_of_defaults(settings)])
    for key in ("pipe_id", "test_id", "date"):
        if key in defaults:
            rows.fill(key, defaults.frame[key].iloc[0])
    pipe, time = rows.text("pipe_id"), rows["time"]
    timed = ~np.isnat(time)
    may_go_on = timed & rows.given("test_id")
    pairs = pd.concat(
        pd.DataFrame({"pipe": pipe, "day": day.astype("M8[D]").view(np.int64)})[where]
        for day, where in (
            (rows["date"], pipe.notna()),
            (time, timed),
            (time + LONGEST_PAUSE, may_go_on),
        )
    )
    return pd.util.hash_pandas_object(pairs.drop_duplicates(), index=False).to_numpy()


def _distinct(outlines: list[Outline]) -> tuple[list[Outline], list[str]]:
    numbered = [
        replace(outline.stand_in, frame=outline.stand_in.frame.assign(row=number))
        for number, outline in enumerate(outlines)
    ]
    tables, notes = distinct_tables(numbered)
    kept = [(outlines[table.frame["row"].iloc[0]], table) for table in tables]
    return [
        replace(outline, stand_in=table, stored=replace(outline.stored, name=table.file))
        for outline, table in kept
    ], notes


def _common(
    kept: list[Outline],
    cache: ParseCache,
    settings: Settings,
    scratch: Path,
    sizes: pd.DataFrame | None,
) -> Common:
    of_tests = [outline for outline in kept if outline.stand_in.kind == "tests"]
    folder = scratch.absolute() / uuid.uuid4().hex[:8]  # out of reach of a killed run's workers
    folder.mkdir()
    return Common(
        cache=cache,
        settings=settings,
        inventory=[outline.stored for outline in kept if outline.stand_in.kind == "pipes"],
        columns=pd.concat([outline.columns for outline in of_tests or kept]),
        units=settings.units or unit_system([outline.stand_in for outline in kept], settings),
        parts={outline.stored.name: folder / str(i) for i, outline in enumerate(of_tests)},
        sample_every=math.ceil(sum(outline.rows for outline in of_tests) / SAMPLE_READINGS),
        sizes=sizes,
    )


def plan(outlines: list[Outline]) -> list[list[Outline]]:
    """Return batches such that no test lies in two of them."""
    if not outlines:
        return [[]]
    count = len(outlines)
    table = np.repeat(np.arange(count), [len(outline.pipe_days) for outline in outlines])
    _, first, key = np.unique(
        np.concatenate([outline.pipe_days for outline in outlines]),
        return_index=True,
        return_inverse=True,
    )
    links = coo_array((np.ones(len(table)), (table, table[first[key]])), shape=(count, count))
    _, group = connected_components(links, directed=False)
    sizes = np.bincount(group, weights=[outline.rows for outline in outlines])
    packed = (np.cumsum(sizes) - sizes) // min(sizes.sum() / FEWEST_TASKS, MOST_PACKED_READINGS)
    batch = packed[group]
    return [[outlines[i] for i in np.flatnonzero(batch == number)] for number in np.unique(batch)]


def _validate(stored: list[Stored], common: Common) -> Batch:
    cache, settings = common.cache, common.settings
    inventory = Inventory(_fetch(common.inventory, cache, settings), settings, common.sizes)
    tables = _fetch(stored, cache, settings)
    # With all the run's columns in the run's order, a row's faults are listed as in a plain run.
    header = replace(table_of_defaults(settings), frame=common.columns)
    batch = check_batch([header, *tables], inventory, settings)
    return replace(batch, row_counts=batch.row_counts[1:])


def sample_instruments(stored: list[Stored], common: Common) -> Sample:
    batch = _validate(stored, common)
    return sample_of(batch.tests, batch.readings)


def validate_and_estimate(stored: list[Stored], common: Common, instruments: Instruments) -> Batch:
    """Return the batch with its tests fitted and a sample of its readings. Safe to repeat."""
    batch = _validate(stored, common)
    if batch.tests.empty:
        return batch
    velocity = common.settings.design_velocity_m_s
    estimates = estimate_tests(batch.tests, batch.readings, velocity, instruments)
    for name, rows in in_units(estimates.readings, common.units).groupby("file", sort=False):
        unfinished = common.parts[str(name)].with_name(uuid.uuid4().hex)
        write_part(rows, unfinished)
        unfinished.replace(common.parts[str(name)])
    sample = _sample(estimates.readings, batch.readings["test"].to_numpy(), common.sample_every)
    return replace(batch, tests=estimates.tests, readings=sample)


def _fetch(stored: list[Stored], cache: ParseCache, settings: Settings) -> list[Table]:
    tables = []
    for each in stored:
        path, kind, sha256 = each.source
        found = cache.read_tables(path, kind, settings)
        if found[0].sha256 != sha256:
            raise DataError(f"{path} changed during the run. Run again when it is whole.")
        tables.append(replace(found[each.position], file=each.name))
    return tables


def _sample(readings: pd.DataFrame, test: np.ndarray, every: int) -> pd.DataFrame:
    """Return one test in `every`, thinned if a long logged series makes that far too much."""
    sample = readings[test % every == 0]
    return sample.iloc[:: math.ceil(len(sample) * every / (2 * len(readings)))]


def _merge(batches: list[Batch], names: list[str]) -> Batch:
    """Put the batches' rows in the order of a plain run: by file, then by row."""
    place = {name: position for position, name in enumerate(names)}

    def in_order(frames: list[pd.DataFrame]) -> pd.DataFrame:
        rows = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
        order = np.lexsort((rows["row"], rows["file"].map(place)))
        return rows.take(order).reset_index(drop=True)

    assumed: Counter[str] = Counter()
    for batch in batches:
        assumed.update(batch.assumed)
    counts = [count for batch in batches for count in batch.row_counts]
    return Batch(
        tests=in_order([batch.tests for batch in batches]),
        readings=in_order([batch.readings for batch in batches]),
        rejected=in_order([batch.rejected for batch in batches]),
        stated=in_order([batch.stated for batch in batches]),
        assumed=assumed,
        row_counts=sorted(counts, key=lambda count: place[count.file]),
    )
