"""Which column a header means by its terms, in any order, when it is none of our names.

A rule lists the terms that a header must have and those that it may have. Any other term, or a
word that is not known, and the rule does not hold: "Design flow" is not the flow.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from calib.ingest.terms import Phrase
from calib.vocabulary.columns import TABLES, Column, TableKind


class _Rule(NamedTuple):
    name: str  # of the column; {} stands for the end that the header names
    needs: str  # each of these, where a|b is either
    may: str = ""
    labelled: bool = False  # whether it may have labels, which later steps sort out


_AT = "gauge spot hydrant pipe end up down"
_READ = "test run mean worked"
_OUTLET = "outlet outlets hose hydrant"
_LOSS = f"loss drop head pressure friction total net gauge hydrants pipe {_READ}"
_FLOW = f"flow meter pipe outlet hose hydrant pitot {_READ}"

_RULES = (
    _Rule("total_flow", "flow total", f"{_FLOW} outlets hydrants"),
    _Rule("net_flow", "flow net", _FLOW),
    _Rule("background_flow", "flow background", "meter pipe"),
    _Rule("flow", "flow", f"{_FLOW} gross", labelled=True),
    _Rule("flow", "flow per outlet|hose|hydrant", _FLOW),
    _Rule("pitot", "pitot", f"pressure gauge flow head {_OUTLET} {_READ}", labelled=True),
    _Rule("outlet_count", "outlets", "count id residual flow hose hydrant valid test", True),
    _Rule("outlet_count", "count outlet|hose", "residual flow hose hydrant valid", True),
    _Rule("outlet_diameter", "outlet|outlets|hose", f"diameter bore id {_OUTLET} flow", True),
    _Rule("outlet_coefficient", "coefficient", f"{_OUTLET} flow pitot roughness", True),
    _Rule("c_measured", "coefficient|roughness", f"coefficient roughness pipe {_READ}", True),
    _Rule("static_{}", "static", f"pressure {_AT} {_READ}", labelled=True),
    _Rule("pressure_{}", "pressure|residual|gauge", f"pressure residual {_AT} {_READ}", True),
    _Rule("head_{}", "grade|head", f"grade head total elevation residual {_AT} {_READ}", True),
    _Rule("elevation_{}", "elevation", _AT, labelled=True),
    _Rule("elevation_{}", "height", "spot hydrant pipe end up down", labelled=True),
    _Rule("static", "static", "pressure gauge hydrant test run"),
    _Rule("residual", "residual", "pressure gauge hydrant test run"),
    _Rule("head_loss", "loss", _LOSS, labelled=True),
    _Rule("head_loss", "drop head|pressure", _LOSS, labelled=True),
    _Rule("pressure_drop", "loss|drop", _LOSS, labelled=True),
    _Rule("pressure_drop", "drop hose", _LOSS, labelled=True),  # a parallel hose, not its loss
    _Rule("gradient", "loss|drop|gradient", f"gradient {_LOSS}", labelled=True),
    _Rule("velocity", "velocity", f"flow pipe {_READ}", labelled=True),
    _Rule("bore", "bore|id", "bore id diameter pipe mean"),
    _Rule("outside_diameter", "outside", "diameter pipe nominal"),
    _Rule("diameter", "diameter|nominal", "diameter nominal pipe test"),
    _Rule("wall", "wall", "pipe"),
    _Rule("length", "length", "pipe test gauge hydrants"),
    _Rule("temperature", "temperature", "test hydrant pipe"),
    _Rule("material", "material", "pipe type"),
    _Rule("install_date", "installed", "date year pipe"),
    _Rule("lined_date", "lining date|year", "pipe"),
    _Rule("cleaned_date", "cleaned date|year", "pipe"),
    _Rule("lining", "lining", "pipe material bore type"),
    _Rule("date", "date", "test run time"),
    _Rule("test_day", "date", "test run time"),
    _Rule("time", "time", "test run"),
    _Rule("flow_node", "flow node", "hydrant id"),
    _Rule("gauge_node", "gauge|pressure|test node", "gauge pressure hydrant id"),
    _Rule("pipe_id", "pipe", "id test"),
    _Rule("pipe_id", "place", "pipe id test"),
    _Rule("test_id", "test id"),
)
_MOST_LIKE_COLUMNS = 12


@cache
def _columns(kind: TableKind) -> dict[str, Column]:
    return {column.name: column for column in TABLES[kind]}


def meaning(phrase: Phrase, kind: TableKind) -> tuple[Column, str | None] | None:
    """Return the column that the known words of `phrase` name, and its unit if it has one.

    >>> from calib.ingest.terms import phrase_of
    >>> column, unit = meaning(phrase_of("Static at far gauge, kPa"), "tests")
    >>> column.name, unit
    ('static_down', 'kpa')
    """
    columns = list(_fitting(phrase, kind))
    if not phrase.unit:
        # "ID" is a bore, and "Outlet" a size, only by a unit of length.
        plain = [column for column in columns if not column.has_unit]
        named = [column for column in columns if not phrase.terms <= {"id", "pipe", "outlet"}]
        return next(((column, None) for column in plain or named), None)
    units = ((c, phrase.unit_of(c.holds)) for c in columns if c.has_unit)
    return next(((column, unit) for column, unit in units if unit), None)


def _fitting(phrase: Phrase, kind: TableKind) -> Iterator[Column]:
    # "Loss in 100 ft" has a length in it, and "Hydrant 214" a name.
    numbers = [int(label) for label in phrase.labels if label.isdecimal()]
    if max(numbers, default=0) > _MOST_LIKE_COLUMNS and not phrase.says("hydrant pitot"):
        return
    terms = phrase.terms
    if "pumper" in phrase.labels or (phrase.labels and terms == {"diameter"}):
        terms |= {"outlet"}  # Pumper size, Size 2
    for rule in _RULES:
        column = _columns(kind).get(rule.name.format(phrase.end))
        needs = [set(either.split("|")) for either in rule.needs.split()]
        if (
            column
            and all(terms & either for either in needs)
            and terms <= set(rule.may.split()).union(*needs, ["run", "test"] * bool(phrase.run))
            and (rule.labelled or not phrase.labels)
        ):
            yield column
