"""The calibration as a Prefect flow, with a task for each step."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from prefect import Task, flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import deployment

from calib.errors import CalibError
from calib_flows import steps
from calib_flows.arrivals import RETRY_SECONDS, worth_retrying
from calib_flows.job import Job
from calib_flows.serving.endings import noted_ending, now
from calib_flows.terminal import say, tolerate_any_encoding


@flow(name="calib", persist_result=False)
def calibrate(
    tests: list[Path],
    pipes: Path | None = None,
    config: Path | None = None,
    out: Path = Path("reports"),
    units: str | None = None,
    as_of: date | None = None,
    strict: bool = False,
    dask: str | None = None,
    model: Path | None = None,
) -> None:
    """Calibrate water mains from field tests, and publish the run, as `calib run` does."""
    job = Job(tests, pipes, config, out, units, as_of, strict, dask, model)
    if deployment.id is not None:  # and so in a process of its own, with no command around
        tolerate_any_encoding()
        say(f"\n--- {now()}")
    with noted_ending() as ending:
        try:
            summary = steps.perform(job, announced_task, _submit)
        except CalibError as error:
            ending(f"was refused: {error}")
            leave_artifact(f"Refused: {error}")
            raise
        say(summary)
        ending("found nothing new." if summary.lstrip().startswith("Nothing new") else "is done.")
        leave_artifact(summary)


def announced_task(function: Callable[..., Any]) -> Task:
    say(steps.title(function))
    return task(
        name=steps.title(function),
        cache_policy=NO_CACHE,  # hashing the frames would cost more than most steps
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda task, run, state: worth_retrying(state.data),
    )(function)


def _submit(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    from prefect_dask import DaskTaskRunner

    each = announced_task(function)
    with DaskTaskRunner(address=client.scheduler.address) as runner:
        futures = [runner.submit(each, {"call": item}) for item in items]
        return [future.result() for future in futures]


def leave_artifact(text: str, key: str = "calib-summary") -> None:
    # A fence longer than any in the text keeps a pipe's name from being read as Markdown.
    fence = "```" + max(re.findall("`+", text), key=len, default="")
    create_markdown_artifact(f"{fence}\n{text.strip()}\n{fence}", key=key)
