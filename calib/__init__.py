"""In-service roughness of water mains, from field tests.

The names here are the public API. Each is imported on first use, so that a command pays only for
the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.errors import DataError, SettingsError

if TYPE_CHECKING:
    from calib.api import Result, calibrate
    from calib.settings import Settings
    from calib.sizing.economics import compare_sizes
    from calib.sizing.pipe import solve_pipe
    from calib.sizing.plan import plan_test
    from calib.store.runs import load_run

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Result",
    "Settings",
    "SettingsError",
    "calibrate",
    "compare_sizes",
    "load_run",
    "plan_test",
    "solve_pipe",
]

_HOMES = {
    "Result": "calib.api",
    "calibrate": "calib.api",
    "Settings": "calib.settings",
    "load_run": "calib.store.runs",
    "solve_pipe": "calib.sizing.pipe",
    "compare_sizes": "calib.sizing.economics",
    "plan_test": "calib.sizing.plan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'calib' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
