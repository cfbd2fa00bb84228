"""Turn `latest` from one whole run to the next, with renames only.

It is a symbolic link; where those are refused, a Windows junction; failing that, a copy. Whichever
it is, it is made under another name first, so no moment shows a part of a run.
"""

import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from calib.errors import DataError
from calib.store.manifest import MANIFEST, file_sizes, read_manifest

# A virus scanner or an indexer holds a new file for a moment, and Windows then refuses a rename.
RENAME_WAITS = (0.1, 0.3, 0.6, 1.0)


def point_latest(latest: Path, run: Path) -> None:
    """Make `latest` hold `run`. On an OSError it holds what it held."""
    incoming, outgoing = _spare_names(latest)
    try:
        _link_or_copy(run, incoming)
        if not os.path.lexists(latest):
            rename(incoming, latest)
        elif not _is_ours(latest):
            _swap(incoming, latest, latest.with_name(f"edited-before-{run.name}"))
        else:
            try:
                incoming.replace(latest)
            except OSError:  # one step is possible only from link to link, and not on Windows
                _swap(incoming, latest, outgoing)
    finally:
        remove_spares(latest)


def remove_spares(latest: Path) -> None:
    for spare in _spare_names(latest):
        remove(spare)


def remove(path: Path) -> None:
    """Delete a folder, or a link but not what it leads to. What is held open stays."""
    if _is_link(path):
        with suppress(OSError):
            path.unlink()
    else:
        shutil.rmtree(path, ignore_errors=True)


def rename(old: Path, new: Path) -> None:
    for wait in RENAME_WAITS:
        with suppress(PermissionError):
            old.rename(new)
            return
        time.sleep(wait)
    old.rename(new)


def _spare_names(latest: Path) -> tuple[Path, Path]:
    return latest.with_name(".latest-incoming"), latest.with_name(".latest-outgoing")


def _swap(incoming: Path, latest: Path, aside: Path) -> None:
    rename(latest, aside)
    try:
        rename(incoming, latest)
    except BaseException:
        rename(aside, latest)
        raise


def _link_or_copy(run: Path, path: Path) -> None:
    for link in (_symlink, _junction):
        with suppress(OSError, NotImplementedError):
            link(run, path)
            if (path / MANIFEST).is_file():  # some shares make links that they will not follow
                return
        remove(path)
    shutil.copytree(run, path, copy_function=shutil.copyfile)


def _symlink(run: Path, path: Path) -> None:
    path.symlink_to(run.relative_to(path.parent), target_is_directory=True)


def _junction(run: Path, path: Path) -> None:
    if sys.platform == "win32":
        import _winapi

        _winapi.CreateJunction(str(run.absolute()), str(path))


def _is_link(path: Path) -> bool:
    try:
        path.readlink()  # unlike is_symlink, this knows junctions too
    except (OSError, ValueError):
        return False
    return True


def _is_ours(latest: Path) -> bool:
    """Return whether `latest` can go without loss: it is a link, or a copy that nobody edited."""
    try:
        return _is_link(latest) or file_sizes(latest) == read_manifest(latest)["files"]
    except DataError:
        return False
