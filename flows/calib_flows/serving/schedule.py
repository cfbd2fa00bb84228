"""Run the flow on a schedule until told to stop."""

import asyncio
import hashlib
import os
import platform
import re
import signal
import tempfile
import uuid
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from tzlocal import get_localzone_name

from calib.errors import SettingsError
from calib_flows.job import Job
from calib_flows.serving.endings import NOTE, say_dated
from calib_flows.serving.prefect_setup import configure_prefect, prefect_server
from calib_flows.terminal import say

if TYPE_CHECKING:
    from prefect.schedules import Schedule


def serve(job: Job, cron: str, port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        configure_prefect()
        from prefect.settings import get_current_settings

        schedule = _in_local_time(cron)
        coming = _next_times(schedule)
        is_ours = not get_current_settings().api.url
        note = Path(tempfile.gettempdir()) / f"calib-ending-{uuid.uuid4().hex}"
        os.environ[NOTE] = str(note)
        while True:
            with prefect_server(ui_port=port) as address:
                from calib_flows.serving.keeper import Keeper

                keeper = Keeper(_deployment_name(job.out), schedule, asdict(job), note)
                try:
                    say(f"Prefect's UI: {address}")
                    say(
                        f"Calibrating on the schedule '{cron}' ({schedule.timezone}). Ctrl-C stops."
                    )
                    say(f"Next: {', '.join(coming)}")
                    keeper.keep(is_ours)
                finally:
                    keeper.stop()
            say_dated("Prefect's server has ended, and is started again.")
            coming = _next_times(schedule)
    say("Stopped.")


def _next_times(schedule: "Schedule") -> list[str]:
    """Return the next three times, by the reckoning of Prefect's own scheduler."""
    from prefect.server.schemas.schedules import CronSchedule

    assert schedule.cron
    try:
        times = asyncio.run(
            CronSchedule(cron=schedule.cron, timezone=schedule.timezone).get_dates(3)
        )
    except ValueError:
        times = []
    if not times:
        raise SettingsError(
            f"--cron: '{schedule.cron}' never comes. Its third field is the day of the month, and "
            "its fourth the month."
        )
    return [f"{time:%a %Y-%m-%d %H:%M}" for time in times]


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
