"""The output folder: `runs/<id>/` for each run, never altered, and `latest/` for the newest."""

import errno
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from calib.errors import CalibError, DataError, SettingsError
from calib.store.latest import point_latest, remove, remove_spares, rename
from calib.store.manifest import (
    MANIFEST,
    NewerFormatError,
    file_sizes,
    read_manifest,
    write_manifest,
)
from calib.vocabulary.glossary import LATER_TABLES

if TYPE_CHECKING:
    import pandas as pd

    from calib.cohorts.curve import Curve, TabledCurve
    from calib.vocabulary.units import UnitSystem

CURVES = "curves.json"
_ID_FORMAT = "%Y-%m-%dT%H%M%SZ"
_ID_PATTERN = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")


def _table(name: str) -> "cached_property[pd.DataFrame]":
    def read(run: "StoredRun") -> "pd.DataFrame":
        from calib.store.calibration import in_units, table_of
        from calib.store.tables import read_csv

        if name in LATER_TABLES and f"{name}.csv" not in run.manifest["files"]:
            return in_units(table_of(name), run.units)
        with _reading(run.folder / f"{name}.csv") as path:
            return read_csv(path)

    return cached_property(read)


@dataclass(frozen=True)
class StoredRun:
    """A published run. Each table is read when first asked for, in the units it was stored in."""

    folder: Path
    manifest: dict[str, Any]

    tests = _table("tests")
    fits = _table("fits")
    design = _table("design")
    pipes = _table("pipes")
    readings = _table("readings")
    rejected = _table("rejected")
    changes = _table("changes")
    residuals = _table("residuals")
    restrictions = _table("restrictions")
    next_tests = _table("next_tests")

    @property
    def id(self) -> str:
        return self.manifest["id"]

    @property
    def units(self) -> "UnitSystem":
        return self.manifest["units"]

    @cached_property
    def curves(self) -> "dict[str, Curve]":
        from pydantic import TypeAdapter

        from calib.cohorts.curve import TabledCurve
        from calib.store.format1 import FormulaCurve

        reader = TypeAdapter(FormulaCurve if self.manifest["format_version"] == 1 else TabledCurve)
        with _reading(self.folder / CURVES) as path:
            stored = TypeAdapter(dict[str, dict]).validate_json(path.read_bytes())
            return {name: reader.validate_python(curve) for name, curve in stored.items()}

    def altered_files(self) -> set[str]:
        """Return the files that have been deleted, or have changed size, since publishing."""
        sizes = file_sizes(self.folder)
        return {name for name, size in self.manifest["files"].items() if sizes.get(name) != size}


