"""Prefect's server on loopback, as a child process that cannot outlive the command.

Prefect's own launchers log to the terminal, trip over each other on a new database, and are left
running when their parent is killed. This one stops when its standard input closes.
"""

import asyncio
import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException

from calib.errors import CalibError, SettingsError

LOOPBACK = "127.0.0.1"
STOP_SECONDS = 10
ABANDONED_SECONDS = 60  # long enough to finish building the database, rather than leave half

# What a server with no UI can do without. Its first vacuum would lock the flow out for seconds.
_FOR_ONE_RUN = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "orphans",  # "false" still vacuums events
}


class LocalServer:
    """A server on `port` (0: any), with the UI and the scheduler if `scheduling`.

    It loads its libraries from the moment it is made, but leaves its database alone until `open`.
    """

    def __init__(self, port: int, scheduling: bool) -> None:
        self._port, self._opened = port, False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), str(int(scheduling))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            bufsize=0,
            # Out of Ctrl-C's reach, so that an interrupted run can still be recorded.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def open(self) -> None:
        assert self._process.stdin
        self._opened = True
        with suppress(OSError):  # it has failed, and `address` will say why
            self._process.stdin.write(b"\n")

    def address(self, timeout: float) -> str:
        """Wait until the opened server answers, and return where."""
        assert self._process.stdout
        bound = int(self._process.stdout.readline() or 0)
        if self._port and not bound:
            raise SettingsError(f"Port {self._port} is in use. Choose another with --port.")
        if not _becomes_healthy(bound, timeout):
            self._log.seek(0)
            raise CalibError(_why_not_started(self._log.read().decode(errors="replace")))
        return f"http://{LOOPBACK}:{bound}"

    def close(self) -> None:
        assert self._process.stdin
        with self._log, self._process:
            self._process.stdin.close()
            try:
                self._process.wait(STOP_SECONDS if self._opened else 0)
            except subprocess.TimeoutExpired:
                self._process.kill()


@contextmanager
def local_server(port: int, scheduling: bool, timeout: float) -> Iterator[str]:
    """Yield the address of a server that answers."""
    with closing(LocalServer(port, scheduling)) as server:
        server.open()
        yield server.address(timeout)


def _becomes_healthy(port: int, timeout: float) -> bool:
    # The port is already open, so the request just waits there until the server is ready.
    try:
        with closing(HTTPConnection(LOOPBACK, port, timeout=timeout)) as connection:
            connection.request("GET", "/api/health")
            connection.getresponse().read()
    except (OSError, HTTPException):
        return False
    return True


def _why_not_started(log: str) -> str:
    errors = [line for line in log.splitlines() if "Error" in line.partition(":")[0]]
    return (
        f"Prefect's server did not start ({errors[-1].strip() if errors else 'no answer'}). "
        "Set PREFECT_HOME to a new folder, or run without Prefect by adding --direct."
    )


def _serve(port: int, scheduling: bool) -> None:
    listener = socket.create_server((LOOPBACK, port))
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    # Prefect's default lets any web page in the user's browser drive the server.
    os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", address)
    if not scheduling:
        os.environ.update({**_FOR_ONE_RUN, **os.environ})
    opened, abandoned = threading.Event(), threading.Event()
    threading.Thread(target=_follow_parent, args=(opened, abandoned), daemon=True).start()
    gc.disable()  # what is loaded now stays, so a search for garbage is time lost

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import (
        PREFECT_UI_STATIC_DIRECTORY,
        get_current_settings,
        temporary_settings,
    )

    opened.wait()
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    gc.freeze()
    # Prefect would copy its UI into site-packages, which may be read-only.
    ui = PREFECT_UI_STATIC_DIRECTORY.value() or str(home / "ui")
    with temporary_settings({PREFECT_UI_STATIC_DIRECTORY: ui}):
        app = create_app(ephemeral=not scheduling, final=True)
    building_database = FileLock(home / "calib-startup.lock")

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with building_database:
                await super().startup(sockets)
            gc.freeze()
            gc.enable()

        async def on_tick(self, counter: int) -> bool:
            return abandoned.is_set() or await super().on_tick(counter)

    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))
    asyncio.run(server.serve([listener]))
    os._exit(0)  # all is saved, and tidying the interpreter takes a further second


def _follow_parent(opened: threading.Event, abandoned: threading.Event) -> None:
    if os.read(sys.stdin.fileno(), 1):
        opened.set()
        os.read(sys.stdin.fileno(), 1)
        abandoned.set()
        time.sleep(ABANDONED_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), bool(int(sys.argv[2])))
