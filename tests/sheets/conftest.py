"""Sheets as crews keep them, with a planted C. The arithmetic is the US handbooks'."""

import csv
import io
import math

import openpyxl
import pytest

import calib


class Crew:
    """Writes down the readings of an 8 in main, 1,200 ft long, unless told otherwise."""

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def feet(gpm, c=100, inches=8, length=1200):
        return round(10.44 * length * (gpm / c) ** 1.85 / inches**4.8655, 2)

    def psi(self, gpm, c=100, **pipe):
        return round(self.feet(gpm, c, **pipe) / 2.31, 2)

    @staticmethod
    def gpm(pitot, outlet=2.5, coefficient=0.9):
        return 29.84 * coefficient * outlet**2 * math.sqrt(pitot)

    def csv(self, *rows, name="tests.csv", delimiter=","):
        """Each row is a list, or a line with | between its cells."""
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(map(_cells, rows))
        (self.folder / name).write_text(text.getvalue(), encoding="utf-8", newline="")
        return self.folder / name

    def xlsx(self, *rows, change=lambda sheet: None, name="tests.xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([_stored(cell) for cell in _cells(row)])
        change(book.active)
        book.save(self.folder / name)
        return self.folder / name

    def run(self, *rows, pipes=None, **settings):
        path = rows[0] if len(rows) == 1 else self.csv(*rows)
        inventory = pipes and self.csv(*pipes, name="mains.csv")
        return calib.calibrate(path, inventory, settings=settings)

    def c(self, *rows, **options):
        """Return each pipe's C, having seen that no row was faulty and no column suspect."""
        result = self.run(*rows, **options)
        assert "unused_column" not in ";".join(result.tests["flags"]), result.notes
        return dict(zip(result.tests["pipe_id"], result.tests["c"], strict=True))


def _cells(row):
    return row.split("|") if isinstance(row, str) else row


def _stored(cell):
    try:
        return float(cell)
    except (TypeError, ValueError):
        return cell or None


@pytest.fixture
def crew(tmp_path):
    return Crew(tmp_path)
