"""The names of pipe materials, as inventories spell them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from calib.vocabulary.spelling import squash, words

UNKNOWN = "unknown"

# Each material's other names, without their spaces and punctuation.
_NAMES = {
    "asbestos_cement": "ac acp asb asbestos asbcem transite fibrecement fibercement cementasbestos",
    "brass": "",
    "cast_iron": "ci cip cas cast ciu gci greyiron grayiron greycastiron graycastiron spuniron "
    "spuncastiron pitcast pitcastiron",
    "clay": "vc vcp vitrifiedclay",
    "concrete": "cpp pccp bwp ccp rcp rccp rcpp rc psc lcp ecp con conc concretepressure "
    "concretecylinder prestressedconcrete prestressedconcretecylinder reinforcedconcrete "
    "reinforcedconcretecylinder barwrapped barwrappedconcrete barwrappedconcretecylinder",
    "copper": "cu cop copp",
    "corrugated_metal": "cmp corrugatedsteel",
    "ductile_iron": "di dip ductile ductilecastiron dci diu",
    "galvanized_steel": "gi gs gsp galv galvanized galvanised galvanisedsteel galvanizediron "
    "galvanisediron galvsteel galviron",
    "glass": "",
    "grp": "frp gre fibreglass fiberglass glassreinforcedplastic",
    "hdpe": "pe pehd mdpe hppe poly polyethylene polythene highdensitypolyethylene",
    "plastic": "",
    "polypropylene": "pp",
    "pvc": "pvco opvc upvc pvcu mpvc pvcm pvcb pvcf fpvc polyvinylchloride",
    "riveted_steel": "",
    "steel": "st stl ms wsp mildsteel weldedsteel carbonsteel",
    "wrought_iron": "wi",
    UNKNOWN: "unk unkn notknown none null na blank",
}
_MATERIAL_OF = {
    name: material
    for material, names in _NAMES.items()
    for name in (squash(material), *names.split())
}
MATERIALS = tuple(material for material in _NAMES if material != UNKNOWN)

_COAT = r"(?:cement|mortar|concrete|conc|epoxy|bitumen|bituminous|polyurethane|pu|cipp|slip|re)"
_NO_LINING = re.compile(r"\b(?:un ?lined|not lined|non lined|no lining|without lining)\b")
_LINING = re.compile(rf"\b(?:with )?(?:{_COAT} ?)*(?:lined|lining|liner)\b|\b(?:cl|cml|cipp)\b")
_LINED_CODE = re.compile(r"(ci|di|ms|st?)p?(?:cl|cml|el|l)|(?:cl|cml)(ci|di)p?")
_GRADE = re.compile(r"\b(?:(?:class|cl|s?dr|sch|schedule|pn|type|c|k) ?)?[0-9]+\b|\bpipes?\b")


class Material(NamedTuple):
    name: str
    lined: bool


def identify(typed: str, own_names: Mapping[str, str] | None = None) -> Material:
    """Return the material that `typed` names. One that is not known keeps its own name.

    `own_names` is the user's [materials] table.

    >>> identify("Ductile Iron Concrete Lined")
    Material(name='ductile_iron', lined=True)
    >>> identify("PE100").name, identify("Wood stave").name
    ('hdpe', 'wood_stave')
    """
    for theirs, ours in (own_names or {}).items():
        if theirs == typed or squash(theirs) == squash(typed) != "":
            return identify(ours)
    if squash(typed) in _MATERIAL_OF:
        return Material(_MATERIAL_OF[squash(typed)], lined=False)
    text = _NO_LINING.sub(" ", " ".join(words(typed)))
    plain, linings = _LINING.subn(" ", _GRADE.sub(" ", text))
    # In "HDPE in CI" the water touches the first.
    inner = plain.split(" in ")[0]
    name = re.sub(r"(?<=pe)[0-9]+$", "", squash(inner))
    if name in _MATERIAL_OF:
        return Material(_MATERIAL_OF[name], lined=linings > 0)
    if code := _LINED_CODE.fullmatch(name):
        return Material(_MATERIAL_OF.get(code[1] or code[2], "steel"), lined=True)
    spaced = re.sub(r"[\s_]+|(?<=\w)-(?=\w)", " ", typed.lower())
    own = _LINING.sub(" ", _NO_LINING.sub(" ", spaced)).replace("( )", "").strip(" ,")
    return Material("_".join(own.split()) if squash(own) else UNKNOWN, lined=linings > 0)
