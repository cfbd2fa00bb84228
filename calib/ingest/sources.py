"""Which files a run reads. Quick to import, so a wrong path fails before anything starts."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from calib.errors import DataError

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


def find_files(paths: Iterable[str | os.PathLike]) -> list[Path]:
    """Return the files named, with each folder replaced by its tables in order of name."""
    files = []
    for path in map(Path, paths):
        try:
            files += _files_at(path)
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    return files


def _files_at(path: Path) -> list[Path]:
    if path.is_dir():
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
    """Tell a README from the tables that Excel and loggers also save as .txt."""
    if path.suffix.lower() != ".txt":
        return False
    with path.open("rb") as file:
        lines = [line for line in file.read(16_384).splitlines() if line.strip(b"\0 ")]
    shapes = Counter((mark, line.count(mark)) for line in lines for mark in (b",", b";", b"\t"))
    alike = max((count for (_, marks), count in shapes.items() if marks >= 2), default=0)
    return alike < max(2, len(lines) / 3)
