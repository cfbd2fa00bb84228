"""What `calib check` prints: how each header was understood, and the faults grouped by rule."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from calib.ingest.headers import SPLIT, Header
from calib.ingest.table import Table
from calib.validate.run import Checked, distinct_tables
from calib.vocabulary.columns import COLUMNS
from calib.vocabulary.phrases import count_of, printable

ROWS_SHOWN = 8
FAULTS_SHOWN = 20  # of one rule


def describe(tables: Sequence[Table], checked: Checked) -> str:
    rejected = sum(count.rejected for count in checked.row_counts)
    accepted = [
        f"{count_of(len(checked.readings), 'reading')} in {count_of(len(checked.tests), 'test')}"
    ]
    if checked.in_network:
        through_model = f"{count_of(checked.in_network, 'reading')} of hydrant tests and loggers"
        accepted = [*accepted[: len(checked.tests)], through_model]
    parts = [
        ["Warnings, which may change the answer", *(f"  {w}" for w in checked.warnings)]
        * bool(checked.warnings),
        _tables(distinct_tables(tables)[0]),
        *(
            _rule(str(rule), faults)
            for rule, faults in checked.rejected.groupby("rule", sort=False)
        ),
        _notes(checked),
        [
            f"Accepted: {', '.join(accepted)}, and {count_of(len(checked.pipes), 'pipe')} "
            f"of an inventory. Rejected: {count_of(rejected, 'row')}."
        ],
    ]
    return "\n\n".join(filter(None, ("\n".join(map(printable, lines)) for lines in parts)))


def _tables(tables: list[Table]) -> Iterator[str]:
    shown: dict[tuple[Header, ...], str] = {}
    for table in tables:
        title = f"{table.file}: {count_of(len(table.frame), 'row')} of {table.kind}"
        alike = shown.setdefault(tuple(table.headers), table.file)
        if alike != table.file:
            yield f"{title}, with the headers of {alike}"
            continue
        yield title
        yield from (f"  {line}" for line in table.layout[:ROWS_SHOWN])
        if len(table.layout) > ROWS_SHOWN:
            yield f"  And {count_of(len(table.layout) - ROWS_SHOWN, 'more block')}."
        width = min(max(len(header.text) for header in table.headers), 40)
        yield from (f"  {h.text[:80]:{width}}  {_meaning(h)}" for h in table.headers)


def _meaning(header: Header) -> str:
    if header.key in COLUMNS:
        return f"-> {header.column.name}" + (f" ({header.unit})" if header.unit else "")
    if header.key:
        return f"-> {header.key.removeprefix(SPLIT)}, which splits the cohorts"
    return f"   ignored: {header.remark}" if header.remark else "   ignored"


def _rule(rule: str, faults: pd.DataFrame) -> Iterator[str]:
    yield f"{rule}: {count_of(len(faults.drop_duplicates(['file', 'row'])), 'row')}"
    kinds = faults.groupby(["file", "column", "message"], sort=False)
    for _, ((file, column, message), alike) in zip(range(FAULTS_SHOWN), kinds, strict=False):
        rows = [
            f"{row} ({value[:40]})" if value else str(row)
            for row, value in alike[["row", "value"]].head(ROWS_SHOWN).to_numpy()
        ]
        more = f" and {len(alike) - ROWS_SHOWN:,} more" if len(alike) > ROWS_SHOWN else ""
        where = ", ".join(filter(None, [file, column, "rows" if len(rows) > 1 else "row"]))
        yield f"  {where} {', '.join(rows)}{more}"
        yield f"    {message}"
    if len(kinds) > FAULTS_SHOWN:
        yield f"  and {len(kinds) - FAULTS_SHOWN:,} more like these"


def _notes(checked: Checked) -> list[str]:
    # These stand beside their headers already.
    shown = re.compile(r"is ignored\. Did you mean|: columns? not used: ")
    notes = [note for note in checked.notes if not shown.search(note)]
    unusual = checked.readings[checked.readings["unusual_value"]]
    if len(unusual):
        notes.append(
            f"Accepted with a value far from ordinary practice: {count_of(len(unusual), 'row')}, "
            f"the first in {unusual['file'].iloc[0]}, row {unusual['row'].iloc[0]}."
        )
    return ["Notes", *(f"  {note}" for note in notes)] if notes else []
