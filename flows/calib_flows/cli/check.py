"""`calib check`: validate, and write nothing."""

import typer

from calib_flows.cli.run import Config, Model, Pipes, Tests
from calib_flows.terminal import say


def check(tests: Tests, pipes: Pipes = None, model: Model = None, config: Config = None) -> None:
    """Show how each table is understood, and every fault. Writes nothing."""
    from calib.ingest.sources import find_files
    from calib.settings import command_settings

    settings = command_settings(config)
    files = find_files(tests)
    inventories = find_files([pipes] if pipes else [])

    from calib.ingest.read import read_tables
    from calib.validate.describe import describe
    from calib.validate.hydrants import as_named, validate_hydrants
    from calib.validate.run import NEED_A_MODEL, distinct_tables, refuse_if_unfit, validate

    tables = [table for file in files for table in read_tables(file, "tests", settings)]
    tables += [table for file in inventories for table in read_tables(file, "pipes", settings)]
    if model:
        from calib import pipeline

        checked, _ = pipeline.check_rows(tables, settings, pipeline.Plan(model=model))
    else:
        checked = validate(tables, settings)
        if sheets := [table for table in distinct_tables(tables)[0] if table.kind == "hydrants"]:
            checked = checked.beside(validate_hydrants(sheets, as_named(sheets), settings))
    say(describe(tables, checked))
    unchecked = not model and any(table.kind in NEED_A_MODEL for table in tables)
    if unchecked:
        say("To check nodes, links and logger records against your model, add --model MODEL.inp.")
    if any(count.rejected for count in checked.row_counts):
        raise typer.Exit(1)
    if not unchecked:
        refuse_if_unfit(checked, settings)
