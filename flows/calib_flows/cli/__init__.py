"""The `calib` command. Each module is a family of commands, and imports its work when called."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from calib import __version__
from calib.errors import CalibError
from calib_flows.cli import check, design, diff, epanet, network, run, template
from calib_flows.terminal import say, tolerate_any_encoding

app = typer.Typer(
    help="Calibrate the roughness of water mains from field tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(check.check)
app.command()(template.template)
app.command()(run.serve)
app.command()(diff.diff)
app.command()(epanet.epanet)
app.command()(network.network)
app.command()(design.pipe)
app.command()(design.size)
app.command()(design.plan)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"calib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Take the options that come before any command."""


def main() -> None:
    tolerate_any_encoding()
    # The libraries make a million objects that stay. To search them for garbage is time lost.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="calib")
    except CalibError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
