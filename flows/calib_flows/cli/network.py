"""`calib network`."""

from pathlib import Path
from typing import Annotated

import typer

from calib_flows.cli.run import Config


def network(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="It is never changed.")],
    hydrant_tests: Annotated[Path, typer.Argument(help="A sheet of tests, or a folder of them.")],
    pipes: Annotated[
        Path,
        typer.Option(metavar="FILE", help="Each pipe's group, or its material and install year."),
    ],
    config: Config = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path(
        "reports/network"
    ),
    direct: Annotated[
        bool, typer.Option("--direct", help="Run the same steps without Prefect.")
    ] = False,
) -> None:
    """Calibrate an EPANET model's pipe groups from hydrant flow tests."""
    from calib import pipeline
    from calib.publish.network import check_out
    from calib_flows import steps
    from calib_flows.job import Job
    from calib_flows.serving.prefect_setup import prefect_server
    from calib_flows.terminal import say

    job = Job([hydrant_tests], pipes, config, out, model=model)
    settings = job.settings()
    check_out(out, [model, hydrant_tests, pipes])
    if direct:
        say(steps.perform_by_group(job, steps.direct_step))
        return
    plan = pipeline.Plan(model=model, by_group=True)
    # Refuse now, not after the server's start.
    pipeline.validate_rows(pipeline.read_inputs(job.tests, pipes, settings, plan), settings, plan)
    with prefect_server():
        from calib_flows.network import calibrate

        calibrate(model, hydrant_tests, pipes, config, out)
