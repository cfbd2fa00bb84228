from pathlib import Path

import pytest

from calib.store.tables import read_csv
from calib.validate.pinned import failures
from calib.validate.published import published_schema
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import COLUMNS, TABLES

DOCS = Path(__file__).parents[2] / "docs" / "outputs.md"


def rows_under(heading):
    section = DOCS.read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [line for line in section.splitlines() if line.startswith("| `")]


def test_the_docs_explain_each_column_and_flag_as_the_workbook_does():
    assert rows_under("Columns") == [f"| `{name}` | {c.meaning} |" for name, c in COLUMNS.items()]
    assert rows_under("Flags") == [f"| `{name}` | {meaning} |" for name, meaning in FLAGS.items()]


def test_the_docs_list_the_columns_that_a_run_writes(publish, calibrate, one_test):
    folder = publish(calibrate(one_test)).folder
    written = {name: list(read_csv(folder / f"{name}.csv")) for name in TABLES}
    assert rows_under("Tables") == [
        f"| `{name}` | {TABLES[name]} | `{' '.join(columns)}` |"
        for name, columns in written.items()
    ]
    assert {column for columns in written.values() for column in columns} == set(COLUMNS)


@pytest.mark.parametrize("name", TABLES)
def test_each_table_that_is_written_satisfies_its_schema(sample_run, town_run, name):
    for run in (sample_run, town_run):
        schema = published_schema(name, run.calibration.units)
        assert failures(schema, read_csv(run.folder / f"{name}.csv")) == []


def test_a_schema_finds_a_value_outside_its_interval_and_an_unknown_flag(sample_run):
    pipes = sample_run.calibration.pipes.copy()
    pipes.loc[3, "c_low"], pipes.loc[5, "flags"] = 999.0, "suspect;typo"
    found = {
        c.name: list(rows.nonzero()[0]) for _, c, rows in failures(published_schema("pipes"), pipes)
    }
    assert found == {"c_within_its_interval": [3], "known_flags": [5]}
