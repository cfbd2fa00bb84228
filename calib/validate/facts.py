"""What is known of a pipe. Tests, inventory and [defaults] each give some, in one form."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from calib.errors import SettingsError
from calib.ingest.headers import SPLIT
from calib.ingest.table import IS_YEAR
from calib.reference.fittings import total_k
from calib.reference.materials import UNKNOWN, identify
from calib.settings import Settings
from calib.validate import sizes
from calib.validate.rows import Rows
from calib.vocabulary.spelling import squash

DATES = ("install_date", "lined_date", "cleaned_date")
_LINED = "+lined"  # after a material whose name had a lining in it
_EMPTY = {
    **dict.fromkeys(sizes.FACTS, "float"),
    "length_m": "float",
    "minor_k": "float",
    "lining": "float",
    "material": "str",
    "covers": "str",
    **dict.fromkeys(DATES, "datetime64[us]"),
    **{key + IS_YEAR: "float" for key in DATES},
}


def fact_types(settings: Settings) -> dict[str, str]:
    return _EMPTY | {SPLIT + name: "str" for name in settings.split_by}


def stated_facts(rows: Rows, settings: Settings) -> pd.DataFrame:
    """Return the facts that each row states, empty where it does not, in the columns it has."""
    facts = rows.frame[[key for key in fact_types(settings) if key in rows and key != "sdr"]]
    if "sdr" in rows:
        facts = sizes.with_named(facts, rows.text("sdr"), ("sdr", "sold_as"))
    if "fittings" in rows:
        codes, lists = pd.factorize(rows.text("fittings"))
        parts = np.stack([rows["minor_k"], np.array([*map(_k_of, lists), np.nan])[codes]])
        facts["minor_k"] = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    if "material" in rows:
        facts = sizes.with_named(facts, _own_names(facts["material"], settings), sizes.FACTS)
        facts["material"] = _each_distinct(facts["material"], lambda x: _material(x, settings))
    if "covers" in rows:
        facts["covers"] = facts["covers"].str.replace(r"\s*;[\s;]*", ";", regex=True).str.strip(";")
    for key in DATES:
        if key in rows:
            facts[key + IS_YEAR] = facts[key + IS_YEAR].astype(float).where(facts[key].notna())
    return facts


def _each_distinct(texts: pd.Series, function: Callable[[str], str | None]) -> pd.Series:
    codes, values = pd.factorize(texts)
    results = pd.array([function(value) for value in values], dtype="str")
    return pd.Series(results.take(codes, allow_fill=True), index=texts.index)


def _own_names(typed: pd.Series, settings: Settings) -> pd.Series:
    """[materials] may give a code its SDR too."""
    ours = {squash(theirs): name for theirs, name in settings.materials.items()}
    return _each_distinct(typed, lambda x: f"{x}, {ours.get(squash(x), '')}") if ours else typed


def _material(typed: str, settings: Settings) -> str | None:
    name, lined = identify(typed, settings.materials)
    return name + _LINED if lined else None if name == UNKNOWN else name


def _k_of(fittings: str) -> float:
    return 0 if fittings.lower() in ("none", "no", "0") else total_k(fittings)


def fault_of_fittings(fittings: str) -> str:
    try:
        _k_of(fittings)
    except ValueError as error:
        return str(error)
    return ""


def complete(facts: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return `facts` with every column."""
    absent = {key: kind for key, kind in fact_types(settings).items() if key not in facts}
    empty = {key: pd.Series(index=facts.index, dtype=kind) for key, kind in absent.items()}
    return facts.assign(**empty)


def with_defaults(facts: pd.DataFrame, defaults: Rows, settings: Settings) -> pd.DataFrame:
    """Fill the gaps in complete `facts` from the one row of the user's [defaults]."""
    if "fittings" in defaults and (fault := fault_of_fittings(defaults.text("fittings").iloc[0])):
        raise SettingsError(f"[defaults]: fittings: {fault}")
    return facts.fillna(stated_facts(defaults, settings).iloc[0].dropna().to_dict())


def is_before(day: pd.Series, day_is_year: pd.Series, facts: pd.DataFrame, key: str) -> np.ndarray:
    """Return where `day` is surely before a fact's date. A bare year is any day of that year."""
    first, second = day.to_numpy(), facts[key].to_numpy()
    before = first < second
    vague = before & ((day_is_year == 1) | (facts[key + IS_YEAR] == 1)).to_numpy()
    before[vague] = first[vague].astype("datetime64[Y]") < second[vague].astype("datetime64[Y]")
    return before


def lined_before_laid(facts: pd.DataFrame) -> np.ndarray:
    return is_before(facts["lined_date"], facts["lined_date" + IS_YEAR], facts, "install_date")


LINED_BEFORE_LAID = "The pipe was lined before it was laid. Correct one of the two dates."


def published(facts: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return complete `facts`, put on their bore, as the later steps take them."""
    material = facts["material"].fillna(UNKNOWN)
    lined = material.str.endswith(_LINED)
    if lined.any():
        material = material.str.removesuffix(_LINED)
    lined |= (facts["lining"] == 1) | facts["lined_date"].notna()
    laid = facts["install_date"]
    # A cleaning for a lining is part of the lining, and one before the laying was of another main.
    for_lining = ~(facts["cleaned_date"].dt.year > facts["lined_date"].dt.year)
    for_lining &= facts["lined_date"].notna() | (lined & material.str.startswith("cast_iron"))
    return pd.DataFrame(
        {
            "diameter_m": facts["diameter_m"],
            "bore_unknown": facts["bore_unknown"],
            "outside_assumed": facts["outside_assumed"],
            "material": material,
            "lined": lined,
            "install_date": laid,
            "lined_date": facts["lined_date"].mask(facts["lined_date"] < laid, laid),
            "cleaned_date": facts["cleaned_date"].mask(for_lining | (facts["cleaned_date"] < laid)),
            "split": _split(facts, settings),
        }
    )


def _split(facts: pd.DataFrame, settings: Settings) -> pd.Series:
    parts = facts[[SPLIT + name for name in settings.split_by]]
    if parts.columns.empty:
        return pd.Series("", index=facts.index, dtype="str")
    first, *others = (parts[key].fillna(UNKNOWN) for key in parts)
    return sum(("/" + other for other in others), first).where(parts.notna().any(axis=1), "")


def unify_splits(*frames: pd.DataFrame) -> None:
    """Spell North and NORTH alike, as whichever came first."""
    spelling: dict[str, str] = {}
    for frame in frames:
        frame["split"] = _each_distinct(
            frame["split"],
            lambda text: spelling.setdefault(" ".join(text.casefold().split()), text),
        )
