"""`calib run` and `calib serve`: calibrate and publish, once or on a schedule."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

Tests = Annotated[
    list[Path], typer.Argument(help="Files of field tests and logger records, or folders of them.")
]
Pipes = Annotated[Path | None, typer.Option(metavar="FILE", help="The inventory of pipes.")]
Model = Annotated[
    Path | None,
    typer.Option(metavar="MODEL.inp", help="The EPANET model, for hydrant tests and loggers."),
]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings. Default: calib.toml, if it is here.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the runs are published.")]
Units = Annotated[
    str | None, typer.Option(metavar="si|us", help="Of the output. Default: as the diameters are.")
]
AsOf = Annotated[
    datetime | None,
    typer.Option(
        metavar="YYYY-MM-DD",
        formats=["%Y-%m-%d"],
        help="The day on which ages are counted. Default: that of the newest test.",
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse the run if any row is rejected.")]
Dask = Annotated[
    str | None,
    typer.Option(metavar="local|ADDRESS", help="Spread the files over Dask workers."),
]


def run(
    tests: Tests,
    pipes: Pipes = None,
    model: Model = None,
    config: Config = None,
    out: Out = Path("reports"),
    units: Units = None,
    as_of: AsOf = None,
    strict: Strict = False,
    direct: Annotated[
        bool, typer.Option("--direct", help="Run the same steps without Prefect.")
    ] = False,
    dask: Dask = None,
) -> None:
    """Calibrate, and publish the tables, the workbook and the report."""
    from dataclasses import asdict

    from calib.ingest.sources import find_files
    from calib_flows.job import Job

    day = as_of.date() if as_of else None
    job = Job(tests, pipes, config, out, units, day, strict, dask, model)
    job.check()
    find_files(tests)

    from calib_flows.serving.prefect_setup import prefect_server
    from calib_flows.terminal import say

    def try_reading() -> None:
        from calib_flows import steps

        steps.try_reading(job)

    if direct:
        from calib_flows import steps

        try_reading()
        say(steps.perform(job, steps.direct_step, steps.direct_submit))
        return
    with prefect_server(first=try_reading):
        from calib_flows.flow import calibrate

        calibrate(**asdict(job))


def serve(
    tests: Tests,
    cron: Annotated[
        str, typer.Option(metavar="EXPR", help='When to run, in local time: "0 6 * * *".')
    ],
    port: Annotated[
        int, typer.Option(metavar="N", min=1, max=65535, help="Of Prefect's server and UI.")
    ] = 4200,
    pipes: Pipes = None,
    model: Model = None,
    config: Config = None,
    out: Out = Path("reports"),
    units: Units = None,
    as_of: AsOf = None,
    strict: Strict = False,
    dask: Dask = None,
) -> None:
    """Calibrate on a schedule, looking at the folders afresh each time."""
    from calib.ingest.sources import find_files
    from calib_flows.job import Job
    from calib_flows.serving import schedule

    day = as_of.date() if as_of else None
    job = Job(tests, pipes, config, out, units, day, strict, dask, model)
    job.check()
    find_files(path for path in tests if not path.is_dir())  # a folder may be empty as yet
    schedule.serve(job, cron, port)
