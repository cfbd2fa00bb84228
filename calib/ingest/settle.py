"""Of the headers that name one column, which are read."""

from collections.abc import Sequence
from dataclasses import replace

from calib.errors import DataError
from calib.ingest.headers import GUESS, LOOSE, WORDED, Header
from calib.ingest.suggestions import how_to_give_a_unit, needs_unit, suggestion
from calib.vocabulary.columns import FLOWS, LOSSES, SIZES, TableKind

_ONE_COLUMN_LOSSES = ("head_loss_m", "pressure_drop_pa", "gradient_m_m")
_PAIRS = (("pressure_up_pa", "pressure_down_pa"), ("head_up_m", "head_down_m"))
# Without its unit, such a column is passed over with a warning: the table can do without it.
_EXTRAS = (*SIZES[1:], "wall_m", "total_flow_m3s", "net_flow_m3s", *_PAIRS[1])


def settle(headers: Sequence[Header], kind: TableKind) -> list[Header]:
    """Return the headers in their order, with a remark on each that is not read."""
    headers = [_as_a_second_form(header, headers) for header in headers]
    best: dict[str, int] = {}
    for header in headers:
        if header.key and not header.lacks_unit:
            best[header.key] = max(header.rank, best.get(header.key, header.rank))
    return [_settled(header, best, kind) for header in headers]


def refuse_without_unit(headers: Sequence[Header]) -> None:
    """Raise DataError for a column that `settle` kept though it has no unit."""
    if unitless := [header for header in headers if header.lacks_unit]:
        raise DataError(" ".join(map(how_to_give_a_unit, unitless)))


def _as_a_second_form(header: Header, headers: Sequence[Header]) -> Header:
    """A sheet's own workings are not read beside the readings that they come from."""
    if not (header.key and header.is_worded):
        return header
    others = [h for h in headers if h.key and not h.lacks_unit and h.key != header.key]
    keys = {h.key for h in others if h.rank > LOOSE}
    surer = {h.key for h in others if h.rank > header.rank}
    gauges, grades = (keys.issuperset(pair) for pair in _PAIRS)
    if header.key == "c_measured" and header.rank <= WORDED and keys.isdisjoint(LOSSES):
        return header.unused()  # an inventory's design value, as likely as a result
    if header.key in _ONE_COLUMN_LOSSES:
        is_second = gauges or grades or not surer.isdisjoint(_ONE_COLUMN_LOSSES)
    elif header.key in _PAIRS[1]:
        is_second = gauges or not surer.isdisjoint(_ONE_COLUMN_LOSSES)
    elif header.key in _PAIRS[0]:
        is_second = not surer.isdisjoint(_ONE_COLUMN_LOSSES)
    elif header.key == "velocity_m_s" or (header.key in FLOWS and header.rank == LOOSE):
        is_second = not keys.isdisjoint(FLOWS)
    else:
        is_second = False
    return header.unused("the readings themselves are used") if is_second else header


def _settled(header: Header, best: dict[str, int], kind: TableKind) -> Header:
    if not header.key:
        return header if header.remark else replace(header, remark=suggestion(header, best, kind))
    if header.key not in best:
        # An inventory's SIZE can be nothing else, and little can be done without it.
        is_only_size = header.key in SIZES and best.keys().isdisjoint(SIZES)
        is_sure = header.rank > GUESS and (header.key not in _EXTRAS or is_only_size)
        is_needed = is_sure or (is_only_size and kind != "tests" and header.key == SIZES[0])
        return header if is_needed else header.unused(needs_unit(header.column))
    # Two columns of values complete each other. Of two names for a pipe, one is the right one.
    shares = header.rank > GUESS and header.column.holds != "text"
    if not header.lacks_unit and (shares or header.rank == best[header.key]):
        return header
    return header.unused(f"another column gives {header.column.name}")
