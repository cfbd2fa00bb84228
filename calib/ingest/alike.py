"""Columns that are alike: runs side by side, and outlets or meters that flow together."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from calib.errors import DataError
from calib.ingest.headers import GUESS, LOOSE, MAPPED, Header
from calib.ingest.suggestions import name_of, setting
from calib.settings import IGNORE
from calib.vocabulary.columns import (
    COLUMNS,
    FLOWS,
    FURTHER_FLOWS,
    LOSSES,
    MAX_OUTLETS,
    OUTLET_COUNTS,
    OUTLETS,
)

_PITOTS, _SIZES, _COEFFICIENTS = (tuple(outlet[n].key for outlet in OUTLETS) for n in range(3))
_COUNTS = tuple(column.key for column in OUTLET_COUNTS)
_METERS = ("flow_m3s", *(column.key for column in FURTHER_FLOWS))
_FAMILY = {key: keys for keys in (_PITOTS, _SIZES, _COEFFICIENTS, _COUNTS, _METERS) for key in keys}
_DROPS = (*LOSSES, "residual_pa")
MEAN_OF_RUNS = "the runs themselves are used"
_OF_A_RUN = "one run of several"  # so that its number is not taken for an outlet's


def runs_of(headers: Sequence[Header]) -> list[list[Header]]:
    """Return the headers of each run that a row holds. All have those that belong to no run."""
    read = [h for h in headers if h.key and h.rank > LOOSE and not h.is_fact]
    run = {h: h.phrase.run for h in read if h.phrase.run and h.rank != MAPPED}
    if len({label for header, label in run.items() if header.key in _DROPS}) < 2:
        _refuse_flows_by_run([h for h in run if h.key in FLOWS])
        run = _repeats(read)
    if not run:
        return [list(headers)]
    # The sheet's own mean of the runs is no part of any.
    repeated = {_first_key(header) for header in run}
    shared = [
        header.unused(MEAN_OF_RUNS)
        if header not in run and header.phrase.says("mean") and _first_key(header) in repeated
        else header
        for header in headers
    ]
    by_number = not any(header.phrase.run for header in run)
    return [
        [
            replace(h, key=_first_key(h), remark=_OF_A_RUN) if by_number and h in run else h
            for h in shared
            if run.get(h, label) == label
        ]
        for label in dict.fromkeys(run.values())
    ]


def _first_key(header: Header) -> str:
    return _FAMILY.get(header.key, (header.key,))[0]


def _refuse_flows_by_run(flows: list[Header]) -> None:
    if len({header.phrase.run for header in flows}) > 1:
        first, second = flows[:2]
        further = COLUMNS[_FAMILY.get(second.key, _METERS)[1]]
        mapped = setting(first, name_of(first.column, first.unit))
        raise DataError(
            f"'{first.text}' and '{second.text}' share one loss, so they may be two readings of "
            f"one flow, or two flows that add. Under [columns] in calib.toml, add {mapped} and "
            f'{setting(second, name_of(further, second.unit))} if they add, or = "{IGNORE}".'
        )


def _repeats(headers: list[Header]) -> dict[Header, str]:
    """Find runs that are not called so: the flow and the loss come as often as each other."""
    alike: dict[tuple[str, str | None], list[Header]] = defaultdict(list)
    for header in headers:
        if header.rank != MAPPED and not header.phrase.says("mean"):
            alike[_first_key(header), header.unit].append(header)
    counts = {len(found) for (key, _), found in alike.items() if key in _DROPS} - {1}
    if len(counts) != 1:
        return {}
    (count,) = counts
    groups = {
        key: found
        for (key, _), found in alike.items()
        if len(found) == count and len({h.phrase.terms for h in found}) == 1
    }
    if groups.keys().isdisjoint(FLOWS) or groups.keys().isdisjoint(_DROPS):
        return {}
    return {header: str(n) for found in groups.values() for n, header in enumerate(found)}


def numbered(headers: Sequence[Header]) -> list[Header]:
    """Give each outlet and meter its own columns, be it told by a letter, a side or a repeat."""
    has_total = any(header.key == "total_flow_m3s" for header in headers)
    pitots = _labels(headers, _PITOTS, repeats=True)
    outlets = _places(pitots)
    meters = _labels(headers, _METERS, repeats=has_total)
    places = _places(meters)
    changed = {h: _as(h, _PITOTS, outlets[label]) for h, label in pitots.items()}
    changed |= {h: _as(h, _METERS, places[label]) for h, label in meters.items()}
    for family in (_SIZES, _COEFFICIENTS, _COUNTS):
        labels = _labels(headers, family, repeats=len(outlets) > 1)
        # "Size" under each of "Pitot A" and "Pitot B" goes by its order.
        by_order = len(labels) == len(outlets) and not any(h.phrase.labels for h in labels)
        for place, (header, label) in enumerate(labels.items()):
            if by_order or label in outlets:
                own = list(outlets.values())[place] if by_order else outlets[label]
                changed[header] = _as(header, family, own)
            elif header.is_worded and label != ("", 0) and len(labels) + len(outlets) > 2:
                changed[header] = header.unused("no pitot column goes with it")
    headers = [changed.get(header, header) for header in headers]
    _require_pumper_size(headers, outlets)
    return headers


_Label = tuple[str, int]  # what a header says, and how many like it stand before it


def _labels(
    headers: Sequence[Header], family: tuple[str, ...], repeats: bool
) -> dict[Header, _Label]:
    seen: Counter[tuple[str, str | None]] = Counter()
    labels = {}
    for header in headers:
        if header.key not in family or header.lacks_unit or header.rank == LOOSE:
            continue
        place = family.index(header.key)
        said = sorted(set(header.phrase.labels) - {"side"})
        if header.rank == MAPPED or header.remark == _OF_A_RUN or place:
            said = [str(place + 1)]
        label = "" if said == ["1"] else " ".join(said)
        like = (" ".join([label, *sorted(header.phrase.terms)]), header.unit)
        labels[header] = (label, seen[like] if repeats and header.rank != MAPPED else 0)
        seen[like] += 1
    return labels


def _places(labels: dict[Header, _Label]) -> dict[_Label, int]:
    """Return each label's place in its family. A number is its own place, and none is the first."""
    wanted = list(dict.fromkeys(labels.values()))
    own = {(str(n + 1) if n else "", 0): n for n in range(MAX_OUTLETS)}
    free = iter(sorted(set(range(MAX_OUTLETS)) - {own.get(label) for label in wanted}))
    if len(wanted) > MAX_OUTLETS:
        raise DataError(f"it has more than {MAX_OUTLETS} columns of one kind of flow.")
    return {label: own[label] if label in own else next(free) for label in wanted}


def _as(header: Header, family: tuple[str, ...], place: int) -> Header:
    # With a place of its own, it has no rival to yield to.
    rank = max(header.rank, GUESS) if header.phrase.labels else header.rank
    return replace(header, key=family[place], rank=rank, remark="")


def _require_pumper_size(headers: Sequence[Header], outlets: dict[_Label, int]) -> None:
    """The first outlet's size stands in for the others', which is far off for a pumper outlet."""
    keys = {header.key for header in headers}
    for (label, _), place in outlets.items():
        if "pumper" in label and len(outlets) > 1 and _SIZES[place] not in keys:
            pitot = next(header for header in headers if header.key == _PITOTS[place])
            raise DataError(
                f"'{pitot.text}' is of a pumper outlet, whose size is not given. Add a column "
                "such as 'Pumper size (in)', and one for its coefficient."
            )
