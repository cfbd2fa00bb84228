"""How a table's pandera schema is built, and how its failures become rejected rows."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from calib.ingest.headers import Header
from calib.ingest.table import Table
from calib.validate import pinned
from calib.validate.rows import Message, Row, Rows, in_unit_of
from calib.vocabulary.columns import ABOVE_ZERO, COLUMNS, TABLES, Column, TableKind
from calib.vocabulary.phrases import count_of


class Rule(pinned.Check):
    """A check of a whole row. It is reported under the likeliest of `keys`.

    `message` may be a function that gives each row's own advice. In a text, {header} stands for
    the user's header, and {ours} for calib's name of it.
    """

    def __init__(
        self,
        name: str,
        keys: str | Sequence[str],
        broken: Callable[[Row], np.ndarray | bool],
        message: str | Callable[[Row], pd.Series],
    ) -> None:
        def holds(frame: pd.DataFrame) -> pd.Series:
            return pd.Series(np.logical_not(broken(Row(frame))), frame.index, copy=False)

        super().__init__(holds, name=name, ignore_na=False)
        self.keys = [keys] if isinstance(keys, str) else keys
        self.message = message


class CellRule(pinned.Check):
    """A check of a text. `fault` says what is wrong with it, or gives ""."""

    def __init__(self, name: str, fault: Callable[[str], str]) -> None:
        super().__init__(lambda texts: advice_on(texts, fault) == "", name=name)
        self.fault = fault


def advice_on(texts: pd.Series, fault: Callable[[str], str]) -> pd.Series:
    codes, distinct = pd.factorize(texts)
    return pd.Series(pd.array([*map(fault, distinct), ""], dtype="str").take(codes), texts.index)


def needs(key: str, where: Callable[[Row], np.ndarray], why: str = "") -> Rule:
    """Return the rule that the rows `where` is true fill in `key`."""
    return Rule("missing", key, lambda row: where(row) & ~row.given(key), why or _fill_in(key))


def table_schema(
    kind: TableKind, rules: Iterable[Rule] = (), required: Collection[str] = (), **texts: CellRule
) -> pinned.Schema:
    """Return the schema of a kind of table: its columns, within their limits, and its rules."""
    columns = {}
    for column in TABLES[kind]:
        needed = column.key in required
        if column.is_numeric:
            possible = pinned.within(*column.possible, name="impossible")
            columns[column.key] = pinned.Column(
                float, possible, nullable=not needed, required=needed
            )
        elif needed or column.key in texts:
            columns[column.key] = pinned.Column(
                None, texts.get(column.key), nullable=not needed, required=needed
            )
    return pinned.Schema(columns, checks=list(rules), name=kind)


def check_cells(rows: Rows, schema: pinned.Schema) -> None:
    """Apply a schema's columns. A bad cell is emptied, so that no rule builds on it."""
    for key, column in schema.columns.items():
        if column.required and key not in rows:
            rows.frame[key] = rows[key] if COLUMNS[key].is_numeric else rows.text(key)
    present = {key: schema.columns[key] for key in rows.frame if key in schema.columns}
    for key, check, where in pinned.failures(pinned.Schema(present), rows.frame):
        if check is None:
            require(rows, key)
        elif isinstance(check, CellRule):
            advice = advice_on(rows.text(key)[where], check.fault)
            rows.discard(where, key, str(check.name), advice)
        else:
            rows.discard(where, key, "impossible", partial(_limits_of, COLUMNS[key]))


def forgive(table: Table, spare: Mapping[str, np.ndarray]) -> tuple[Table, list[str]]:
    """Empty the bad cells of each column in the rows that can `spare` it, and say so."""
    notes = []
    for key, where in spare.items():
        if key not in table.frame:
            continue
        faults, column, values = table.faults, COLUMNS[key], table.frame[key]
        pardoned = (faults["key"] == key) & where[faults["position"].to_numpy(int)]
        bad = np.isin(np.arange(len(values)), faults.loc[pardoned, "position"])
        if column.is_numeric:
            bad |= (
                where & ((values < column.possible[0]) | (values > column.possible[1])).to_numpy()
            )
        if bad.any():
            frame = table.frame.assign(**{key: values.mask(bad)})
            table = replace(table, frame=frame, faults=faults[~pardoned])
            notes.append(
                f"{table.file}: '{table.headers_of(key)[0].text}' is unreadable or impossible on "
                f"{count_of(bad.sum(), 'row')}, first on row {frame['row'][bad].iloc[0]}."
            )
    return table, notes


def broken_rules(
    rows: Rows, schema: pinned.Schema, **worked_out: object
) -> Iterator[tuple[np.ndarray, str, str, Message]]:
    """Yield, as `Rows.reject` takes them, the failures of a schema's rules.

    The rules see each row's cells and, beside them, what was `worked_out` from these.
    """
    cells = Row(pd.DataFrame({**rows.frame, **worked_out}, copy=False))
    for _, rule, where in pinned.failures(pinned.Schema(checks=schema.checks), cells.frame):
        assert isinstance(rule, Rule)
        message = rule.message(cells) if callable(rule.message) else partial(_worded, rule.message)
        for key, blamed in _blame(rows, rule.keys, where):
            yield blamed, key, str(rule.name), message


def check_rows(rows: Rows, schema: pinned.Schema, **worked_out: object) -> None:
    for failure in broken_rules(rows, schema, **worked_out):
        rows.reject(*failure)


def _worded(message: str, header: Header) -> str:
    ours = "_".join(filter(None, (header.column.name, header.unit)))
    return message.format(header=header.text, ours=ours, unit=header.unit)


def _blame(rows: Rows, keys: Sequence[str], where: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Share out rows among the first key that each fills, else the one its table uses most."""
    for key in keys:
        yield key, where & rows.given(key)
        where = where & ~rows.given(key)
    for number in np.unique(rows.table[where]):
        frame = rows.tables[number].frame
        likeliest = max(keys, key=lambda key: frame[key].count() if key in frame else -1)
        yield likeliest, where & (rows.table == number)


def require(rows: Rows, key: str, where: np.ndarray | bool = True, why: str = "") -> None:
    """Reject the rows that need a cell of `key` and leave it empty."""
    rows.reject(where & ~rows.given(key), key, "missing", why or _fill_in(key))


def _fill_in(key: str) -> str:
    return f"The row has no {COLUMNS[key].name}. Fill it in."


def _limits_of(column: Column, header: Header) -> str:
    low, high = in_unit_of(header, np.array(column.possible))
    unit = f" {header.unit}" if header.unit else ""
    start = "above 0" if column.possible[0] == ABOVE_ZERO else f"at least {_round(low)}"
    end = f" and at most {_round(high)}" if np.isfinite(high) else ""
    advice = "Check the value and its unit." if unit else "Check the value."
    return f"The {column.name} must be {start}{end}{unit}. {advice}"


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def is_unusual(values: np.ndarray, key: str) -> np.ndarray:
    low, high = COLUMNS[key].usual
    return (values < low) | (values > high)


def unusual_cells(rows: Rows) -> np.ndarray:
    """Return where a value is possible but far from ordinary practice."""
    found = np.zeros(len(rows), dtype=bool)
    for key in rows.frame:
        if key in COLUMNS and COLUMNS[key].is_numeric:
            found |= is_unusual(rows[key], key)
    return found
