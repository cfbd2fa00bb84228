from pathlib import Path

from calib.store.tables import read_csv
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import COLUMNS, TABLES, lookup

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


def test_each_column_holds_the_kind_of_value_that_it_is_defined_to(sample_run):
    kinds = {"text": "O", "number": "f", "count": "i", "date": "M", "bool": "b"}
    for name in TABLES.keys() - {"changes"}:
        for column, values in getattr(sample_run.calibration, name).items():
            assert values.dtype.kind == kinds[lookup(column).kind], column
