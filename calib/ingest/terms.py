"""A header, a label or a remark taken apart: the terms that it uses, its labels and its unit.

The terms are English. Another language is translated first, by its file in vocabulary/languages.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from calib.vocabulary.languages import in_english
from calib.vocabulary.spelling import unit_named, words
from calib.vocabulary.units import UNITS

# Each term, and the ways to say it. The words of one way are joined by _.
_TERMS = {
    "flow": "flow flows flowrate flow_rate discharge q outflow rate_of_flow throughput",
    "pitot": "pitot pitots pito pitometer velocity_pressure nozzle_pressure pitot_tube",
    "pressure": "pressure pressures press pres p pressure_head",
    "static": "static statics stat no_flow zero_flow at_rest standing",
    "residual": "residual residuals resid res flowing dynamic running flow_pressure under_flow "
    "with_flow during_flow",
    "loss": "loss losses headloss lost hl hf dh delta_h",
    "drop": "drop differential difference diff delta dp manometer",
    "gradient": "gradient slope",
    "velocity": "velocity vel speed",
    "elevation": "elevation elev el z altitude level ground_level rl",
    "height": "height",
    "grade": "hgl grade grade_line piezometric piezo piezometer",
    "head": "head h",
    "diameter": "diameter dia diam size sizes dn caliber calibre",
    "bore": "bore inside inner internal int i_d",
    "outside": "outside outer external ext od o_d",
    "wall": "wall thickness",
    "length": "length len distance dist spacing separation apart",
    "coefficient": "coefficient coefficients coeff coef coefs cd factor",
    "roughness": "hazen hazen_williams williams hw h_w chw roughness cfactor",
    "temperature": "temperature temp",
    "date": "date dated",
    "year": "year yr",
    "type": "type kind",
    "time": "time clock",
    "material": "material mat matl",
    "lining": "lining liner lined relined",
    "installed": "install installed installation laid built construction constructed",
    "cleaned": "cleaned cleaning clean pigging pigged scraping scraped swabbing swabbed",
    "condition": "condition",
    "node": "node junction",
    "remarks": "remarks remark notes note comments comment observations",
    "valid": "valid use used include included accept accepted keep ok",
    "up": "up upstream us u_s inlet start near upper from",
    "down": "down downstream ds d_s dstream far lower finish",
    "end": "end",
    "outlet": "outlet nozzle port orifice opening butt tip diffuser outlet_side",
    "outlets": "outlets nozzles ports orifices openings butts hoses streams diffusers",
    "hose": "hose hoseline",
    "hydrant": "hydrant hyd fh standpipe",
    "hydrants": "hydrants",
    "gauge": "gauge gage gauges gages logger sensor transducer tap taps tapping",
    "spot": "station point",
    "meter": "meter metered flowmeter magmeter",
    "pipe": "pipe main pipeline watermain line section segment reach link asset",
    "place": "street road location site",
    "test": "test tested tests",
    "run": "run trial step stage attempt reading rdg measurement set",
    "id": "id no nr num number name ref reference code label tag identifier",
    "count": "count qty quantity how_many",
    "total": "total tot combined sum overall",
    "net": "net nett",
    "gross": "gross",
    "mean": "average avg ave mean",
    "worked": "calculated calc calcd computed derived corrected adjusted result resulting",
    "background": "background base baseline",
    "aside": "draw drawoff offtake takeoff take_off leakage leak demand bypass consumption "
    "correction offset multiplier additional extra equivalent",
    "nominal": "nominal nom",
    "friction": "friction frictional",
    "per": "per each",
    "before": "before pre",
    "after": "after post",
    "limit": "min max minimum maximum peak initial final previous last old",
    # What was not measured in this test, or does not bear on it.
    "other": "design assumed model modelled modeled predicted expected target required available "
    "rated rating capacity theoretical handbook book typical estimated zone class serial range "
    "accuracy air ambient weather easting northing latitude longitude lat lon lng x y chainage "
    "cover depth rain rainfall duration volume cost price chlorine turbidity colour color",
    "": "of the at in on for and to value values measured observed recorded actual field "
    "water hydraulic read readings between across along over through open opened flowed "
    "parallel rate fire tube",
}
_SIDES = {
    **{side: side for side in ("left", "right", "north", "south", "east", "west", "front", "rear")},
    **dict.fromkeys(("pumper", "steamer", "large", "big", "storz"), "pumper"),
    **{"lh": "left", "rh": "right", "r": "right", "back": "rear", "side": "side", "small": "side"},
    **dict(zip(("first", "second", "third", "fourth", "fifth", "sixth"), "123456", strict=True)),
    **dict(zip(("1st", "2nd", "3rd", "4th", "5th", "6th"), "123456", strict=True)),
    **dict(zip(("one", "two", "three", "four", "five", "six"), "123456", strict=True)),
    **dict(zip(("i", "ii", "iii", "iv"), "1234", strict=True)),
    **{letter: letter for letter in "abcdefglnsw"},
}
# A letter that is a quantity's symbol when it stands alone, and else tells like columns apart.
_SYMBOLS = {"c": "coefficient", "d": "diameter", "l": "length"}
_OF_PRESSURE = frozenset({"pitot", "pressure", "static", "residual", "loss", "drop", "head"})
QUANTITIES = _OF_PRESSURE | {"flow", "gradient", "velocity", "elevation", "grade", "diameter"}
QUANTITIES |= {"bore", "outside", "length", "coefficient", "temperature", "height"}

LEXICON = {tuple(way.split("_")): term for term, ways in _TERMS.items() for way in ways.split()}
BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
LONGEST_HEADER = 120


@dataclass(frozen=True)
class Phrase:
    """What a text says. `labels` tell like columns apart: 2, b, left, pumper."""

    terms: frozenset[str] = frozenset()
    labels: tuple[str, ...] = ()
    unit: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()
    run: str = ""  # the label that goes with "run" or "test"
    by_unit: bool = False  # only the unit names the quantity, as in "Total GPM"

    def says(self, terms: str) -> bool:
        return not self.terms.isdisjoint(terms.split())

    def unit_of(self, dimension: str) -> str | None:
        return unit_named(list(self.unit), dimension) if self.unit else None

    @property
    def end(self) -> str:
        """Which gauge it names: "up", "down" or ""."""
        if ends := self.terms & {"up", "down"}:
            return min(ends) if len(ends) == 1 else ""
        if self.says("end") and not self.labels:
            return "down"
        return {"1": "up", "a": "up", "2": "down", "b": "down"}.get(" ".join(self.labels), "")


def header_words(text: str) -> list[str]:
    """Return a header's words, with those in brackets last: `P (psi) upstream`."""
    text = re.sub(r"(?<=[(\[ ])['′](?=[)\]]|$)", "ft", text.replace("''", '"'))
    return words(" ".join([BRACKETS.sub(" ", text), *BRACKETS.findall(text)]))


