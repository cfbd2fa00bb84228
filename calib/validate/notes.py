"""What validation assumed or noticed, in sentences for the summary and the report."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from calib.ingest.table import Table
from calib.reference.materials import MATERIALS, UNKNOWN
from calib.validate import forms
from calib.validate.inventory import positions_of
from calib.validate.reaches import covered_ids
from calib.validate.readings import Readings
from calib.vocabulary.columns import SIZES
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.spelling import nearest


def notes_on_rows(
    assumed: Counter[str], tables: Sequence[Table], tests: pd.DataFrame, pipes: pd.DataFrame
) -> list[str]:
    return [
        *(note.format(count_of(count, "reading")) for note, count in assumed.items() if count),
        *_wrong_units(tables),
        *_on_bores(tests, pipes),
        *_future_tests(tests),
        *_lined_that_year(tests),
        *_strangers(tests, pipes),
        *_unknown_materials(pd.concat([pipes["material"], tests["material"]])),
    ]


def warnings_on_sizes(tests: pd.DataFrame) -> list[str]:
    warnings = {
        "size_disagrees": "The diameter in the test is another size than the inventory's, for {}. "
        "A wrong size gives a wrong C: correct one of the two.",
        "bore_unknown": "The bore of {} is not known, so C holds for the stated size. Where that "
        "is an outside diameter, as polyethylene's is, the C of the wall is 20 to 70% higher. "
        "Give the bore, or the outside_diameter with the sdr or the wall.",
        "outside_assumed": "The size of {} was taken as the outside diameter, as metric "
        "polyethylene is sold. If it is a nominal size, give the outside_diameter or the bore.",
    }
    return [
        warning.format(some_of(ids))
        for flag, warning in warnings.items()
        if len(ids := tests.loc[tests[flag], "pipe_id"].unique())
    ]


def count_assumptions(readings: Readings) -> Counter[str]:
    """Return the number of readings that each note is about."""
    counts: Counter[str] = Counter()
    rows = readings.rows
    measured = rows.ok & ~readings.is_result
    differential = ~np.isnan(readings.loss["pressure_drop_pa"])
    for where, note in (
        (np.isnan(rows["temperature_c"]), "15 °C was assumed for {} with no temperature."),
        (
            differential,
            "pressure_drop was read as a differential, with the height already cancelled, in {}. "
            "If it is the difference of two gauges, add their elevations.",
        ),
        (
            readings.given_flow.measured == rows["net_flow_m3s"],
            "The net flow was taken as the flow in the tested main, in {}.",
        ),
        (
            forms.uses_grades(rows),
            "The two heads were read as hydraulic grades above one datum in {}. If they are "
            "pressure heads, map them to pressure_up and pressure_down.",
        ),
        (readings.duplicate, "Duplicates of timestamped rows in an earlier file count once: {}."),
        (
            readings.given_flow.pumper_outlet,
            "A pumper outlet (4 in or more) was flowed in {}. Its outlet_coefficient must include "
            "the further factor for such outlets.",
        ),
    ):
        counts[note] = int(np.count_nonzero(where & measured))
    return counts


def _on_bores(tests: pd.DataFrame, pipes: pd.DataFrame) -> Iterator[str]:
    if len(ids := tests.loc[tests["bore_worked_out"], "pipe_id"].unique()):
        yield (
            f"The coefficients of {some_of(ids)} hold for the bore: the outside diameter less the "
            "two walls."
        )
    if count := int(pipes["bore_unknown"].sum()):
        yield (
            f"The inventory gives no bore for {count_of(count, 'main')} of polyethylene, or listed "
            "by outside diameter. Add the sdr, the wall or the bore."
        )


def _wrong_units(tables: Sequence[Table]) -> Iterator[str]:
    for table in tables:
        for header in table.headers_of("length_m")[: table.kind == "pipes"]:
            if table.frame["length_m"].dropna().quantile(0.9) < 1:
                yield (
                    f"{table.file}: nearly every '{header.text}' is under 1 m. Check its unit. If "
                    'a point marks thousands, set decimal_mark = "," in calib.toml.'
                )
        for header in [header for key in SIZES for header in table.headers_of(key)][:1]:
            sizes = table.frame[header.key].dropna()
            if header.unit == "mm" and len(sizes) and sizes.median() < 0.02:
                doubt = "inches"
            elif header.unit == "in" and len(sizes) and sizes.median() > 2.5:
                doubt = "millimetres"
            else:
                continue
            yield f"{table.file}: check the unit of '{header.text}'. Its sizes look like {doubt}."


def _future_tests(tests: pd.DataFrame) -> Iterator[str]:
    if tests["date"].max() > pd.Timestamp.now() + pd.Timedelta(days=1):
        newest = tests.loc[tests["date"].idxmax()]
        yield (
            f"{newest['file']}, row {newest['row']}: the test is dated {newest['date']:%Y-%m-%d}, "
            "in the future. Check it: ages are counted to the newest test."
        )


def _lined_that_year(tests: pd.DataFrame) -> Iterator[str]:
    if len(ids := tests.loc[tests["lined_that_year"], "pipe_id"].unique()):
        yield (
            f"A test in the year of a lining is taken to be after it, on {some_of(ids)}. "
            "If it came before, give the lined_date."
        )


def _strangers(tests: pd.DataFrame, pipes: pd.DataFrame) -> Iterator[str]:
    if pipes.empty:
        return
    covered = covered_ids(tests["covers"], tests["pipe_id"])
    for ids, what in ((tests["pipe_id"], "tested pipe"), (covered, "covered pipe")):
        if len(absent := ids[positions_of(ids, pipes["pipe_id"]) < 0].unique()):
            yield f"The inventory lacks {count_of(len(absent), what)}: {some_of(absent)}."


def _unknown_materials(materials: pd.Series) -> Iterator[str]:
    if odd := [name for name in materials.unique() if name not in (*MATERIALS, UNKNOWN)]:
        near = [(name, nearest(name, MATERIALS, cutoff=0.8)) for name in odd]
        names = [f"{name} (did you mean {ours}?)" if ours else name for name, ours in near]
        yield (
            f"These materials are not known, so each is a cohort of its own: {some_of(names)}. "
            "[materials] in calib.toml gives one another name."
        )
