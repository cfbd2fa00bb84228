"""Tables as they were read become accepted tests, readings and pipes, and rejected rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from calib.errors import DataError, SettingsError
from calib.ingest.headers import SPLIT
from calib.ingest.read import fingerprint, table_of_defaults
from calib.ingest.table import Table
from calib.settings import Settings
from calib.validate import cleaning, facts
from calib.validate.inventory import Inventory
from calib.validate.notes import count_assumptions, notes_on_rows, warnings_on_sizes
from calib.validate.readings import Readings
from calib.validate.rows import Rows
from calib.vocabulary.columns import TableKind
from calib.vocabulary.geometry import Geometry
from calib.vocabulary.phrases import count_of, printable
from calib.vocabulary.spelling import nearest
from calib.vocabulary.units import UnitSystem

if TYPE_CHECKING:
    from calib.validate.loggers import Records

_SEE_CHECK = "\n`calib check` shows every kind of fault, and how each header was understood."
NEED_A_MODEL = {"hydrants": "hydrant tests", "loggers": "logger records"}


class RowCount(NamedTuple):
    file: str
    kind: TableKind
    rows: int
    rejected: int


@dataclass(frozen=True)
class Checked:
    """What validation accepted, in SI, and what it did not.

    `readings.test` is a position in `tests`. `notes` are sentences for the summary and the report.
    """

    tests: pd.DataFrame
    readings: pd.DataFrame
    pipes: pd.DataFrame
    rejected: pd.DataFrame
    notes: list[str]
    row_counts: list[RowCount]
    system: UnitSystem
    warnings: list[str] = field(default_factory=list)  # notes that may change the answer
    in_network: int = 0  # accepted readings of hydrant tests and loggers
    geometry: Geometry | None = None

    def beside(self, *others: "Checked | Records") -> "Checked":
        """Return the same, with the account of the hydrant tests and logger records added."""
        parts = [self, *others]
        return replace(
            self,
            rejected=pd.concat([part.rejected for part in parts], ignore_index=True),
            notes=[note for part in parts for note in part.notes],
            warnings=[warning for part in parts for warning in part.warnings],
            row_counts=[count for part in parts for count in part.row_counts],
            in_network=sum(len(part.readings) for part in others),
        )


@dataclass(frozen=True)
class Batch:
    """What the rules made of some tables of tests, which share no test with any others."""

    tests: pd.DataFrame
    readings: pd.DataFrame
    rejected: pd.DataFrame
    stated: pd.DataFrame  # what the tests say of their pipes
    assumed: Counter[str]
    row_counts: list[RowCount]


def validate(
    tables: Sequence[Table], settings: Settings, sizes: pd.DataFrame | None = None
) -> Checked:
    """Apply every rule to the isolated tests and the inventory, to which a model adds `sizes`.

    A bad row is rejected, and the others go on.
    """
    tables, notes = distinct_tables(tables)
    inventory = Inventory([table for table in tables if table.kind == "pipes"], settings, sizes)
    batch = check_batch([table for table in tables if table.kind == "tests"], inventory, settings)
    return check_whole(batch, inventory, tables, notes)


def check_batch(tables: Sequence[Table], inventory: Inventory, settings: Settings) -> Batch:
    checked = Readings(tables, inventory, Rows([table_of_defaults(settings)]), settings)
    return Batch(
        *checked.frames(),
        rejected=checked.rows.rejected(),
        stated=checked.stated(),
        assumed=count_assumptions(checked),
        row_counts=row_counts(checked.rows),
    )


def check_whole(
    batch: Batch, inventory: Inventory, tables: Sequence[Table], notes: list[str]
) -> Checked:
    """Apply the rules that need all the tests at once."""
    settings = inventory.settings
    _require_split_columns(tables, settings)
    defaults = Rows([table_of_defaults(settings)])
    pipes = inventory.pipes(batch.stated if batch.row_counts else None, defaults)
    if settings.split_by:
        facts.unify_splits(pipes, batch.tests)
    of_cleanings = cleaning.settle(batch.tests, pipes)
    return Checked(
        tests=batch.tests,
        readings=batch.readings,
        pipes=pipes,
        rejected=pd.concat([batch.rejected, inventory.rows.rejected()], ignore_index=True),
        notes=notes + inventory.notes + notes_on_rows(batch.assumed, tables, batch.tests, pipes),
        row_counts=batch.row_counts + row_counts(inventory.rows),
        system=unit_system(tables, settings),
        warnings=[
            *(warning for table in tables for warning in table.warnings),
            *warnings_on_sizes(batch.tests),
            *of_cleanings,
        ],
        geometry=inventory.geometry(),
    )


def unit_system(tables: Sequence[Table], settings: Settings) -> UnitSystem:
    """Return the system of the inventory's diameters, else of the tests', else of [defaults]."""
    ranked = [*sorted(tables, key=lambda table: table.kind != "pipes"), table_of_defaults(settings)]
    return next(filter(None, (table.system for table in ranked)), "si")


def distinct_tables(tables: Sequence[Table]) -> tuple[list[Table], list[str]]:
    """Return the tables that count, each under a name of its own, and the notes on them all."""
    tables = _named_apart(tables)
    sizes = Counter((table.kind, len(table.frame)) for table in tables)
    asked = next((table for table in tables if table.kind == "pipes" and not table.found), None)
    kept: dict[object, Table] = {}
    notes = []
    for position, table in enumerate(tables):
        content = fingerprint(table) if sizes[table.kind, len(table.frame)] > 1 else position
        if table.kind == "other":
            notes += table.notes
        elif content in kept:
            if table.kind != "pipes":
                notes.append(
                    f"{table.file} was given twice (as {kept[content].file} too). It counts once."
                )
        elif table.found and asked:
            if table.sha256 != asked.sha256:
                notes.append(
                    f"{table.file} lists pipes, and is not used: the inventory is {asked.file}."
                )
        else:
            kept[content] = table
            notes += [f"{table.file} was read as the inventory."] * table.found
            notes += table.notes
    return list(kept.values()), notes


def _named_apart(tables: Sequence[Table]) -> list[Table]:
    """Tell 2023/tests.csv from 2024/tests.csv."""
    sources = Counter(file for file, _ in {(table.file, table.sha256) for table in tables})
    names: dict[str, str] = {}
    renamed: list[Table] = []
    for table in tables:
        name = table.file
        if sources[name] > 1 and table.path and table.path.parent.name:
            name = f"{table.path.parent.name}/{name}"
        if names.setdefault(name, table.sha256) != table.sha256:
            name = f"{name} ({len(renamed) + 1})"
        renamed.append(replace(table, file=name))
    return renamed


def _require_split_columns(tables: Sequence[Table], settings: Settings) -> None:
    for name in settings.split_by:
        if tables and not any(SPLIT + name in table.frame for table in tables):
            headers = {h.text.lower(): h.text for table in tables for h in table.headers}
            near = headers.get(nearest(name, headers, cutoff=0) or "")
            raise SettingsError(
                f"cohort_by names '{name}', but no table has that column. Did you mean {near}?"
            )


def row_counts(rows: Rows) -> list[RowCount]:
    rejected = np.bincount(rows.table[~rows.ok], minlength=len(rows.tables))
    return [
        RowCount(table.file, table.kind, len(table.frame), int(count))
        for table, count in zip(rows.tables, rejected, strict=True)
    ]


def refuse_without_model(tables: Sequence[Table]) -> None:
    for table in tables:
        if table.kind in NEED_A_MODEL:
            raise DataError(
                f"{table.file} holds {NEED_A_MODEL[table.kind]}, which show what many mains do "
                "together. They need your EPANET model: add --model MODEL.inp."
            )


def refuse_if_unfit(checked: Checked, settings: Settings, strict: bool = False) -> None:
    """Raise DataError if too much was rejected for a run to go on."""
    rejected = checked.rejected
    if all(count.kind == "pipes" for count in checked.row_counts):
        files = ", ".join(count.file for count in checked.row_counts) or "the input"
        raise DataError(
            f"There are no tests in {files}. A table of tests has columns for a flow (such as "
            "flow_lps) and a loss (such as head_loss_m): rename yours, or map them under [columns] "
            "in calib.toml. An inventory goes under --pipes."
            + "".join(f"\n{note}" for note in checked.notes if "was passed over" in note)
        )
    see = _SEE_CHECK
    if checked.tests.empty and not checked.in_network:
        raise DataError(f"No test is usable: every row was rejected.{_main_faults(rejected)}{see}")
    for count in checked.row_counts:
        if count.rejected * 100 > settings.max_rejected_pct * count.rows:
            raise DataError(
                f"{count.file}: {count.rejected:,} of its {count_of(count.rows, 'row')} were "
                f"rejected, which is over max_rejected_pct = {settings.max_rejected_pct:g}."
                + _main_faults(rejected[rejected["file"] == count.file])
                + see
            )
    if strict and any(count.rejected for count in checked.row_counts):
        total = count_of(sum(count.rejected for count in checked.row_counts), "row")
        raise DataError(f"{total} rejected, and --strict allows none.{_main_faults(rejected)}{see}")


def _main_faults(rejected: pd.DataFrame, shown: int = 5) -> str:
    kinds = rejected.groupby(["file", "column", "message"], sort=False, as_index=False).agg(
        row=("row", "first"), value=("value", "first"), rows=("row", "size")
    )
    lines = []
    for kind in kinds.nlargest(shown, "rows").to_dict("records"):
        more = f" and {kind['rows'] - 1:,} more" if kind["rows"] > 1 else ""
        cell = f", {kind['column']}" * bool(kind["column"])
        cell += f" = {kind['value'][:40]!r}" * bool(kind["value"])
        lines.append(f"  {kind['file']}, row {kind['row']}{more}{cell}: {kind['message']}")
    return "".join(f"\n{printable(line)}" for line in lines)
