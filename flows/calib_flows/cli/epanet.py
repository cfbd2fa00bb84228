"""`calib epanet`."""

from pathlib import Path
from typing import Annotated

import typer

from calib.errors import DataError, SettingsError
from calib_flows.terminal import say


def epanet(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="It is never changed.")],
    out: Annotated[Path, typer.Option(metavar="NEW.inp", help="The new model.")],
    run: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The run to take values from.")
    ] = Path("reports/latest"),
    include_reference: Annotated[
        bool, typer.Option("--include-reference", help="Also write mere handbook values.")
    ] = False,
    include_suspect: Annotated[
        bool,
        typer.Option(
            "--include-suspect", help="Write a suspect pipe's own value, not its cohort's."
        ),
    ] = False,
) -> None:
    """Write a run's roughness values into a copy of an EPANET model."""
    from calib.epanet.inp import read_model
    from calib.publish.model import describe_export, plan_export, write_export
    from calib.store.calibration import back_to_si
    from calib.store.runs import load_run
    from calib.store.staging import refuse_to_overwrite

    if out.is_dir():
        raise SettingsError(f"--out must name a file, such as {out / 'calibrated.inp'}.")
    refuse_to_overwrite(out, [model])
    stored = load_run(run)
    pipes = back_to_si(stored.pipes)
    source = read_model(model, pipes["pipe_id"].tolist())
    entries = plan_export(
        source,
        pipes,
        include_reference,
        include_suspect=include_suspect,
        tests=stored.tests,
        curves=stored.curves,
    )
    say(describe_export(source, entries))
    if not source.pipes.keys() & set(pipes["pipe_id"]):
        raise DataError(
            f"No pipe id of {model} is in the run, so nothing was written. "
            "Give the pipes table the model's ids as its pipe_id."
        )
    listing = write_export(source, entries, out)
    say(f"Wrote {out}. Every pipe is listed in {listing}.")
