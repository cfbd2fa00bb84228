"""manifest.json: what went into a run, and what it holds."""

import functools
import hashlib
import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import calib
from calib.errors import DataError

MANIFEST = "manifest.json"
FORMAT_VERSION = 2
LIBRARIES = ("numpy", "pandas", "pandera", "scipy", "statsmodels")


class NewerFormatError(DataError):
    """A later calib stored the run."""


def write_manifest(folder: Path, facts: Mapping[str, Any]) -> None:
    """Describe the finished run in `folder`."""
    manifest = {
        "format_version": FORMAT_VERSION,
        **facts,
        "versions": {
            "calib": calib.__version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
        "files": file_sizes(folder),
    }
    text = json.dumps(manifest, indent=2, ensure_ascii=False)
    (folder / MANIFEST).write_text(text + "\n", "utf-8", "backslashreplace", newline="\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise NewerFormatError(
                f"{folder} is stored in format {manifest['format_version']}, and this calib reads "
                f"up to format {FORMAT_VERSION}. Upgrade calib."
            )
        if not {"id", "units", "files"} <= manifest.keys():
            raise ValueError("entries are missing")
    except NewerFormatError:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(f"{path} cannot be read ({error}). Choose another run.") from error
    return manifest


def file_sizes(folder: Path) -> dict[str, int]:
    """Return the size in bytes of each file of a run, less what Excel and Explorer leave there."""
    return {
        path.relative_to(folder).as_posix(): path.stat().st_size
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and path.name not in (MANIFEST, "Thumbs.db", "desktop.ini")
        and not path.name.startswith(("~$", "."))
    }


def fingerprint(*causes: Any) -> str:
    """Return a hash of `causes`, which must be plain data, and of the code that acts on them."""
    text = json.dumps([_code_digest(), causes], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def _code_digest() -> str:
    """Stand for the version, also where two commits of the repository share a version number."""
    digest = hashlib.sha256(calib.__version__.encode())
    for path in sorted(Path(calib.__file__).parent.rglob("*.*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()
