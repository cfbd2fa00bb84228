"""A local loss added to a link, as edits of the model's file. Each kind of link has its own way."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calib.epanet import laws
from calib.epanet.text import Edit, Line, spelled, within

_STATUSES = (b"CV", b"OPEN", b"CLOSED")
_VELOCITIES = np.geomspace(1e-4, 20, 124)  # m/s. Chords between these miss v² by 0.25% at most.


def loss_edits(
    data: bytes, lines: Sequence[Line], added: Mapping[bytes, float], units: tuple[float, ...]
) -> Iterator[Edit]:
    """Yield the edits that add each K. `units` are the file's of length, diameter and flow."""
    links = {line.tokens[0]: line for line in within(lines, b"[PIPE", b"[VALV")}
    for link, k in added.items():
        if link not in links or not 0 <= k < np.inf:
            raise ValueError(f"{link!r} is no pipe or valve, or {k} is no loss coefficient")
        line = links[link]
        if k == 0:
            continue
        if line.section.startswith(b"[PIPE"):
            yield _raised(line, 6, k)
        elif line.says(4, b"GPV"):
            yield from _steeper_curve(data, lines, line, k, units)
        elif line.says(4, b"PCV"):
            yield _raised(line, 6, k * _capacity(lines, line) ** 2)
        else:
            # A throttle loses by its setting, and by its minor loss only while it is fixed open.
            if line.says(4, b"TCV"):
                yield _raised(line, 5, k)
                yield from (_raised(*place, k) for place in _later_settings(lines, link))
            elif len(line.tokens) == 5:
                yield _raised(line, 5, 0)
            yield _raised(line, 6, k)


def _raised(line: Line, field: int, more: float) -> Edit:
    """Add to a field, which is 0 where the line leaves it out."""
    if field < len(line.tokens) and not line.says(field, *_STATUSES):
        return Edit(*line.spans[field], spelled(line.value(field) + more))
    end = line.spans[min(field, len(line.spans)) - 1][1]
    return Edit(end, end, b" " + spelled(more))


def _later_settings(lines: Sequence[Line], link: bytes) -> Iterator[tuple[Line, int]]:
    """Yield each field in which [STATUS], a control or a rule sets or asks a valve's setting."""
    for line in within(lines, b"[STAT", b"[CONT", b"[RULE"):
        if line.section.startswith(b"[STAT"):
            named, field = line.tokens[:-1] == [link], 1
        elif line.section.startswith(b"[CONT"):
            named, field = line.tokens[1:2] == [link], 2
        else:
            named, field = line.tokens[2:3] == [link] and line.says(1, b"LINK", b"VALVE"), 5
            named = named and line.says(3, b"SETTING", b"STATUS")
        if named and np.isfinite(line.value(field)):
            yield line, field


def _curve(lines: Sequence[Line], name: bytes) -> tuple[np.ndarray, np.ndarray]:
    points = [line for line in within(lines, b"[CURV") if line.tokens[0] == name]
    x, y = (np.array([line.value(field) for line in points]) for field in (1, 2))
    return x, y


def _capacity(lines: Sequence[Line], valve: Line) -> float:
    """Return the share of its full flow that a positional valve passes, as it stands at first."""
    opening = valve.value(5, 0)
    for line in within(lines, b"[STAT"):
        if line.tokens[:-1] == valve.tokens[:1]:
            opening = line.value(1, 100)
    x, y = _curve(lines, valve.tokens[7]) if valve.tokens[7:] else ((), ())
    return float(np.interp(opening, [0, *x, 100], [0, *y, 100])) / 100 or 1.0


def _steeper_curve(
    data: bytes, lines: Sequence[Line], valve: Line, k: float, units: tuple[float, ...]
) -> Iterator[Edit]:
    """A general-purpose valve has only its curve, which others may share. Give it a new one."""
    length, diameter, flow = units
    x, y = _curve(lines, valve.tokens[5])
    per_velocity = np.pi / 4 * (valve.value(3) * diameter) ** 2 / flow
    flows = np.unique([float(spelled(q)) for q in (0, *x, *_VELOCITIES * per_velocity)])
    segment = laws.segment(x, flows)
    losses = y[segment] + (np.diff(y) / np.diff(x))[segment] * (flows - x[segment])
    losses += laws.minor_loss(k, flows / per_velocity) / length
    name = b"as-found-%d" % valve.number
    while name in data:
        name += b"+"
    rows = [b" ".join([name, spelled(q), spelled(h)]) for q, h in zip(flows, losses, strict=True)]
    newline = b"\r\n" if b"\r\n" in data else b"\n"
    start = data.rfind(b"\n", 0, within(lines, b"[CURV")[0].spans[0][0]) + 1
    yield Edit(start, start, newline.join([*rows, b""]))
    yield Edit(*valve.spans[5], name)
