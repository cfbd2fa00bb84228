"""The `calib` command."""

import sys

import typer

from calib.errors import CalibError

app = typer.Typer(
    help="Calibrate the roughness of water mains from field tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def main() -> None:
    try:
        app()
    except CalibError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
