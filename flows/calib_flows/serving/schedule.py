"""Run the flow on a schedule until told to stop."""

import asyncio
import hashlib
import platform
import re
import signal
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from tzlocal import get_localzone_name

from calib.errors import SettingsError
from calib_flows.job import Job
from calib_flows.serving.prefect_setup import configure_prefect, prefect_server
from calib_flows.terminal import say

if TYPE_CHECKING:
    from prefect.schedules import Schedule


def serve(job: Job, cron: str, port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # until Prefect's runner takes over
    with suppress(KeyboardInterrupt):
        configure_prefect()
        schedule = _in_local_time(cron)
        with prefect_server(ui_port=port) as address:
            from prefect.runner import Runner

            from calib_flows.flow import calibrate

            runner = Runner(name="calib", limit=1, pause_on_shutdown=True)
            name = _deployment_name(job.out)
            runner.add_flow(calibrate, name=name, schedule=schedule, parameters=asdict(job))
            say(f"Prefect's UI: {address}")
            say(f"Calibrating on the schedule '{cron}' ({schedule.timezone}). Ctrl-C stops.")
            asyncio.run(runner.start())
    say("Stopped.")


def _in_local_time(cron: str) -> "Schedule":
    from prefect.schedules import Cron

    try:
        zone = get_localzone_name() or "UTC"
    except (LookupError, ValueError):  # the system has no zone, or two that disagree
        zone = "UTC"
    try:
        return Cron(cron, timezone=zone)
    except ValueError:
        raise SettingsError(
            f"--cron: '{cron}' is not a schedule. Give minute, hour, day, month and weekday in "
            'quotes: "0 6 * * 1" is every Monday at 06:00.'
        ) from None


def _deployment_name(out: Path) -> str:
    """Name it for its output folder, so that several schedules can share one server."""
    place = hashlib.sha256(ascii([platform.node(), out.resolve()]).encode()).hexdigest()
    return re.sub(r"\W+", "-", f"{out.resolve().name} {place[:6]}")
