"""`calib check`: validate, and write nothing."""

import typer

from calib_flows.cli.run import Config, Pipes, Tests
from calib_flows.terminal import say


def check(tests: Tests, pipes: Pipes = None, config: Config = None) -> None:
    """Show how each header is understood, and every fault. Writes nothing."""
    from calib.ingest.sources import find_files
    from calib.settings import command_settings

    settings = command_settings(config)
    files = find_files(tests)
    inventories = find_files([pipes] if pipes else [])

    from calib.ingest.read import read_tables
    from calib.validate.describe import describe
    from calib.validate.run import refuse_if_unfit, validate

    tables = [table for file in files for table in read_tables(file, "tests", settings)]
    tables += [table for file in inventories for table in read_tables(file, "pipes", settings)]
    checked = validate(tables, settings)
    say(describe(tables, checked))
    if len(checked.rejected):
        raise typer.Exit(1)
    refuse_if_unfit(checked, settings)
