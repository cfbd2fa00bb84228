"""Which files a run reads. Quick to import, so a wrong path fails before anything starts."""

import hashlib
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from calib.errors import DataError

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".cal", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GIS = (".gpkg", ".geojson", ".json", ".shp", ".gdb")
_RECORD = re.compile(rb"[0-9][\s,;]+[-+]?[0-9.,]*[0-9]\s*(?:;.*)?$")  # a time and a value


def find_files(paths: Iterable[str | os.PathLike]) -> list[Path]:
    """Return the files named, with each folder replaced by its tables in order of name."""
    files = []
    for path in map(Path, paths):
        try:
            files += _files_at(path)
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    return files


def is_gis(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return path.suffix.lower() in _GIS
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())  # a workbook
    return False


def parts_of(path: Path) -> list[Path]:
    """Return the files that hold a source: a shapefile and a geodatabase have several."""
    if path.suffix.lower() == ".gdb" and path.is_dir():
        return sorted(
            part for part in path.iterdir() if re.search(r"(?i)\.gdbtabl[ex]$", part.name)
        )
    if path.suffix.lower() == ".shp":
        names = {path.stem.lower() + suffix for suffix in SHAPEFILE[1:]}
        return [path, *sorted(part for part in path.parent.iterdir() if part.name.lower() in names)]
    return [path]


def digest(path: Path) -> str:
    """Return the SHA-256 of a source's files, one after another."""
    hashed = hashlib.sha256()
    for part in parts_of(path):
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: hashed)
    return hashed.hexdigest()


def _files_at(path: Path) -> list[Path]:
    if path.is_dir() and not is_gis(path):
        found = list(_tables_in(path))
        if not found:
            raise DataError(f"The folder {path} holds no table ({', '.join(SUFFIXES)}).")
        return found
    if path.exists():
        return [path]
    # The shells of Windows leave *.csv for the program to expand.
    if set(path.name) & set("*?") and (matches := sorted(path.parent.glob(path.name))):
        return [match for match in matches if not _is_hidden(match)]
    raise DataError(f"{path} does not exist. Check the name and the folder.")


def _tables_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=lambda path: (path.name.lower(), path.name)):
        if _is_hidden(path):
            continue
        if path.is_dir():
            if not path.is_symlink() and not _is_output(path):
                yield from _tables_in(path)
        elif path.suffix.lower() in SUFFIXES and path.is_file() and not _is_prose(path):
            yield path


def _is_hidden(path: Path) -> bool:
    """Tell Excel's lock files, and what other programs hide."""
    return path.name.startswith(("~$", ".", "__MACOSX"))


def _is_output(folder: Path) -> bool:
    """Tell the folders that calib itself wrote."""
    marks = ("manifest.json", "calibrated.inp", "latest/manifest.json", "runs/*/manifest.json")
    return any(any(folder.glob(mark)) for mark in marks)


def _is_prose(path: Path) -> bool:
    """Tell a README, or a program's own .dat, from what Excel, EPANET and loggers save."""
    if path.suffix.lower() not in (".txt", ".dat", ".cal"):
        return False
    with path.open("rb") as file:
        lines = [line for line in file.read(16_384).splitlines() if line.strip(b"\0 ")]
    data = [line.replace(b"\0", b"") for line in lines if not line.startswith(b";")]
    if sum(map(bool, map(_RECORD.search, data))) >= max(2, len(data) / 2):
        return False
    shapes = Counter((mark, line.count(mark)) for line in lines for mark in (b",", b";", b"\t"))
    alike = max((count for (_, marks), count in shapes.items() if marks >= 2), default=0)
    return alike < max(2, len(lines) / 3)
