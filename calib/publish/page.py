"""The shell of a report: one HTML file that needs no network and runs no script.

A template extends `page.html` and imports `parts.html`. All text is escaped.
"""

import base64
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import calib
from calib.vocabulary.phrases import count_of, number


@dataclass(frozen=True)
class Table:
    """Cells as they are shown. The columns named in `numbers` are aligned right."""

    cells: pd.DataFrame
    numbers: tuple[str, ...] = ()
    note: str = ""


def interval(value: float, low: float, high: float) -> str:
    """Return a C with its interval, which may be open above.

    >>> interval(101.2, 95.4, 108.9), interval(140, 88, float("nan"))
    ('101 (95 to 109)', '140 (88 or more)')
    """
    if pd.isna(low):
        return number(value)
    ends = f"{number(low)} or more" if pd.isna(high) else f"{number(low)} to {number(high)}"
    return f"{number(value)} ({ends})"


def write_page(template: str, path: Path, **values: object) -> None:
    """Fill `template` and write it to `path`."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "of": count_of}
    html = environment.get_template(template).render(version=calib.__version__, **values)
    path.write_text(html, encoding="utf-8", errors="backslashreplace", newline="\n")
