"""A run in a few plain lines, for the terminal. The report opens with the same facts."""

import re
from collections.abc import Sequence

import pandas as pd

from calib.publish import findings, wording
from calib.publish.model_tables import groups_table
from calib.publish.selection import (
    Typical,
    by_groups,
    ranked_cohorts,
    rejected_rows,
    rejections_by_rule,
)
from calib.store.calibration import Calibration
from calib.vocabulary.phrases import count_of, some_of

__all__ = ["rejected_rows", "summarise"]

_MOST_COHORTS = 12
_MOST_RULES = 5
_MOST_SENTENCES = 12
_LONGEST_LINE = 1200
_ON_UNUSED_COLUMNS = re.compile(r"(?is)(?=.*column)(?=.*(not used|unused|ignored))")


def summarise(calibration: Calibration) -> str:
    """Return what may change the answer, what was found and what to do, then the particulars."""
    grouped = by_groups(calibration)
    cohorts = [] if grouped else ranked_cohorts(calibration)
    sections = {
        "Warnings, which may change the answer:": _first(calibration.warnings, 2 * _MOST_SENTENCES),
        "Found:": findings.found(calibration, cohorts),
        "To do:": findings.to_do(calibration, cohorts),
        "Groups, with 95% intervals:": _group_lines(calibration) if grouped else [],
        "Cohorts:": _cohort_lines(calibration, cohorts),
        "Needs attention:": _first(findings.attention(calibration), _MOST_SENTENCES),
        "Instruments:": _first(calibration.instruments, _MOST_SENTENCES),
        "Rejected, by rule:": _rejection_lines(calibration.rejected),
        "Notes:": _note_lines(calibration.notes),
    }
    return "\n\n".join(
        "\n".join([title, *(f"  {_one_line(line)}" for line in lines)])
        for title, lines in sections.items()
        if lines
    )


def _cohort_lines(calibration: Calibration, cohorts: Sequence[Typical]) -> list[str]:
    fitted = [each for each in cohorts if each.fitted]
    lines = []
    for each in fitted[:_MOST_COHORTS]:
        pipes = each.cohort.curve.pipes
        lines += [
            f"{each.title}: {wording.equation(each.cohort, calibration.units)}",
            f"    a typical main has C = {wording.interval(each.c, each.c_low, each.c_high)}; "
            + f"{count_of(pipes, 'pipe')} tested; " * bool(pipes)
            + wording.rests_on(each.cohort),
        ]
    lines += _more(len(fitted) - _MOST_COHORTS, "report.html and design.csv")
    if untested := [each.title for each in cohorts if not each.fitted]:
        source = "the handbook's or the model's" if calibration.network else "handbook"
        lines.append(f"No usable test, so {source} values at best: {some_of(untested)}")
    return lines


def _group_lines(calibration: Calibration) -> list[str]:
    cells = groups_table(calibration).cells
    informed = cells[cells["Informed"] == "yes"]
    label = cells.columns[3].removesuffix(" before")
    return [
        f"{name}: {label} {before} -> {after} ({ends})"
        for name, _, _, before, after, ends, _ in informed.itertuples(index=False)
    ]


def _note_lines(notes: Sequence[str]) -> list[str]:
    """A column that went unused may hold what the answer lacks, so no other note crowds it out."""
    unused = [note for note in notes if _ON_UNUSED_COLUMNS.match(note)]
    others = [note for note in notes if not _ON_UNUSED_COLUMNS.match(note)]
    return _first(unused, 2 * _MOST_SENTENCES) + _first(others, _MOST_SENTENCES)


def _rejection_lines(rejected: pd.DataFrame) -> list[str]:
    rules = rejections_by_rule(rejected)
    lines = [
        f"{case['cases']:,} x {case['rule']}, first at {case['file']} row {case['row']}: "
        f"{case['message']}"
        for case in rules.head(_MOST_RULES).to_dict("records")
    ]
    return lines + _more(rules["cases"].iloc[_MOST_RULES:].sum(), "rejected.csv")


def _first(sentences: Sequence[str], most: int) -> list[str]:
    return [*sentences[:most], *_more(len(sentences) - most, "report.html")]


def _more(how_many: int, where: str) -> list[str]:
    return [f"and {how_many:,} more, in {where}"] if how_many > 0 else []


def _one_line(text: str) -> str:
    """Spell out control characters, so that an id cannot steer the terminal."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST_LINE])
    return shown + ("..." if len(text) > _LONGEST_LINE else "")
