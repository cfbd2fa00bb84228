"""The names of pipe materials, as inventories spell them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from calib.vocabulary.languages import pattern, section, terms
from calib.vocabulary.spelling import squash, words

UNKNOWN = "unknown"

MATERIALS = tuple(sorted(section("materials")))
_MATERIAL_OF = dict.fromkeys((*terms("not_known"), "none", "blank"), UNKNOWN) | {
    name: material
    for material, phrases in section("materials").items()
    for name in (squash(material), *map("".join, phrases))
}

_COAT, _LINED, _WITH = (
    pattern(concept).replace(r"\b", "") for concept in ("coat", "lined", "with")
)
_NO_LINING = re.compile(pattern("unlined"))
# English names the coat before "lined", and French and Spanish after it. Not "lined concrete".
_LINING = re.compile(
    rf"\b(?:{_WITH} )?(?:{_COAT} ?)*{_LINED}(?: {_WITH} {_COAT}| (?!conc){_COAT})*\b"
    r"|\b(?:cl|cml|cipp)\b"
)
_LINED_CODE = re.compile(r"(ci|di|ms|st?)p?(?:cl|cml|el|l)|(?:cl|cml)(ci|di)p?")
_GRADE = re.compile(
    r"\b(?:(?:class|classe|clase|klasse|cl|s?dr|sch|schedule|pn|type|c|k|d[aen]?|od|dia) ?)?"
    r"[0-9]+(?: ?x ?[0-9]+)?(?: ?mm)?\b|\b(?:pipes?|od|d?ips)\b"
)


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
    name = re.sub(r"(?:(?<=pe)|(?<=pehd)|(?<=pead))[0-9]*(?:rc)?$", "", squash(inner))
    if name in _MATERIAL_OF:
        return Material(_MATERIAL_OF[name], lined=linings > 0)
    if code := _LINED_CODE.fullmatch(name):
        return Material(_MATERIAL_OF.get(code[1] or code[2], "steel"), lined=True)
    spaced = re.sub(r"[\s_]+|(?<=\w)-(?=\w)", " ", typed.lower())
    own = _LINING.sub(" ", _NO_LINING.sub(" ", spaced)).replace("( )", "").strip(" ,")
    return Material("_".join(own.split()) if squash(own) else UNKNOWN, lined=linings > 0)
