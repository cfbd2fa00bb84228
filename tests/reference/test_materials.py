import pytest

from calib.reference.handbook import table
from calib.reference.materials import identify

SPELLINGS = {
    ("cast_iron", False): "CI|C.I.|Cast-Iron|CAST IRON PIPE|unlined cast iron|Cast iron (unlined)",
    ("cast_iron", True): "CICL|CI-CL|cast_iron_lined|Cement mortar lined cast iron|CI, relined",
    ("ductile_iron", False): "DI|DIP|DuctileIron|DI CL52|DIP Class 350",
    ("ductile_iron", True): "DICL|CLDI|Ductile Iron Concrete Lined|DI (epoxy lined)",
    ("concrete", False): "CPP|PCCP|Concrete pressure pipe|Bar-wrapped",
    ("asbestos_cement", False): "AC|A/C|Asbestos Cement",
    ("pvc", False): "PVC|PVCO|PVC-U|uPVC|PVC C900|PVC DR18",
    ("hdpe", False): "PE100|PE 80|HDPE|HDPE IN CI|PE100 SDR11",
    ("steel", True): "MSCL|Concrete lined steel",
    ("wood_stave", False): "Wood Stave",
    ("unknown", False): "UNK|?|Unknown",
}


@pytest.mark.parametrize("material", SPELLINGS, ids=str)
def test_spellings(material):
    assert {typed: identify(typed) for typed in SPELLINGS[material].split("|")} == dict.fromkeys(
        SPELLINGS[material].split("|"), material
    )


def test_the_users_own_names_win():
    assert identify("cip", {"CIP": "concrete"}) == ("concrete", False)
    assert identify("7", {"7": "cast_iron_lined"}) == ("cast_iron", True)


def test_every_material_of_the_handbook_names_itself():
    for name in {row["material"] for row in table("hazen_williams_c")} - {"lined"}:
        assert identify(name) == (name.removesuffix("_lined"), name.endswith("_lined"))


@pytest.mark.parametrize(
    ("typed", "name"),
    [("=1+1", "=1+1"), ("Ø150 主管", "ø150_主管"), ("../a", "../a"), ("Wood-Stave", "wood_stave")],
)
def test_an_unknown_material_keeps_its_own_characters(typed, name):
    assert identify(typed) == (name, False)
