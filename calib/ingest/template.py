"""A field sheet to fill in, with invented example rows that run as they are."""

import csv
import datetime as dt
import io
import re
from pathlib import Path
from typing import Any

import xlsxwriter

from calib.errors import SettingsError
from calib.reference.handbook import table
from calib.reference.materials import MATERIALS
from calib.vocabulary.columns import column_named
from calib.vocabulary.units import UnitSystem

ADVICE = (
    "One row for each reading. Replace the example rows, which are invented, with your own.",
    "All of the flow must pass between the gauges: the far valve shut, no take-offs. "
    "A main fed from both ends reads about twice its true C.",
    "Take a static reading at zero flow, then several flows. "
    "Give the flow by meter or by pitot, and the loss by two gauges or as a head loss.",
    "A header carries its unit. To use another unit, change the header.",
)

_UNITS = {
    "si": {"size": "mm", "length": "m", "flow": "lps", "pressure": "kpa", "heat": "c"},
    "us": {"size": "in", "length": "ft", "flow": "gpm", "pressure": "psi", "heat": "f"},
}
_PIPE_HEADERS = "pipe_id,material,lining,diameter_{size},install_year,lined_year"
_TEST_HEADERS = (
    "pipe_id,test_id,date,length_{length},temperature_{heat},flow_{flow},pitot_{pressure},"
    "outlet_diameter_{size},outlet_coefficient,pressure_up_{pressure},pressure_down_{pressure},"
    "elevation_up_{length},elevation_down_{length},head_loss_{length},fittings,isolated"
)
_PIPES = {
    "si": """\
EXAMPLE-1,cast iron,none,200,1958,
EXAMPLE-2,ductile iron,cement mortar,150,1992,
EXAMPLE-3,concrete,none,600,1979,""",
    "us": """\
EXAMPLE-1,cast iron,none,8,1958,
EXAMPLE-2,ductile iron,cement mortar,6,1992,
EXAMPLE-3,concrete,none,24,1979,""",
}
_TESTS = {
    "si": """\
EXAMPLE-1,1,2025-05-13,365,12,,0,63.5,0.9,496,514,,,,,yes
EXAMPLE-1,1,2025-05-13,365,12,,70,63.5,0.9,492,461,,,,,yes
EXAMPLE-1,1,2025-05-13,365,12,,140,63.5,0.9,489,414,,,,,yes
EXAMPLE-1,1,2025-05-13,365,12,,275,63.5,0.9,483,327,,,,,yes
EXAMPLE-2,2,2025-05-14,450,12,0,,,,448,429,102.4,104.3,,gate_valve:2,yes
EXAMPLE-2,2,2025-05-14,450,12,25,,,,440,356,102.4,104.3,,gate_valve:2,yes
EXAMPLE-2,2,2025-05-14,450,12,40,,,,428,254,102.4,104.3,,gate_valve:2,yes
EXAMPLE-3,3,2025-05-20,1800,13,300,,,,,,,,2.61,,yes
EXAMPLE-3,3,2025-05-20,1800,13,450,,,,,,,,5.55,,yes""",
    "us": """\
EXAMPLE-1,1,2025-05-13,1200,54,,0,2.5,0.9,72,74.5,,,,,yes
EXAMPLE-1,1,2025-05-13,1200,54,,10,2.5,0.9,71.5,67.5,,,,,yes
EXAMPLE-1,1,2025-05-13,1200,54,,20,2.5,0.9,71,61,,,,,yes
EXAMPLE-1,1,2025-05-13,1200,54,,40,2.5,0.9,70,49,,,,,yes
EXAMPLE-2,2,2025-05-14,1500,54,0,,,,65,62.3,336,342.2,,gate_valve:2,yes
EXAMPLE-2,2,2025-05-14,1500,54,400,,,,64,52.1,336,342.2,,gate_valve:2,yes
EXAMPLE-2,2,2025-05-14,1500,54,650,,,,62,36.9,336,342.2,,gate_valve:2,yes
EXAMPLE-3,3,2025-05-20,6000,55,4800,,,,,,,,8.2,,yes
EXAMPLE-3,3,2025-05-20,6000,55,7200,,,,,,,,17.4,,yes""",
}
_LAST_ROW = 5000  # that has a drop-down

Sheet = list[list[str]]


