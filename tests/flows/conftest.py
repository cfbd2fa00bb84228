"""One real Prefect server for the whole session, because each takes many seconds to start."""

import os
import subprocess
import sys

import pytest

from calib_flows.prefect_setup import configure_prefect
from calib_flows.server import local_server

configure_prefect()


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """The URL of the server's API. Give it to a command as PREFECT_API_URL."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.delenv("PREFECT_API_URL", raising=False)
        with local_server(0, scheduling=False, timeout=300) as address:
            yield f"{address}/api"


@pytest.fixture
def calib_command(tmp_path):
    """Run `calib` as a user would, in tmp_path. Keywords are environment variables."""

    def run(*arguments, **variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
        environment |= {"PREFECT_HOME": str(tmp_path / "prefect"), "PYTHONIOENCODING": "utf-8"}
        environment |= variables
        return subprocess.run(
            [sys.executable, "-m", "calib_flows", *map(str, arguments)],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            encoding=environment["PYTHONIOENCODING"],
            timeout=400,
            check=False,
        )

    return run
