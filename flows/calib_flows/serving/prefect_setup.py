"""What any flow needs around it: a quiet Prefect that calls nobody, and a server to report to."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module

from calib.errors import CalibError, SettingsError
from calib_flows.serving.server import LOOPBACK, LocalServer
from calib_flows.terminal import say

# Prefect reads these as it is imported. The user's own values win.
ENVIRONMENT = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    # The logs still reach the server, and its UI.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}
# Loaded while the server starts, as that is the longer of the two.
_NEEDED_SOON = (
    "calib_flows.flow",
    "calib.publish.files",
    "prefect.flow_engine",
    "prefect.task_engine",
)


def configure_prefect() -> None:
    """Set the environment. Call it before importing Prefect."""
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)


@contextmanager
def prefect_server(
    ui_port: int | None = None, first: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Point Prefect at the user's server, or else at a temporary one. Yield the address of its UI.

    Import the flow and call it inside the block. A temporary server has a UI and a scheduler only
    when it is given a `ui_port`. `first` is called while the server loads, and may refuse the run.
    """
    configure_prefect()
    with ExitStack() as stack:
        # A profile may name a server too, but to learn that takes as long as to load half of ours.
        server = None
        if not os.environ.get("PREFECT_API_URL"):
            server = stack.enter_context(closing(LocalServer(ui_port or 0, ui_port is not None)))
        first()
        from httpx import HTTPError
        from prefect.settings import get_current_settings

        settings = get_current_settings()
        try:
            if settings.api.url:
                stack.close()
                _check_reachable(settings.api.url)
                yield settings.ui_url or settings.api.url
            else:
                assert server
                with _using(server, settings.server.ephemeral.startup_timeout_seconds) as address:
                    yield address
        except HTTPError as error:
            raise CalibError(
                f"Prefect's server failed ({error}). Run again, or without Prefect by adding "
                "--direct."
            ) from None


@contextmanager
def _using(server: LocalServer, timeout: float) -> Iterator[str]:
    from prefect.settings import PREFECT_API_URL, temporary_settings

    say("Starting Prefect's server (half a minute the first time)")
    server.open()
    _bypass_proxy()
    for name in _NEEDED_SOON:
        import_module(name)
    address = server.address(timeout)
    with temporary_settings({PREFECT_API_URL: f"{address}/api"}):
        try:
            yield address
        finally:
            _send_last_reports()


def _check_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise SettingsError(
                f"Prefect's server at {url} does not answer ({error}). Start it, or unset "
                "PREFECT_API_URL to use a temporary one."
            )


def _bypass_proxy() -> None:
    """Keep an office's web proxy out of the talk with a server on this machine."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{exempt},{LOOPBACK}" if exempt else LOOPBACK


def _send_last_reports() -> None:
    """Prefect would send these at exit, when the server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
