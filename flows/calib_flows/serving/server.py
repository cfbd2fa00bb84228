"""Prefect's server on loopback, as a child process that cannot outlive the command.

Prefect's own launchers log to the terminal, trip over each other on a new database, and are left
running when their parent is killed. This one stops when its standard input closes.
"""

import asyncio
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException

from calib.errors import CalibError, SettingsError

LOOPBACK = "127.0.0.1"
STOP_SECONDS = 10
ABANDONED_SECONDS = 60  # long enough to finish building the database, rather than leave half


@contextmanager
def local_server(port: int, scheduling: bool, timeout: float) -> Iterator[str]:
    """Yield the address of a server on `port` (0: any). With `scheduling` it also has the UI."""
    command = [sys.executable, "-P", "-m", __name__, str(port), str(int(scheduling))]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Out of Ctrl-C's reach, so that an interrupted run can still be recorded.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as process,
    ):
        assert process.stdin and process.stdout
        try:
            bound = int(process.stdout.readline() or 0)
            if port and not bound:
                raise SettingsError(f"Port {port} is in use. Choose another with --port.")
            if not _becomes_healthy(bound, timeout):
                log.seek(0)
                raise CalibError(_why_not_started(log.read().decode(errors="replace")))
            yield f"http://{LOOPBACK}:{bound}"
        finally:
            process.stdin.close()
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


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

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    app = create_app(ephemeral=not scheduling, final=True)
    building_database = FileLock(home / "calib-startup.lock")

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with building_database:
                await super().startup(sockets)

    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        time.sleep(ABANDONED_SECONDS)
        os._exit(1)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    asyncio.run(server.serve([listener]))
    os._exit(0)  # all is saved, and tidying the interpreter takes a further second


if __name__ == "__main__":
    _serve(int(sys.argv[1]), bool(int(sys.argv[2])))
