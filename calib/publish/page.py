"""The shell of the report: one HTML file that needs no network and runs no script.

All text is escaped.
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


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def write_page(template: str, path: Path, **values: object) -> None:
    """Fill `template` and write it to `path`."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": _base64, "of": count_of, "number": number}
    html = environment.get_template(template).render(version=calib.__version__, **values)
    path.write_text(html, encoding="utf-8", errors="backslashreplace", newline="\n")