def is_unit(typed: list[str]) -> bool:
    return any(unit_named(typed, dimension) for dimension in UNITS)


@lru_cache(maxsize=8192)
def phrase_of(text: str) -> Phrase:
    """Take a text apart, as it is or in translation, whichever leaves fewer words unknown.

    >>> phrase = phrase_of("Hydrant #2 residual (psi)")
    >>> sorted(phrase.terms), phrase.labels, phrase.unit, phrase.end
    (['hydrant', 'residual'], ('2',), ('psi',), 'down')
    """
    text = text[:LONGEST_HEADER]
    as_typed = _parse(text)
    if not as_typed.unknown:
        return as_typed
    return min(as_typed, _parse(in_english(text)), key=lambda phrase: len(phrase.unknown))


def _parse(text: str) -> Phrase:
    typed, unit = _without_unit(text)
    tokens, unknown = _tokens(typed)
    terms = {token for token, is_label in tokens if not is_label} - {""}
    # In "Run 2 P1" the run's label is the one beside its word.
    places = [place for place, (_, is_label) in enumerate(tokens) if is_label]
    beside = [p for p in places if p and tokens[p - 1][0] in ("run", "test")]
    if not beside and len(places) == 1 and terms & {"run", "test"}:
        beside = places
    run = tokens[beside[0]][0] if beside else ""
    labels = [tokens[place][0] for place in places if place not in beside[:1]]
    for letter, term in _SYMBOLS.items():
        if letter in labels and (term in terms or not terms & QUANTITIES):
            labels.remove(letter)
            terms |= {term, "roughness"} if letter == "c" else {term}
    phrase = Phrase(frozenset(terms), tuple(dict.fromkeys(labels)), unit, tuple(unknown), run)
    if not terms & QUANTITIES:
        for dimension in ("flow", "pressure"):
            if phrase.unit_of(dimension) and not phrase.unit_of("length"):
                return replace(phrase, terms=phrase.terms | {dimension}, by_unit=True)
    return phrase


def _without_unit(text: str) -> tuple[list[str], tuple[str, ...]]:
    """Return a text's other words, and those of its unit."""
    typed = header_words(text)
    for bracket in reversed([found[0] for found in BRACKETS.finditer(text)]):
        unit = header_words(bracket)
        if is_unit(unit) and unit not in (["c"], ["f"]):
            before, _, after = text.rpartition(bracket)
            rest = header_words(before + after)
            per = rest.index("per") if "per" in rest else len(rest)
            if unit_named(unit + rest[per + 1 :], "gradient"):  # Loss per 100 ft (psi)
                return rest[:per], (*unit, *rest[per + 1 :])
            return rest, tuple(unit)
    is_heat = any(word.startswith("temp") for word in typed)
    for start in range(max(len(typed) - 5, 0), len(typed)):
        unit = typed[start:]
        is_word = unit == ["meter"] or (unit_named(unit, "temperature") and not is_heat)
        if is_unit(unit) and not is_word:
            return typed[:start], tuple(unit)
    for place, word in enumerate(typed):  # PSI upstream
        if len(word) > 2 and word not in ("meter", "ins") and is_unit([word]):
            return typed[:place] + typed[place + 1 :], (word,)
    return typed, ()


def _tokens(typed: list[str]) -> tuple[list[tuple[str, bool]], list[str]]:
    """Return the terms and labels in order, each with whether it is a label, and the rest."""
    typed = [part for word in typed for part in _parts(word)]
    tokens: list[tuple[str, bool]] = []
    unknown: list[str] = []
    start = 0
    while start < len(typed):
        ways = (tuple(typed[start : start + count]) for count in (3, 2, 1))
        way = next((way for way in ways if way in LEXICON), None)
        word = typed[start]
        start += len(way or [word])
        if way:
            tokens.append((LEXICON[way], False))
        elif word in _SIDES or word.isdecimal():
            if tokens[-1:] == [("id", False)] and word.isdecimal():  # No. 2
                tokens.pop()
            tokens.append((_SIDES.get(word) or word.lstrip("0") or "0", True))
        else:
            unknown.append(word)
    return tokens, unknown


def _parts(word: str) -> list[str]:
    """Part what is written together: pitot2, PIPELENGTH."""
    if (word,) in LEXICON or word in _SIDES:
        return [word]
    if (found := re.fullmatch(r"([a-z]+)([0-9]{1,2})", word)) and (found[1],) in LEXICON:
        return [found[1], found[2]]
    for cut in range(4, len(word) - 2):
        if LEXICON.get((word[:cut],)) and LEXICON.get((word[cut:],)):
            return [word[:cut], word[cut:]]
    return [word]
