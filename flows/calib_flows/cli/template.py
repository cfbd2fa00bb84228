"""`calib template`: write a field sheet."""

from pathlib import Path
from typing import Annotated

import typer

from calib_flows.terminal import say


def template(
    file: Annotated[Path, typer.Argument(help="The sheet to write: FILE.xlsx or FILE.csv.")],
    units: Annotated[
        str | None, typer.Option(metavar="si|us", help="Default: that of calib.toml, or si.")
    ] = None,
) -> None:
    """Write a field sheet, with example rows that run as they are."""
    from calib.ingest.template import write_template
    from calib.settings import command_settings

    write_template(file, command_settings(None, units).units or "si")
    name = f'"{file}"' if " " in str(file) else file
    say(f"Wrote {file}. Replace its example rows with your own, then:")
    say(f"  calib check {name}\n  calib run {name}")
