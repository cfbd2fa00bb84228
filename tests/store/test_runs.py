import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from calib.errors import CalibError, DataError, SettingsError
from calib.store import latest
from calib.store.manifest import FORMAT_VERSION
from calib.store.runs import Store, list_runs, load_run

FILES = ("tests.csv", "curves.json", "plots/c.png")

# Publishes runs whose every file holds one word. Given a moment, it kills itself just before that
# one of its dealings with the file system.
PUBLISHER = """
import os, signal, sys
from pathlib import Path
from calib.store.runs import Store

out, links, moment, *words = sys.argv[1:]
steps = 0

def refuse(*arguments, **keywords):
    raise OSError("A required privilege is not held by the client")

def count(event, arguments):
    global steps
    changes = event in ("os.mkdir", "os.rename", "os.symlink", "os.remove", "os.rmdir")
    if changes or event == "open" and "w" in str(arguments[1]):
        steps += 1
        if steps == int(moment):
            os.kill(os.getpid(), signal.SIGKILL)

def write(folder):
    (folder / "plots").mkdir()
    for name in ("tests.csv", "curves.json", "plots/c.png"):
        (folder / name).write_text(word)

if links == "False":
    os.symlink = refuse
sys.addaudithook(count)
for word in words:
    store = Store(Path(out))
    with store.locked():
        previous = store.previous()
        store.make_latest(store.add(write, {"units": "si", "previous": previous and previous.id}))
"""


def publisher(out, links, moment, *words):
    return subprocess.Popen([sys.executable, "-c", PUBLISHER, out, str(links), str(moment), *words])


def fill(folder, word):
    (folder / "plots").mkdir()
    for name in FILES:
        (folder / name).write_text(word, encoding="utf-8")


def publish(out, word):
    store = Store(out)
    with store.locked():
        run = store.add(lambda folder: fill(folder, word), {"units": "si", "fingerprint": word})
        return store.make_latest(run)


def word_in(folder):
    """Return the one word that all the files of a whole run hold."""
    (word,) = {(folder / name).read_text(encoding="utf-8") for name in FILES}
    assert json.loads((folder / "manifest.json").read_bytes())["format_version"] == FORMAT_VERSION
    return word


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


@pytest.fixture
def no_links(monkeypatch):
    monkeypatch.setattr(os, "symlink", raising(OSError("A required privilege is not held")))
    monkeypatch.setattr(latest, "_junction", raising(OSError("Incorrect function")))


@pytest.fixture(params=[True, False], ids=["links", "copies"])
def links(request):
    if not request.param:
        request.getfixturevalue("no_links")
    return request.param


def test_runs_sort_by_time_and_latest_is_the_last(tmp_path, links):
    started = datetime.now(UTC).replace(microsecond=0)
    for word in ("one", "two", "three"):
        publish(tmp_path, word)
    assert [word_in(run) for run in list_runs(tmp_path)] == ["one", "two", "three"]
    assert datetime.fromisoformat(list_runs(tmp_path)[0].name) >= started
    assert word_in(tmp_path / "latest") == "three"
    assert sorted(path.name for path in tmp_path.iterdir()) == [".calib", "latest", "runs"]


def test_a_clock_put_back_does_not_reorder_runs(tmp_path):
    publish(tmp_path, "one")
    list_runs(tmp_path)[0].rename(tmp_path / "runs" / "2999-01-01T000000Z")
    publish(tmp_path, "two")
    assert word_in(list_runs(tmp_path)[-1]) == word_in(tmp_path / "latest") == "two"


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_killed_at_every_step_latest_is_whole_and_the_next_run_mends_the_rest(tmp_path, links):
    seen = set()
    for moment in range(1, 100):
        out = tmp_path / str(moment)
        publish(out, "old")
        status = publisher(out, links, moment, "new").wait()
        if status == 0:
            break
        assert status == -signal.SIGKILL
        seen.add(word_in(out / "latest") if (out / "latest").exists() else "between renames")
        assert word_in(load_run(out / "latest").folder) in ("old", "new")
        with Store(out).locked():  # all that a refused run does
            assert word_in(out / "latest") in ("old", "new")
        publish(out, "next")
        assert word_in(out / "latest") == "next"
        assert [word_in(run) for run in (out / "runs").iterdir()].count("old") == 1
        assert {path.name for path in out.iterdir()} == {".calib", "latest", "runs"}
        assert {path.name for path in (out / ".calib").iterdir()} <= {"lock"}
    assert status == 0
    assert moment > (10 if links else 20)
    assert seen == ({"old", "new"} if links else {"old", "between renames", "new"})


