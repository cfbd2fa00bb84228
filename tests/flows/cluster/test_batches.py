"""A run that is spread over workers gives the tables of a plain one."""

import os
import pickle
import subprocess
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest

from calib.publish import files
from calib.store.runs import load_run
from calib_flows import steps
from calib_flows.cluster import batches, workers

TIMED = "pipe_id,test_id,timestamp,length_m,flow_lps,head_loss_m\n"
AWKWARD = {
    "pipes.csv": "pipe_id,diameter_mm,material,zone\nA,200,CI,North\nB,200,,\nC,200,PVC,\nD,0,,\n",
    "calib.toml": 'cohort_by = ["material", "zone"]\nmax_rejected_pct = 100\n',
    # One test in two files, with a file of other tests in between.
    "in/1.csv": "pipe_id,date,length_m,flow_lps,head_loss_m\nA,2024-05-01,500,20,1.4\n",
    "in/2.csv": "pipe_id,date,length_m,flow_lps,head_loss_m,material,zone\n"
    "B,2024-06-01,500,20,1.5,DI,SOUTH\nB,2024-06-01,500,40,5.3,DI,SOUTH\nB,2024-06-01,500,30,,,\n",
    "in/3.csv": "pipe_id,date,length_m,flow_lps,head_loss_m\nA,2024-05-01,500,40,5.1\n",
    # One test on both sides of midnight, and an export that overlaps it.
    "in/4.csv": TIMED + "C,7,2024-07-01 23:40,500,20,1.0\nC,7,2024-07-01 23:50,500,30,2.1\n",
    "in/5.csv": TIMED + "C,7,2024-07-02 00:10,500,40,3.6\n",
    "in/6.csv": TIMED + "C,,2024-07-02 00:10,500,40,3.6\nC,,2024-07-09 10:00,500,40,3.7\n",
    # An older word on pipe B, in other forms and another order of columns, with faults.
    "in/7.csv": "pipe_id,gradient_m_km,velocity_m_s,temperature_c,length_m,date,material,zone\n"
    "B,6,1,10,,2020-01-01,AC,South\nB,6,1,900,-5,2020-01-02,,\nB,,,,,2020-01-03,,\n",
    # Earlier results, with one name in two folders, and a file given twice.
    "in/a/old.csv": "pipe_id,diameter_in,c_measured\nÅ,8,100\n=1+1,8,90\n",
    "in/b/old.csv": "pipe_id,diameter_in,c_measured\nÅ,8,104\n",
    "in/b/same.csv": "pipe_id,diameter_in,c_measured\nÅ,8,104\n",
    "in/useless.csv": "pipe_id,flow_lps,head_loss_m\nZ,x,1\n",
}
CALL = ("run", "in", "--pipes", "pipes.csv")

# Whichever worker is the first to write readings is killed halfway through them.
SABOTAGE = """
import os, signal
from calib.store.tables import write_part
from calib_flows.cluster import batches

def die_once(rows, path):
    try:
        os.mkdir("killed")
    except FileExistsError:
        return write_part(rows, path)
    path.write_text("half a row")
    os.kill(os.getpid(), signal.SIGKILL)

batches.write_part = die_once
"""


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "write_report", lambda *arguments: None)
    for name, text in AWKWARD.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")


@pytest.fixture
def returned(monkeypatch):
    """Stand in for Dask, and collect what the workers send back."""
    results = []

    def submit(client, function, items):
        copies = [function(pickle.loads(pickle.dumps(item))) for item in items]
        results.append(pickle.loads(pickle.dumps(copies)))
        return results[-1]

    monkeypatch.setattr(workers, "connect", lambda *arguments: nullcontext())
    monkeypatch.setattr(steps, "direct_submit", submit)
    return results


def summary(output):
    return output[output.index("\n\n") : output.index("Report:")]


@pytest.mark.parametrize("options", [(), ("--units", "us")])
def test_awkward_files_give_the_same_tables(calib_here, awkward, returned, tables_in, options):
    _, plain, _ = calib_here(*CALL, *options, "--direct", "--out", "plain")
    _, spread, _ = calib_here(*CALL, *options, "--direct", "--dask", "local")
    assert tables_in(Path("reports/latest")) == tables_in(Path("plain/latest"))
    assert summary(spread) == summary(plain)
    assert load_run("reports").manifest["inputs"] == load_run("plain").manifest["inputs"]
    assert [[count.file for count in batch.row_counts] for batch in returned[-1]] == [
        ["1.csv", "3.csv"],
        ["2.csv"],
        ["4.csv", "5.csv", "6.csv"],
        ["7.csv"],
        ["a/old.csv", "b/old.csv"],
        ["useless.csv"],
    ]


@pytest.mark.parametrize("tests", [("in", "--strict"), ("in/useless.csv",), ("pipes.csv",)])
def test_a_refusal_is_the_same(calib_here, awkward, returned, tests):
    call = ("run", *tests, "--pipes", "pipes.csv", "--direct")
    code, _, errors = calib_here(*call, "--dask", "local")
    assert code == 1
    assert errors == calib_here(*call)[2]


def test_only_a_sample_of_the_readings_comes_back(
    calib_here, sample, returned, tables_in, monkeypatch
):
    monkeypatch.setattr(batches, "SAMPLE_READINGS", 40)
    call = ("run", sample / "tests.csv", "--pipes", sample / "pipes.csv", "--direct")
    assert calib_here(*call, "--dask", "local")[0] == 0
    assert 0 < sum(len(batch.readings) for batch in returned[-1]) <= 80
    monkeypatch.setattr(files, "write_report", lambda *arguments: None)
    calib_here(*call, "--out", "plain")
    assert tables_in(Path("reports/latest")) == tables_in(Path("plain/latest"))


@pytest.mark.parametrize("address", ["pigeon://127.0.0.1:1", "127.0.0.1"])
def test_what_is_no_address_is_a_wrong_call(calib_here, field_sheet, address):
    field_sheet("a.csv")
    code, _, errors = calib_here("run", "in", "--direct", "--dask", address)
    assert code == 2
    assert errors.startswith(f"Error: --dask: no scheduler with workers answers at {address}")


@pytest.fixture
def scheduler(tmp_path):
    """A real scheduler and two worker processes, which work in a folder of their own."""
    folder = tmp_path / "cluster"
    folder.mkdir()
    (folder / "sabotage.py").write_text(SABOTAGE, encoding="utf-8")
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *on_loopback],
                cwd=folder,
                env=os.environ | {"PREFECT_HOME": str(folder / "prefect")},
                stderr=subprocess.PIPE if arguments[0] == "scheduler" else subprocess.DEVNULL,
                encoding="utf-8",
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        log = start("scheduler", "--port", "0").stderr
        address = next(line for line in log if "Scheduler at:" in line).split()[-1]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--preload", "sabotage.py")
        yield address


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_real_cluster_gives_the_same_tables_though_a_worker_is_killed(
    calib_command, calib_here, awkward, scheduler, prefect_api, tables_in
):
    done = calib_command(*CALL, "--dask", scheduler, PREFECT_API_URL=prefect_api)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("cluster/killed").exists()
    calib_here(*CALL, "--direct", "--out", "plain")
    assert tables_in(Path("reports/latest")) == tables_in(Path("plain/latest"))