def write_template(path: Path, system: UnitSystem) -> None:
    """Write a new field sheet. An existing file may hold a crew's readings, so it is refused."""
    writer = {".xlsx": _workbook, ".csv": _text}.get(path.suffix.lower())
    if writer is None:
        raise SettingsError(f"{path}: a template's name must end in .xlsx or .csv.")
    if path.exists():
        raise SettingsError(f"{path} exists already. Choose another name, or delete it first.")
    content = writer(_sheet(_TEST_HEADERS, _TESTS, system), _sheet(_PIPE_HEADERS, _PIPES, system))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise SettingsError(f"Cannot write {path}: {error.strerror}.") from None


def _sheet(headers: str, rows: dict[str, str], system: UnitSystem) -> Sheet:
    return list(csv.reader([headers.format(**_UNITS[system]), *rows[system].splitlines()]))


def _note(header: str) -> str:
    found = column_named(header)
    return found[0].meaning if found else ""


def _text(tests: Sheet, pipes: Sheet) -> bytes:
    """Return one table, with each pipe's facts beside its readings and the notes on top."""
    facts = {row[0]: row for row in pipes}
    rows = [facts[row[0]] + row[1:] for row in tests]
    padding = [""] * (len(rows[0]) - 1)
    text = io.StringIO()
    titles = [[line, *padding] for line in ADVICE]
    csv.writer(text).writerows([*titles, list(map(_note, rows[0])), *rows])
    return text.getvalue().encode()


def _workbook(tests: Sheet, pipes: Sheet) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        _add_table(book, "Tests", tests)
        _add_table(book, "Pipes", pipes)
        _add_notes(book, [*tests[0], *pipes[0][1:]])
    return content.getvalue()


def _drop_downs(sheet: str) -> dict[str, dict[str, Any]]:
    """Return each column's choices. All but yes or no also take what the user types."""
    # Excel allows a list 255 characters.
    materials = [name.replace("_", " ") for name in MATERIALS if name not in ("glass", "plastic")]
    rare = re.compile("entrance|enlarger|radius")
    fittings = [row["fitting"] for row in table("fittings") if not rare.search(row["fitting"])]
    lists = {
        "material": materials,
        "lining": ["none", "cement mortar", "epoxy", "CIPP"],
        "outlet_coefficient": [0.9, 0.8, 0.7],
        "fittings": fittings,
        "isolated": ["yes", "no"],
        **({"pipe_id": f"=Pipes!$A$2:$A${_LAST_ROW}"} if sheet == "Tests" else {}),
    }
    return {
        header: {"validate": "list", "source": source, "show_error": header == "isolated"}
        for header, source in lists.items()
    }


def _add_table(book: xlsxwriter.Workbook, name: str, rows: Sheet) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bg_color": "#DDEBF7", "bottom": 1})
    as_text = book.add_format({"num_format": "@"})  # so that 007 stays 007
    as_day = book.add_format({"num_format": "yyyy-mm-dd"})
    formats = {"pipe_id": as_text, "test_id": as_text, "date": as_day}
    choices = _drop_downs(name)
    for position, (header, *cells) in enumerate(zip(*rows, strict=True)):
        width = max(map(len, [header, *cells])) + 3
        sheet.set_column(position, position, width, formats.get(header))
        sheet.write_string(0, position, header, heading)
        sheet.write_comment(0, position, _note(header), {"x_scale": 2})
        sheet.write_column(1, position, [_typed(header, cell) for cell in cells])
        if header in choices:
            sheet.data_validation(1, position, _LAST_ROW, position, choices[header])
    sheet.freeze_panes(1, 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _typed(header: str, cell: str) -> str | float | dt.date:
    if header == "date":
        return dt.date.fromisoformat(cell)
    return float(cell) if cell[:1].isdigit() and header != "test_id" else cell


def _add_notes(book: xlsxwriter.Workbook, headers: list[str]) -> None:
    sheet = book.add_worksheet("Notes")
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    sheet.set_column(0, 0, 24, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 90, wrapped)
    sheet.write(0, 0, "How to fill it in")
    sheet.write_column(0, 1, ADVICE)
    for row, header in enumerate(headers, start=len(ADVICE) + 1):
        sheet.write_row(row, 0, [header, _note(header)])