def test_racing_runs_take_turns(tmp_path, links):
    racers = [publisher(tmp_path, links, 0, *[f"{name}{n}" for n in range(15)]) for name in "ab"]
    assert [racer.wait() for racer in racers] == [0, 0]
    runs = list_runs(tmp_path)
    assert len({word_in(run) for run in runs}) == 30
    assert word_in(tmp_path / "latest") == word_in(runs[-1])
    compared_with = [load_run(run).manifest["previous"] for run in runs]
    assert compared_with == [None, *(run.name for run in runs[:-1])]


@pytest.mark.parametrize("failing", [(os, "fsync"), (Path, "write_text"), (shutil, "copyfile")])
def test_a_full_disk_is_named_and_loses_nothing(tmp_path, no_links, failing):
    publish(tmp_path, "old")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*failing, raising(OSError(errno.ENOSPC, "No space left on device")))
        with pytest.raises(CalibError, match="the disk is full"):
            publish(tmp_path, "new")
    assert word_in(tmp_path / "latest") == "old"
    assert {path.name for path in tmp_path.iterdir()} == {".calib", "latest", "runs"}
    publish(tmp_path, "next")
    assert word_in(tmp_path / "latest") == "next"


def test_an_open_workbook_holds_a_copy_back_until_it_is_closed(tmp_path, no_links, monkeypatch):
    publish(tmp_path, "old")
    rename = os.rename

    def as_on_windows(old, new):
        if Path(old).name == "latest":
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        rename(old, new)

    monkeypatch.setattr(latest, "RENAME_WAITS", (0,))
    monkeypatch.setattr(os, "rename", as_on_windows)
    assert not publish(tmp_path, "new")
    assert word_in(tmp_path / "latest") == "old"

    monkeypatch.setattr(os, "rename", rename)
    store = Store(tmp_path)
    with store.locked():
        assert store.make_latest(store.find_same("new"))
    assert word_in(tmp_path / "latest") == "new"


def test_a_link_that_cannot_be_replaced_in_one_step_is_swapped(tmp_path, monkeypatch):
    publish(tmp_path, "old")
    monkeypatch.setattr(os, "replace", raising(PermissionError("Access is denied")))
    assert publish(tmp_path, "new")
    assert word_in(tmp_path / "latest") == "new"
    assert [word_in(run) for run in list_runs(tmp_path)] == ["old", "new"]


def test_what_someone_saved_into_a_copy_is_kept(tmp_path, no_links):
    publish(tmp_path, "old")
    (tmp_path / "latest" / "my notes.txt").write_text("keep", encoding="utf-8")
    publish(tmp_path, "new")
    assert word_in(tmp_path / "latest") == "new"
    assert len(list(tmp_path.glob("edited-before-*/my notes.txt"))) == 1


def test_a_damaged_run_is_neither_reused_nor_compared_with(tmp_path):
    publish(tmp_path, "old")
    publish(tmp_path, "new")
    store = Store(tmp_path)
    assert store.find_same("new")
    assert not store.find_same("old")
    (list_runs(tmp_path)[-1] / "tests.csv").unlink()
    assert not store.find_same("new")
    assert word_in(store.previous().folder) == "old"


def test_a_loaded_run_stays_the_same_run_when_latest_moves_on(tmp_path, links):
    publish(tmp_path, "old")
    run = load_run(tmp_path / "latest")
    publish(tmp_path, "new")
    assert word_in(run.folder) == "old"


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ('{"format_version": 99}', "format 99.*Upgrade calib"),
        ("{", "cannot be"),
        ("[]", "cannot be"),
    ],
)
def test_a_run_that_cannot_be_understood_is_refused(tmp_path, manifest, message):
    (tmp_path / "manifest.json").write_text(manifest, encoding="utf-8")
    with pytest.raises(DataError, match=message):
        load_run(tmp_path)


def test_no_run_is_a_wrong_call(tmp_path):
    with pytest.raises(SettingsError, match="no run in"):
        load_run(tmp_path / "latest")
