"""Ask Prefect's server for the runs that are due, and see each one to its end.

Prefect's own loop gives up on a server that stays away, and says nothing of a run that is killed.
So this one asks, and starts Prefect's runner for one run at a time.
"""

import asyncio
import contextvars
import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.responses import FlowRunResponse
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Schedule
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.types.entrypoint import EntrypointType

from calib_flows.flow import calibrate
from calib_flows.serving.endings import say_dated, take_note

ANSWER_SECONDS = 15
STOP_SECONDS = 40  # Prefect gives a run 30 s to end by itself

# What a server, or a proxy before it, may answer while it is away: nothing, an error, or a page.
_AWAY = (httpx.HTTPError, ObjectNotFound, ValueError)


class Keeper:
    """Keeps one schedule on the current server."""

    def __init__(
        self, name: str, schedule: Schedule, parameters: dict[str, Any], note: Path
    ) -> None:
        self._settings: dict[str, Any] = {
            "name": name,
            "schedule": schedule,
            "parameters": parameters,
        }
        self._note = note
        self._run: threading.Thread | None = None
        self._is_away = False
        self._deploy()

    def keep(self, is_ours: bool) -> None:
        """Go on until interrupted. Return if the server `is_ours` and has ended."""
        while True:
            try:
                due = self._due()
            except _AWAY as error:
                if is_ours and isinstance(error, httpx.ConnectError) and not self._is_running():
                    return
                if not self._is_away:
                    reason = str(error).partition("\n")[0] or type(error).__name__
                    say_dated(
                        f"Prefect's server does not answer ({reason}). Trying again every "
                        f"{self._runner.query_seconds:g} s; runs wait until it is back."
                    )
                self._is_away = True
            else:
                if self._is_away:
                    say_dated("Prefect's server is back.")
                self._is_away = False
                if due and not self._is_running():
                    context = contextvars.copy_context()  # which holds the server's address
                    self._run = threading.Thread(
                        target=context.run, args=(self._see_through, due), daemon=True
                    )
                    self._run.start()
            time.sleep(self._runner.query_seconds)

    def stop(self) -> None:
        """End the run that is going on, and pause the schedule."""
        deadline = time.monotonic() + (0 if self._is_away else STOP_SECONDS)
        while self._is_running() and time.monotonic() < deadline:
            if self._runner.started and not self._runner.stopping:
                with suppress(RuntimeError):  # it has just ended
                    self._runner.execute_in_background(self._runner.astop)
            time.sleep(0.2)
        for process in multiprocessing.active_children():
            process.kill()
        if self._run:
            self._run.join(2)
        with suppress(*_AWAY), _impatient_client() as client:
            client.pause_deployment(self._deployment)

    def _deploy(self) -> None:
        runner = Runner(name="calib", limit=1, pause_on_shutdown=False)
        # By module: a path from the working folder does not exist across Windows' drives.
        deployment = runner.add_flow(
            calibrate, entrypoint_type=EntrypointType.MODULE_PATH, **self._settings
        )
        assert isinstance(deployment, UUID)
        self._runner, self._deployment = runner, deployment

    def _is_running(self) -> bool:
        return self._run is not None and self._run.is_alive()

    def _due(self) -> list[FlowRunResponse]:
        with _impatient_client() as client:
            try:
                client.read_deployment(self._deployment)
            except ObjectNotFound:  # the server has a new database, or someone deleted it
                if not self._is_running():
                    self._deploy()
            now = datetime.now(UTC)
            return list(client.get_scheduled_flow_runs_for_deployments([self._deployment], now))

    def _see_through(self, due: list[FlowRunResponse]) -> None:
        """Run the earliest of `due`, as the runner will choose, and say how it ended."""
        run = min(due, key=lambda run: run.next_scheduled_start_time or datetime.now(UTC))
        how = ""
        try:
            asyncio.run(self._runner.start(run_once=True))
        except Exception as error:
            how = f"could not start, and will be tried again: {error}"
        if how := take_note(self._note) or how or self._by_the_server(run):
            say_dated(f"Run {run.name} {how}")

    def _by_the_server(self, run: FlowRunResponse) -> str:
        """Return how a run ended that left no word, or "" if it has not begun."""
        if self._runner.stopping:
            return "was stopped."
        try:
            with _impatient_client() as client:
                state = client.read_flow_run(run.id).state
        except _AWAY:
            return "did not finish, and Prefect's server is not there to say why."
        if state is None or state.is_scheduled():
            return ""
        if state.is_cancelled() or state.is_cancelling():
            return "was cancelled."
        how = "was killed or crashed" if state.is_crashed() else "did not finish"
        return f"{how}: {state.message or state.name}"


@contextmanager
def _impatient_client() -> Iterator[SyncPrefectClient]:
    """Prefect's client would try again for a minute before it said a word."""
    with (
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client({"timeout": ANSWER_SECONDS}, sync_client=True) as client,
    ):
        yield client
