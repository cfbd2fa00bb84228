"""One real Prefect server for all the tests, because each takes many seconds to start."""

import os
import subprocess
import sys

import pytest

from calib_flows.serving.prefect_setup import configure_prefect
from calib_flows.serving.server import local_server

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


@pytest.fixture
def calib_here(tmp_path, monkeypatch, capsys):
    """Run `calib` in this process, in tmp_path. Return its exit status, output and errors."""
    from calib.store import parse_cache
    from calib_flows import arrivals, cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(parse_cache, "QUIET_SECONDS", 0)
    monkeypatch.setattr(arrivals, "RETRY_SECONDS", [0, 0])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["calib", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def field_sheet(tmp_path):
    """Write a file with a test of one pipe into tmp_path/in, as a crew would drop it there."""

    def write(name, pipe="P1", c=120, date="2024-05-01", extra=""):
        lines = ["pipe_id,date,diameter_mm,length_m,flow_lps,head_loss_m"]
        for flow in (20, 30, 40):
            loss = 10.67 * 500 * (flow / 1000 / c) ** 1.852 / 0.2**4.87
            lines.append(f"{pipe},{date},200,500,{flow},{loss:.3f}")
        path = tmp_path / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        hidden = path.with_name(".copying")
        hidden.write_text("\n".join([*lines, extra]), encoding="utf-8")
        return hidden.replace(path)

    return write


@pytest.fixture
def tables_in():
    """Return the bytes of each table of a run."""

    def read(folder):
        tables = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
        assert len(tables) == 10
        return tables

    return read
