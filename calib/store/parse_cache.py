"""Tables as they were parsed, kept so that a file is parsed only once.

The folder may be shared, so an entry holds data and never code: it is a zip of Arrow tables and
JSON. The zip's checksums show damage, and a damaged entry is simply made again.
"""

import io
import time
import uuid
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, get_type_hints

import pandas as pd
from pydantic import TypeAdapter

from calib.errors import DataError, PassingError
from calib.ingest.read import read_tables
from calib.ingest.sources import digest, parts_of
from calib.ingest.table import Table
from calib.settings import Settings
from calib.store.manifest import fingerprint
from calib.vocabulary.columns import TableKind

QUIET_SECONDS = 2  # a file counts as whole once it has been left alone for this long

_FRAMES = ("frame", "faults", "origins")
_PLAIN: dict[str, TypeAdapter] = {
    name: TypeAdapter(hint) for name, hint in get_type_hints(Table).items() if name not in _FRAMES
}


class InputFile(NamedTuple):
    path: Path
    kind: TableKind
    sha256: str


@dataclass(frozen=True)
class ParseCache:
    folder: Path

    def read_tables(self, path: Path, kind: TableKind, settings: Settings) -> list[Table]:
        """Do what `calib.ingest.read.read_tables` does, from the cache if possible."""
        file = InputFile(path, kind, hash_when_whole(path))
        with suppress(Exception):  # absent, or damaged in any way
            return [replace(table, path=path) for table in _load(self._entry(file, settings))]
        tables = read_tables(path, kind, settings)
        as_read = file._replace(sha256=tables[0].sha256) if tables else file
        with suppress(OSError, ValueError):  # an entry not written only costs time
            _save(tables, self._entry(as_read, settings))
        return tables

    def holds(self, file: InputFile, settings: Settings) -> bool:
        return self._entry(file, settings).is_file()

    def keep_only(self, files: Iterable[InputFile], settings: Settings) -> None:
        wanted = {self._entry(file, settings) for file in files}
        for entry in set(self.folder.glob("*")) - wanted:
            with suppress(OSError):
                entry.unlink()

    def _entry(self, file: InputFile, settings: Settings) -> Path:
        name = fingerprint(
            file.path.name, file.kind, file.sha256, settings.model_dump(exclude={"units"})
        )
        return self.folder / f"{name[:32]}.zip"  # short, for Windows' limit on a path


def _save(tables: list[Table], entry: Path) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    unfinished = entry.with_name(uuid.uuid4().hex)
    try:
        with zipfile.ZipFile(unfinished, "w") as archive:
            for number, table in enumerate(tables):
                for name in _FRAMES:
                    arrow = io.BytesIO()
                    pd.DataFrame(getattr(table, name)).to_feather(arrow)
                    archive.writestr(f"{number}/{name}", arrow.getbuffer())
                for name, adapter in _PLAIN.items():
                    archive.writestr(f"{number}/{name}", adapter.dump_json(getattr(table, name)))
        unfinished.replace(entry)
    finally:
        unfinished.unlink(missing_ok=True)


def _load(entry: Path) -> list[Table]:
    with zipfile.ZipFile(entry) as archive:
        count = len({name.partition("/")[0] for name in archive.namelist()})
        return [_load_table(archive, number) for number in range(max(count, 1))]


def _load_table(archive: zipfile.ZipFile, number: int) -> Table:
    parts = {name: archive.read(f"{number}/{name}") for name in (*_FRAMES, *_PLAIN)}
    frame, faults, origins = (pd.read_feather(io.BytesIO(parts[name])) for name in _FRAMES)
    return Table(
        frame=frame,
        faults=faults,
        origins={str(key): column.to_numpy() for key, column in origins.items()},
        **{name: adapter.validate_json(parts[name]) for name, adapter in _PLAIN.items()},
    )


def hash_when_whole(path: Path) -> str:
    """Return the SHA-256 of a file, or of all a GIS dataset's, that nothing is writing to."""
    try:
        before = _stamps(path)
        # A share's clock may be ahead of ours, or a copy may carry any date.
        age = time.time() - max((changed for _, changed in before), default=0) / 1e9
        if abs(age) < QUIET_SECONDS:
            time.sleep(QUIET_SECONDS - max(age, 0))
        sha256 = digest(path)
        after = _stamps(path)
    except IsADirectoryError:
        raise DataError(f"{path} is a folder, where one file is needed.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if before != after:
        raise PassingError(f"{path} is still being written. Run again when it is whole.")
    return sha256


def _stamps(path: Path) -> list[tuple[int, int]]:
    return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, parts_of(path))]
