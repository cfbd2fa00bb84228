"""`calib run` through Prefect, with real servers."""

import ipaddress
import socket
import subprocess
import sys

import httpx
import pytest

from calib.store.runs import load_run

# Imported by every Python process of the run. It notes each host, and lets only loopback through.
WATCHER = """
import os, sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    else:
        host = arguments[0] if event in ("socket.getaddrinfo", "socket.gethostbyname") else None
    if host is not None:
        host = host.decode() if isinstance(host, bytes) else host
        with open(os.environ["HOSTS_LOG"], "a") as log:
            print(os.getpid(), event, host or "everywhere", file=log)
        if host not in ("127.0.0.1", "::1"):
            raise OSError(f"{host} is not loopback")

sys.addaudithook(watch)
"""

LOCKS_FOR_A_MOMENT = """
import pathlib
refusals, open_path = iter(range(2)), pathlib.Path.open

def open_unless_locked(path, *arguments, **keywords):
    if path.name == "a.csv" and next(refusals, None) is not None:
        raise PermissionError(13, "Used by another process")
    return open_path(path, *arguments, **keywords)

pathlib.Path.open = open_unless_locked
"""


def at_startup(folder, code):
    (folder / "sitecustomize.py").write_text(code, encoding="utf-8")
    return str(folder)


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def test_the_first_run_ever_is_quiet_stays_on_loopback_and_equals_direct(
    calib_command, calib_here, field_sheet, tables_in, tmp_path, monkeypatch, closed_port
):
    field_sheet("a.csv", pipe="Łódź→1", extra="Łódź→1,2024-05-01,200,500,lots,3")
    field_sheet("b.csv", pipe="Łódź→2", c=900)
    monkeypatch.delenv("DO_NOT_TRACK")
    monkeypatch.delenv("CI", raising=False)  # Prefect keeps quiet there of its own accord
    done = calib_command(
        *("run", "in"),
        PYTHONPATH=at_startup(tmp_path, WATCHER),
        HOSTS_LOG=str(tmp_path / "hosts"),
        PYTHONIOENCODING="cp1252",
        http_proxy=closed_port,
        no_proxy="",
        NO_PROXY="",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "\\u0141ód\\u017a->2" in done.stdout
    assert done.stdout.index("Estimate tests") < done.stdout.index("2 tests on 2 pipes")

    contacts = [line.split() for line in (tmp_path / "hosts").read_text("utf-8").splitlines()]
    assert len({process for process, _, _ in contacts}) == 2  # the command and its server
    assert all(ipaddress.ip_address(host).is_loopback for _, _, host in contacts)

    calib_here("run", "in", "--direct", "--out", "direct")
    assert tables_in(tmp_path / "reports/latest") == tables_in(tmp_path / "direct/latest")
    assert load_run(tmp_path / "reports").altered_files() == set()


def test_a_lock_is_retried_but_bad_data_fails_with_its_reason(
    calib_command, field_sheet, prefect_api, tmp_path
):
    field_sheet("a.csv", extra="P9,2024-05-01,200,500,```,3")
    done = calib_command(
        *("run", "in", "--strict"),
        PREFECT_API_URL=prefect_api,
        PYTHONPATH=at_startup(tmp_path, LOCKS_FOR_A_MOMENT),
    )
    assert done.returncode == 1
    assert done.stderr.startswith("Error: 1 row rejected")
    assert "Traceback" not in done.stderr
    assert done.stdout.count("Trying again") == 1
    assert not (tmp_path / "reports/latest").exists()

    def ask(things):
        return httpx.post(f"{prefect_api}/{things}/filter", trust_env=False, timeout=60).json()

    (run,) = [run for run in ask("flow_runs") if run["parameters"].get("strict")]
    assert run["state"]["type"] == "FAILED"
    assert "a.csv, row 5" in run["state"]["message"]
    left = [each for each in ask("artifacts") if each["flow_run_id"] == run["id"]]
    (artifact,) = [each for each in left if each["key"] == "calib-summary"]
    assert artifact["data"].startswith("``````\nRefused: 1 row rejected")


def test_a_server_that_does_not_answer_is_a_wrong_setting(calib_command, field_sheet, closed_port):
    field_sheet("a.csv")
    done = calib_command("run", "in", PREFECT_API_URL=f"{closed_port}/api")
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: Prefect's server at {closed_port}/api does not answer")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "calib_flows", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "prefect", "matplotlib"}
