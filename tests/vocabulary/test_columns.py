"""docs/inputs.md says what the definitions say. On a failure, paste in the printed table."""

from pathlib import Path

import pytest

from calib.ingest import limits
from calib.reference.handbook import table
from calib.reference.materials import MATERIALS
from calib.settings import Settings
from calib.vocabulary import columns
from calib.vocabulary.units import UNITS

PAGE = Path(__file__).parents[2] / "docs" / "inputs.md"
DEFAULT_UNITS = {"pressure": "psi", "length": "m", "temperature": "c", "flow": "lps"}


def line(column):
    unit = DEFAULT_UNITS.get(column.holds)
    default = ""
    if column.default:
        default = f" Default: {column.default / columns.in_si(1, column, unit):g} {unit or ''}"
        default = default.rstrip().replace("15 c", "15 °C") + "."
    name = f"{column.name}_*" if column.has_unit else column.name
    others = ", ".join((column.aliases.split() + column.guesses.split())[:4])
    return (
        f"| `{name}` | {column.holds.replace('_', ' or ')} | {column.meaning}{default} | {others} |"
    )


@pytest.mark.parametrize("group", ["PIPE_COLUMNS", "READING_COLUMNS", "INSTRUMENT_COLUMNS"])
def test_the_manual_lists_the_columns(group):
    lines = "\n".join(map(line, getattr(columns, group)))
    print(lines)
    assert f"---|\n{lines}\n\n" in PAGE.read_text(encoding="utf-8")


def test_the_manual_lists_every_name_and_limit():
    page = PAGE.read_text(encoding="utf-8")
    names = [
        *Settings.model_fields,
        *MATERIALS,
        *(row["fitting"] for row in table("fittings")),
        *(" ".join(units) for units in UNITS.values()),
    ]
    assert [name for name in names if f"`{name}`" not in page] == []
    for limit in (limits.ROWS, limits.COLUMNS, limits.CELLS, limits.SHEET_CELLS):
        assert f" {limit:,} " in page
    for limit in (limits.FILE_BYTES, limits.UNPACKED_BYTES, limits.LINE_BYTES):
        assert f" {limit // limits.MB} MB " in page
