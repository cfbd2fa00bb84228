"""What the user asked for: the options of `calib run`, which are also the flow's parameters."""

from dataclasses import dataclass
from datetime import date
from importlib.util import find_spec
from pathlib import Path

from calib.errors import DataError, SettingsError
from calib.settings import Settings, command_settings


@dataclass(frozen=True)
class Job:
    tests: list[Path]
    pipes: Path | None = None
    config: Path | None = None
    out: Path = Path("reports")
    units: str | None = None
    as_of: date | None = None
    strict: bool = False
    dask: str | None = None
    model: Path | None = None

    def settings(self) -> Settings:
        return command_settings(self.config, self.units)

    def check(self) -> None:
        """Raise what can be seen to be wrong without opening any table."""
        self.settings()
        nearest = next(path for path in (self.out, *self.out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise SettingsError(f"--out needs a folder, and {nearest} is a file.")
        if self.dask and not find_spec("prefect_dask"):
            raise SettingsError('--dask needs an extra. In calib\'s folder: pip install ".[dask]"')
        for path in (self.pipes, self.model):
            if path and not path.exists():
                raise DataError(f"{path} does not exist. Check the name and the folder.")
