"""`calib serve`, with a real server."""

import inspect
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name

import httpx
import psutil
import pytest
import yaml

from calib.errors import SettingsError
from calib.store.runs import list_runs, load_run
from calib_flows.serving.server import local_server

PATIENCE = 240  # seconds, after which a hung command is killed and the test fails


@contextmanager
def serving(folder, port, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")} | variables
    environment |= {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    arguments = ["serve", "in", "--cron", "* * * * * */3", "--port", str(port)]
    with psutil.Popen(
        [sys.executable, "-X", "utf8", "-m", "calib_flows", *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    ) as command:

        def kill():
            with suppress(psutil.NoSuchProcess):
                for process in [*command.children(recursive=True), command]:
                    process.kill()

        watchdog = threading.Timer(PATIENCE, kill)
        watchdog.start()
        try:
            yield command
        finally:
            watchdog.cancel()
            kill()


def read_until(command, start):
    lines = []
    for line in command.stdout:
        lines.append(line)
        assert not line.startswith("Traceback"), "".join(lines)
        if start in line:
            return line
    pytest.fail(f"The command ended before it said {start!r}:\n{''.join(lines)}")


@pytest.mark.skipif(os.name == "nt", reason="needs SIGTERM")
def test_serve_publishes_takes_in_a_new_file_and_leaves_no_process(field_sheet, tmp_path):
    field_sheet("a.csv", "P1")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with serving(tmp_path, port) as command:
        address = read_until(command, "Prefect's UI: ").split()[-1]
        assert address == f"http://127.0.0.1:{port}"
        assert read_until(command, "Next: ").count(",") == 2
        assert re.fullmatch(r"[\d-]{10} [\d:]{8} Run \S+ is done.\n", read_until(command, " Run "))
        assert (tmp_path / "prefect" / "ui").is_dir()
        assert load_run(tmp_path / "reports").tests["pipe_id"].tolist() == ["P1"]

        field_sheet("b.csv", "P2")
        read_until(command, "  2 tests on 2 pipes")
        assert load_run(tmp_path / "reports").tests["pipe_id"].tolist() == ["P1", "P2"]

        with httpx.Client(base_url=address, trust_env=False, timeout=60) as server:
            artifacts = server.post("/api/artifacts/filter").json()
            assert any("2 tests on 2 pipes" in artifact["data"] for artifact in artifacts)
            assert server.get(
                "/", headers={"accept": "text/html"}, follow_redirects=True
            ).is_success

        started = command.children(recursive=True)
        assert started
        command.terminate()
        read_until(command, "Stopped.")
        assert command.wait(PATIENCE) == 0
        _, left = psutil.wait_procs(started, timeout=3)
        assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.skipif(os.name == "nt", reason="needs SIGTERM")
def test_it_outlives_its_users_server_and_a_run_that_is_killed(field_sheet, tmp_path, monkeypatch):
    field_sheet("a.csv")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "theirs"))
    with ExitStack() as theirs:
        address = theirs.enter_context(local_server(port, scheduling=True, timeout=300))
        with serving(tmp_path, port, PREFECT_API_URL=f"{address}/api") as command:
            read_until(command, "Find inputs")
            for child in command.children():
                if "spawn_main" in " ".join(child.cmdline()):
                    child.kill()
            assert "was killed or crashed" in read_until(command, " Run ")

            theirs.close()
            read_until(command, "Prefect's server does not answer")
            field_sheet("b.csv", "P2")
            with local_server(port, scheduling=True, timeout=300):
                read_until(command, "Prefect's server is back")
                while "P2" not in pipes_published(tmp_path):
                    read_until(command, " Run ")


def pipes_published(folder):
    runs = list_runs(folder / "reports")
    return load_run(runs[-1]).tests["pipe_id"].tolist() if runs else []


@pytest.mark.parametrize(
    ("cron", "fault"), [("daily", "is not a schedule"), ("0 6 31 2 *", "never comes")]
)
def test_a_wrong_schedule_is_refused_before_any_server_starts(
    calib_command, field_sheet, cron, fault
):
    field_sheet("a.csv")
    done = calib_command("serve", "in", "--cron", cron)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"Error: --cron: '{cron}' {fault}")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = pytest.raises(SettingsError, match=f"Port {port} is in use")
        with refused, local_server(port, scheduling=True, timeout=60):
            pass


def test_prefect_yaml_names_the_flow_and_its_parameters():
    recipe = yaml.safe_load((Path(__file__).parents[3] / "prefect.yaml").read_bytes())
    (deployment,) = recipe["deployments"]
    flow = resolve_name(deployment["entrypoint"])
    assert flow.name == "calib"
    assert inspect.signature(flow.fn).bind(**deployment["parameters"])
