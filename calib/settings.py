"""The settings of a run, as in calib.toml: one frozen object, checked before any data is read."""

import codecs
import datetime as dt
import os
import re
import tomllib
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from calib.errors import SettingsError
from calib.reference.fittings import total_k
from calib.vocabulary.columns import (
    COLUMNS,
    Column,
    column_named,
    headers_of,
    in_si,
    parse_quantity,
)
from calib.vocabulary.spelling import nearest, squash
from calib.vocabulary.units import UnitSystem

IGNORE = "ignore"  # in [columns], leaves a header unread
SETTINGS_FILE = "calib.toml"

_HEADERS = [header for column in COLUMNS.values() for header in headers_of(column)]


class Settings(BaseModel):
    """What calib.toml holds. docs/inputs.md explains each key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    units: UnitSystem | None = None
    cohort_by: tuple[str, ...] = ("material",)
    design_velocity: str = "1 m/s"
    design_exceedance: float = Field(default=0.90, gt=0, lt=1, strict=True)
    use_handbook: bool = True
    max_rejected_pct: float = Field(default=50.0, ge=0, le=100, strict=True)
    day_first: bool | None = None
    decimal_mark: Literal[".", ","] | None = None
    model_start: str | None = None
    timezone: str | None = None
    layer: str | None = None
    columns: dict[str, str] = {}
    sensors: dict[str, str] = {}
    materials: dict[str, str] = {}
    defaults: dict[str, Any] = {}

    @property
    def design_velocity_m_s(self) -> float:
        return parse_quantity(self.design_velocity, "velocity")[0]

    @property
    def split_by(self) -> tuple[str, ...]:
        """The columns that divide a material's cohort further."""
        return tuple(dict.fromkeys(name for name in self.cohort_by if squash(name) != "material"))

    @property
    def given_defaults(self) -> dict[str, float | str]:
        """The user's [defaults], in SI, by the columns' names in frames."""
        return dict(_read_default(name, value) for name, value in self.defaults.items())

    def default(self, key: str) -> float | None:
        """Return the default of a numeric column, in SI: the user's, else ours.

        >>> Settings(defaults={"temperature_f": 50}).default("temperature_c")
        10.0
        """
        value = self.given_defaults.get(key, COLUMNS[key].default)
        return None if value is None else float(value)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key in cls.model_fields:
                continue
            if column_named(str(key)):
                raise ValueError(f"'{key}' is not a setting. Put it under [defaults].")
            near = nearest(str(key), cls.model_fields, cutoff=0)
            raise ValueError(f"'{key}' is not a setting. Did you mean {near}?")
        return given

    @field_validator("units", mode="before")
    @classmethod
    def _any_case(cls, units: Any) -> Any:
        return units.lower() if isinstance(units, str) else units

    @field_validator("cohort_by", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("design_velocity", mode="before")
    @classmethod
    def _a_real_velocity(cls, typed: Any) -> str:
        if not 0.05 <= parse_quantity(str(typed), "velocity")[0] <= 20:
            raise ValueError(f"'{typed}' is not between 0.05 and 20 m/s.")
        return str(typed)

    @field_validator("model_start", mode="before")
    @classmethod
    def _a_date_and_time(cls, typed: Any) -> str | None:
        try:
            return None if typed is None else dt.datetime.fromisoformat(str(typed)).isoformat()
        except ValueError:
            raise ValueError(f"write it as 2024-05-31 06:00, not as '{typed}'.") from None

    @field_validator("timezone")
    @classmethod
    def _a_known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            return zoneinfo.ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"'{name}' is not a time zone. Write it as Europe/London or America/Chicago."
            ) from None

    @field_validator("sensors", mode="before")
    @classmethod
    def _ids_as_text(cls, sensors: Any) -> Any:
        if not isinstance(sensors, Mapping):
            return sensors
        for name, element in sensors.items():
            if isinstance(element, Mapping):  # what TOML makes of a bare key with a dot in it
                raise ValueError(f'put the whole name in quotes, as in "{name}.PV" = "J12".')
        return {str(name): str(element) for name, element in sensors.items()}

    @field_validator("materials")
    @classmethod
    def _named_materials(cls, materials: dict[str, str]) -> dict[str, str]:
        for theirs, ours in materials.items():
            if not squash(ours):
                raise ValueError(f'{theirs} needs a name, as in {theirs} = "concrete".')
        return materials

    @field_validator("defaults")
    @classmethod
    def _readable_defaults(cls, defaults: dict[str, Any]) -> dict[str, Any]:
        keys = [_read_default(name, value)[0] for name, value in defaults.items()]
        twice = [name for name, key in zip(defaults, keys, strict=True) if keys.count(key) > 1]
        if twice:
            raise ValueError(f"{' and '.join(twice)} are the same column. Keep one.")
        return {
            name: value.isoformat() if isinstance(value, dt.date) else value
            for name, value in defaults.items()
        }

    @model_validator(mode="after")
    def _known_targets(self) -> "Settings":
        others = {IGNORE, *map(squash, self.cohort_by)}
        for theirs, ours in self.columns.items():
            if squash(ours) not in others and not column_named(ours):
                swapped = f'Write it the other way round: "{ours}" = "{theirs}".'
                advice = swapped if theirs in _HEADERS else _not_a_column(ours)
                raise ValueError(f"columns: {theirs}: {advice}")
        return self


