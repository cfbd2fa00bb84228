"""Files that land whole, and never on an input."""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from calib.errors import SettingsError


def refuse_to_overwrite(target: Path, inputs: Iterable[Path]) -> None:
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise SettingsError(
            f"{target} is an input, and is never overwritten. Choose another --out."
        )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. Once all is written there, move its files into `folder`."""
    # Not mkdtemp: on Windows its files would keep permissions that shut out the user's colleagues.
    staging = folder / f".calib-{uuid.uuid4().hex[:8]}"
    try:
        staging.mkdir(parents=True)
        yield staging
        files = sorted(staging.iterdir())
        for file in files:
            if (folder / file.name).exists():
                (folder / file.name).open("r+b").close()  # fails now if Excel holds it
        for file in files:
            file.replace(folder / file.name)
    except OSError as error:
        target = folder if staging.name in str(error.filename) else error.filename or folder
        raise SettingsError(
            f"Cannot write {target}: {error.strerror}. Close it if it is open, or change --out."
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
