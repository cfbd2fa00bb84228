"""The rows of several tables as one frame, with the record of which were rejected and why."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from calib.ingest.headers import Header
from calib.ingest.table import IS_YEAR, Table
from calib.vocabulary.columns import COLUMNS, in_si

REJECTED_COLUMNS = ["file", "row", "column", "value", "rule", "message"]
_FAULTY = "faulty:"  # before a key, in the frame
_ALL = slice(None)

# A message is one text, a text for each rejected row, or is made for the header concerned.
Message: TypeAlias = str | pd.Series | Callable[[Header], str]


class Row:
    """A row as rules read it: in fact every row of a frame, a column at a time."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, key: str) -> bool:
        return key in self.frame

    def __getitem__(self, key: str) -> np.ndarray:
        """Return a column of numbers or dates, to read. One that no table has is all empty."""
        if key in self.frame:
            return self.frame[key].to_numpy()
        is_date = key in COLUMNS and COLUMNS[key].holds == "date"
        return np.broadcast_to(np.datetime64("NaT", "us") if is_date else np.nan, len(self))

    def or_else(self, key: str, default: float) -> np.ndarray:
        """Return a column of numbers, with `default` in its empty cells."""
        if key not in self.frame:
            return np.broadcast_to(float(default), len(self))
        return np.where(np.isnan(self[key]), default, self[key])

    def text(self, key: str) -> pd.Series:
        if key in self.frame:
            return self.frame[key]
        return pd.Series(pa.nulls(len(self), pa.large_string()), dtype="str")

    def faulty(self, key: str) -> np.ndarray:
        """Return where a column's cell was unreadable or impossible."""
        return self[_FAULTY + key] if _FAULTY + key in self else np.broadcast_to(False, len(self))

    def given(self, *keys: str) -> np.ndarray:
        """Return where any of these columns was filled in, even wrongly."""
        found = np.zeros(len(self), dtype=bool)
        for key in keys:
            if key in self.frame:
                found |= self.frame[key].notna().to_numpy()
                if _FAULTY + key in self.frame:
                    found |= self.faulty(key)
        return found