def _not_a_column(name: str) -> str:
    if name in Settings.model_fields:
        return f"'{name}' is a setting of its own. Move it above the first [heading]."
    for column in COLUMNS.values():
        if column.has_unit and squash(name) == squash(column.name):
            return f"'{name}' needs its unit: one of {', '.join(headers_of(column))}."
    return f"'{name}' is not an input column. Did you mean {nearest(name, _HEADERS, cutoff=0)}?"


def _read_default(name: str, value: Any) -> tuple[str, float | str]:
    found = column_named(name)
    if found is None:
        raise ValueError(_not_a_column(name))
    column, unit = found
    if not column.is_numeric:
        return column.key, _default_text(name, column, value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} must be a plain number, with no quotes: its unit is in its name.")
    si_value = in_si(float(value), column, unit)
    if not column.possible[0] <= si_value <= column.possible[1]:
        raise ValueError(f"{name} cannot be {value}. Check the value and its unit.")
    return column.key, si_value


def _default_text(name: str, column: Column, value: Any) -> str:
    if not isinstance(value, str | int | float | dt.date):
        raise ValueError(f"{name} must be a single value.")
    text = str(value)
    if column.holds == "date" and not re.fullmatch(r"[12][0-9]{3}(-[0-9]{2}-[0-9]{2})?", text):
        raise ValueError(f"{name} must be a year, or a date written as 2024-05-31.")
    if column.name == "fittings":
        total_k(text)
    return text


def load_settings(source: Settings | Mapping[str, Any] | str | os.PathLike | None) -> Settings:
    """Return the settings in a mapping or a TOML file; with None, the defaults."""
    if source is None:
        return Settings()
    if isinstance(source, Settings):
        return source
    if isinstance(source, Mapping):
        return _checked(source, "The settings")
    if not isinstance(source, str | os.PathLike):
        raise SettingsError("settings must be a calib.Settings, a mapping or a file's path.")
    return _checked(_read_toml(Path(source)), str(source))


def command_settings(config: Path | None, units: str | None = None) -> Settings:
    """Return a command's settings: from --config, else ./calib.toml, with --units on top."""
    if config is None and Path(SETTINGS_FILE).is_file():
        config = Path(SETTINGS_FILE)
    settings = load_settings(config)
    if units is None:
        return settings
    return _checked({**settings.model_dump(), "units": units}, "--units")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    # Notepad and PowerShell save with a byte-order mark, in UTF-16 or in the Windows code page.
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and so does a header "
            'with spaces in it: "Main No" = "pipe_id".'
        ) from None


def _checked(given: Mapping[str, Any], origin: str) -> Settings:
    try:
        return Settings.model_validate(dict(given))
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            text = problem["msg"].removeprefix("Value error, ")
            if problem["type"] != "value_error":
                text = f"{text.replace('Input should', 'it should')}, not {problem['input']!r}."
            problems.append(": ".join([*map(str, problem["loc"]), text]))
        raise SettingsError(f"{origin}: {' '.join(problems)}") from None
