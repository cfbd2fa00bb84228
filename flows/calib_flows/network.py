"""The network calibration as a Prefect flow, with a task for each step."""

from pathlib import Path

from prefect import flow

from calib.errors import CalibError
from calib_flows.flow import announced_task, leave_artifact
from calib_flows.job import Job
from calib_flows.steps import perform_by_group
from calib_flows.terminal import say


@flow(name="calib-network", persist_result=False)
def calibrate(model: Path, hydrants: Path, pipes: Path, config: Path | None, out: Path) -> None:
    """Calibrate an EPANET model from hydrant flow tests. The options are `calib network`'s."""
    try:
        summary = perform_by_group(Job([hydrants], pipes, config, out, model=model), announced_task)
    except CalibError as error:
        leave_artifact(f"Refused: {error}", "calib-network-summary")
        raise
    leave_artifact(summary, "calib-network-summary")
    say(summary)