class Rows(Row):
    """Rules read columns from here and reject rows. Every rule sees every row, in one pass."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = list(tables)
        sizes = [len(table.frame) for table in tables]
        frames = [table.frame for table in tables] or [pd.DataFrame({"row": np.arange(0)})]
        super().__init__(pd.concat(frames, ignore_index=True))
        self.table = np.repeat(np.arange(len(tables)), sizes)
        self.ok = np.ones(len(self.frame), dtype=bool)
        self._starts = np.cumsum([0, *sizes])
        self._rejected: list[pd.DataFrame] = []
        for table, start in zip(tables, self._starts, strict=False):
            if len(table.faults):
                self._take_faults(table.faults.assign(position=table.faults["position"] + start))

    def files(self, of: np.ndarray | slice = _ALL) -> pd.api.extensions.ExtensionArray:
        """Return the name of each row's file."""
        return pd.array([table.file for table in self.tables], dtype="str").take(self.table[of])

    def headed(self, key: str, test: Callable[[Header], bool]) -> np.ndarray:
        """Return the rows of the tables whose header for `key` passes `test`."""
        passed = [any(map(test, table.headers_of(key))) for table in self.tables]
        return np.array(passed, dtype=bool)[self.table]

    def fill(self, key: str, values: object) -> None:
        """Put `values`, or one value, in a column's empty cells."""
        filler = pd.Series(values, index=self.frame.index)
        self.frame[key] = self.frame[key].fillna(filler) if key in self.frame else filler

    def reject(self, where: np.ndarray, key: str, rule: str, message: Message) -> None:
        """Reject the rows `where` is true, showing the cell of column `key` as it was typed."""
        self.ok[where] = False
        self.account_for(where, key, rule, message)

    def account_for(self, where: np.ndarray, key: str, rule: str, message: Message) -> None:
        """List rows among the rejected, without counting them as faulty."""
        positions = np.flatnonzero(where)
        numbers, firsts = np.unique(self.table[positions], return_index=True)
        for number, mine in zip(numbers, np.split(positions, firsts)[1:], strict=True):
            table = self.tables[number]
            name = COLUMNS[key].name if key in COLUMNS else key
            headers = table.headers_of(key) or [Header(0, name, key)]
            origins = table.origins.get(key, np.zeros(len(table.frame), dtype=int))
            for origin, header in enumerate(headers):
                some = mine[origins[mine - self._starts[number]] == origin]
                if len(some):
                    self._record(some, table, header, rule, message)

    def discard(self, where: np.ndarray, key: str, rule: str, message: Message) -> None:
        """Reject rows for a bad cell, and empty the cell so that no other rule builds on it."""
        if where.any():
            self.reject(where, key, rule, message)
            self.frame[_FAULTY + key] = self.faulty(key) | where
            self.frame[key] = self.frame[key].mask(where)

    def rejected(self) -> pd.DataFrame:
        """Return one row for each broken rule or row left out, in file and row order."""
        parts = [
            pd.DataFrame(table.left_out).assign(table=number)
            for number, table in enumerate(self.tables)
            if table.left_out
        ]
        if self._rejected:
            faults = pd.concat(self._rejected, ignore_index=True)
            positions = faults["position"].to_numpy(int)
            parts.append(faults.assign(table=self.table[positions], row=self["row"][positions]))
        if not parts:
            return pd.DataFrame(columns=REJECTED_COLUMNS, dtype="str").astype({"row": "int64"})
        found = pd.concat(parts, ignore_index=True)
        found = found.take(np.lexsort((found["row"], found["table"])))
        found["file"] = pd.array([t.file for t in self.tables], dtype="str").take(found["table"])
        texts = dict.fromkeys(set(REJECTED_COLUMNS) - {"row"}, "str")
        return found[REJECTED_COLUMNS].astype(texts).fillna("").reset_index(drop=True)

    def _take_faults(self, faults: pd.DataFrame) -> None:
        self._rejected.append(faults.drop(columns="key"))
        self.ok[faults["position"]] = False
        for key, positions in faults.groupby("key")["position"]:
            faulty = self.faulty(str(key)).copy()
            faulty[positions] = True
            self.frame[f"{_FAULTY}{key}"] = faulty

    def _record(
        self, positions: np.ndarray, table: Table, header: Header, rule: str, message: Message
    ) -> None:
        if isinstance(message, pd.Series):
            text = message.loc[positions].array
        else:
            text = message(header) if callable(message) else message
        value = _as_typed(table, header, positions - self._starts[self.table[positions[0]]])
        parts = {"column": header.text, "value": value, "rule": rule, "message": text}
        self._rejected.append(pd.DataFrame({"position": positions, **parts}))


def in_unit_of(header: Header, si_values: np.ndarray) -> np.ndarray:
    zero, one = (in_si(value, header.column, header.unit) for value in (0.0, 1.0))
    return (si_values - zero) / (one - zero)


def _as_typed(table: Table, header: Header, positions: np.ndarray) -> object:
    if header.key not in table.frame:
        return ""
    values = table.frame[header.key].iloc[positions]
    if values.dtype.kind == "M":
        days = pd.Series(np.datetime_as_string(values.to_numpy(), "D")).replace("NaT", "")
        return days.mask(
            table.frame[header.key + IS_YEAR].to_numpy()[positions], days.str[:4]
        ).array
    if values.dtype.kind != "f":
        return values.array
    codes, numbers = pd.factorize(in_unit_of(header, values.to_numpy()))
    shown = pd.array([f"{round(number, 10) + 0:.10g}" for number in numbers.tolist()], dtype="str")
    return shown.take(codes, allow_fill=True)