def load_run(folder: str | Path) -> StoredRun:
    """Open a run: `reports/runs/<id>`, or the newest through `reports/latest` or `reports`."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        # `latest` is away for an instant as it is swapped, or until the next run after a kill.
        runs = list_runs(folder.parent if folder.name == "latest" else folder)
        if not runs:
            raise SettingsError(
                f"There is no run in {folder}. Make one with `calib run`, or name its folder."
            )
        folder = runs[-1]
    manifest = read_manifest(folder)
    # Tables are read later, by when `latest` may hold another run.
    original = folder.parent / "runs" / str(manifest["id"])
    if folder.name == "latest" and (original / MANIFEST).is_file():
        folder = original
    return StoredRun(folder.resolve(), manifest)


def list_runs(out: str | Path) -> list[Path]:
    """Return the folders of the runs in `out`, oldest first."""
    folders = (manifest.parent for manifest in Path(out).glob(f"runs/*/{MANIFEST}"))
    return sorted(folder for folder in folders if _ID_PATTERN.fullmatch(folder.name))


def write_curves(curves: "Mapping[str, TabledCurve]", folder: Path) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(asdict(curve))}" for name, curve in curves.items())
    (folder / CURVES).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")


class Store:
    """An output folder, to be written only inside `with store.locked():`."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.latest = out / "latest"
        self.cache = out / ".calib" / "parsed"
        self.scratch = out / ".calib" / "scratch"

    @contextmanager
    def locked(self, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Wait for any other run to finish, and mend what a killed one left.

        The operating system holds the lock, so it ends with the process, however that ends.
        """
        with self._explaining_failed_writes():
            self.scratch.parent.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.scratch.parent / "lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                on_wait()
                lock.acquire()
            try:
                self._mend()
                yield
            finally:
                remove(self.scratch)
                lock.release()

    def find_same(self, fingerprint: str) -> StoredRun | None:
        """Return the newest run if it is whole and came from the same causes."""
        run = next(self._readable(list_runs(self.out)[-1:]), None)
        if run and run.manifest.get("fingerprint") == fingerprint and not run.altered_files():
            return run
        return None

    def previous(self) -> StoredRun | None:
        """Return the run that `latest` holds or, if that is damaged, the newest sound one."""
        for run in self._readable([self.latest, *reversed(list_runs(self.out))]):
            if not run.altered_files() & {"tests.csv", "restrictions.csv", CURVES}:
                return run
        return None

    def add(self, write: Callable[[Path], None], facts: Mapping[str, Any]) -> StoredRun:
        """Have `write` fill a folder, and put it among the runs in one step."""
        now = datetime.now(UTC).replace(microsecond=0)
        folder = self.out / "runs" / self._next_id(now)
        staging = self.scratch / folder.name
        staging.mkdir()
        write(staging)
        write_manifest(staging, {"id": folder.name, "created": now.isoformat(), **facts})
        _flush_to_disk(staging)
        folder.parent.mkdir(exist_ok=True)
        rename(staging, folder)
        return load_run(folder)

    def make_latest(self, run: StoredRun) -> bool:
        """Return False, with `latest` as it was, if Windows will not let go of a file in it."""
        with suppress(DataError):
            held = StoredRun(self.latest, read_manifest(self.latest))
            if held.id == run.id and not held.altered_files():
                return True
        try:
            point_latest(self.latest, self.out / "runs" / run.folder.name)
        except PermissionError:
            return False
        return True

    def _mend(self) -> None:
        remove(self.scratch)
        self.scratch.mkdir(exist_ok=True)
        remove_spares(self.latest)
        if not self.latest.exists() and (run := self.previous()):
            self.make_latest(run)

    def _next_id(self, now: datetime) -> str:
        """Return an id that sorts last, also within one second or after the clock is put back."""
        names = [path.name for path in self.out.glob("runs/*") if _ID_PATTERN.fullmatch(path.name)]
        if names:
            now = max(now, datetime.fromisoformat(max(names)) + timedelta(seconds=1))
        return now.strftime(_ID_FORMAT)

    @staticmethod
    def _readable(folders: list[Path]) -> Iterator[StoredRun]:
        for folder in folders:
            try:
                yield load_run(folder)
            except NewerFormatError:
                raise
            except CalibError:
                continue

    @contextmanager
    def _explaining_failed_writes(self) -> Iterator[None]:
        try:
            yield
        except CalibError:
            raise
        except Exception as error:
            # XlsxWriter wraps the system's error in one of its own.
            cause = error if isinstance(error, OSError) else error.__context__
            if not isinstance(cause, OSError) or isinstance(cause, ConnectionError | TimeoutError):
                raise
            if cause.errno in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(cause):
                problem, advice = "the disk is full", "Free some space"
            else:
                problem, advice = str(cause), "Check that you may write there, or change --out,"
            raise CalibError(
                f"Cannot write to {self.out}: {problem}. {advice} and run again. "
                "`latest` is as it was."
            ) from error


def _flush_to_disk(folder: Path) -> None:
    """Without this, a power cut could leave a run that has its name but not its contents."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, ValueError) as error:
        problem = str(error).partition("\n")[0]
        raise DataError(f"{path} is missing or damaged ({problem}). Choose another run.") from error
