"""A model opened in EPANET 2.3, through the epanet-plus package."""

import contextlib
import locale
import math
import os
import re
import tempfile
from pathlib import Path

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from calib.epanet.inp import Model
from calib.epanet.plain import Row, plain
from calib.epanet.text import data_lines
from calib.errors import DataError

__all__ = ["EN", "UNBALANCED", "EngineError", "Project"]

UNBALANCED = 1  # the one warning that leaves no answer
_WARNINGS = [2, 3, 4, 5, 6]
_ALIAS = re.compile(r"\x1e(\d+)\x1e")


class EngineError(DataError):
    """The engine refused a model, in its own words."""


class Project(EpanetAPI):
    """The toolkit on one model, ready to solve. It counts from 1, in the model's own units."""

    def __init__(self, model: Model, data: bytes) -> None:
        super().__init__(use_project=True, ignore_error_codes=_WARNINGS)
        self._aliases: dict[bytes, int] = {}
        rows, self.notes = plain(
            model, model.rows if data is model.data else list(data_lines(data))
        )
        text, self._powers = self._text(rows), model.powers
        self._names = [token.decode(model.encoding, "replace") for token in self._aliases]
        with tempfile.TemporaryDirectory(prefix="calib-") as name:
            folder = Path(name)
            (folder / "model.inp").write_bytes(text)
            if self._start(folder, keep_report=False):
                # Only its report says which lines the engine refused.
                fault = self._start(folder, keep_report=True)
                self.release()
                report = (folder / "model.rpt").read_text("ascii", "replace")
                raise EngineError(self._restored(_faults(report)) or fault)
        self.setreport("MESSAGES NO")

    def release(self) -> None:
        """Free the engine's memory. A second call does nothing."""
        if self.ph is not None:
            with contextlib.suppress(RuntimeError):
                self.closeH()
            self.close()
            self.deleteproject()

    def node_ids(self) -> list[str]:
        count = self.getcount(EN.EN_NODECOUNT)
        return [self._restored(self.getnodeid(index + 1)) for index in range(count)]

    def link_ids(self) -> list[str]:
        count = self.getcount(EN.EN_LINKCOUNT)
        return [self._restored(self.getlinkid(index + 1)) for index in range(count)]

    # The package's own array getters never free what they return.
    def of_nodes(self, what: int) -> np.ndarray:
        return np.array(self.getnodevalues(what))

    def of_links(self, what: int) -> np.ndarray:
        return np.array(self.getlinkvalues(what))

    def curve(self, link: int, which: int) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.getcurve(round(self.getlinkvalue(link, which)))
        return np.array(x), np.array(y)

    def controls(self) -> list[list]:
        """Return each simple control's type, link, setting, node, and level or time."""
        return [self.getcontrol(i + 1) for i in range(self.getcount(EN.EN_CONTROLCOUNT))]

    def balance(self) -> bool:
        """Solve for the present instant, and tell whether the flows settled."""
        try:
            self.runH()
        except RuntimeError:
            return False
        return math.isfinite(self.getnodevalue(1, EN.EN_HEAD))

    def _start(self, folder: Path, keep_report: bool) -> str:
        """Open the model and its solver. Return the engine's objection, if it has one."""
        self.release()
        numeric = locale.setlocale(locale.LC_NUMERIC)
        self.createproject()  # which sets the whole process to the user's decimal mark
        locale.setlocale(locale.LC_NUMERIC, numeric)
        with contextlib.ExitStack() as stack:
            if not str(folder).isascii():  # on Windows the engine cannot open such a path
                stack.enter_context(contextlib.chdir(folder))
                folder = Path()
            report = str(folder / "model.rpt") if keep_report else os.devnull
            try:
                self.open(str(folder / "model.inp"), report, "")
                self._restate_powers()
                self.openH()
            except RuntimeError as error:
                return str(error)
        return ""

    def _restate_powers(self) -> None:
        """The engine turns a file's kW into hp twice over, and those handed to it once."""
        if self._powers:
            for index, name in enumerate(self.link_ids(), 1):
                if name in self._powers:
                    self.setlinkvalue(index, EN.EN_PUMP_POWER, self._powers[name])

    def _text(self, rows: list[Row]) -> bytes:
        lines, heading = [], b""
        for section, tokens in rows:
            text = b" ".join(tokens)
            if not text.isascii() or text.count(b" ") >= len(tokens):
                text = b" ".join(map(self._alias, tokens))
            if section != heading:
                lines.append(heading := section)
            lines.append(text)
        return b"\n".join([*lines, b"[END]\n"])

    def _alias(self, token: bytes) -> bytes:
        """The engine misreads the line after a quoted id, and the package takes only UTF-8."""
        if token.isascii() and b" " not in token:
            return token
        return b"\x1e%d\x1e" % self._aliases.setdefault(token, len(self._aliases))

    def _restored(self, text: str) -> str:
        return _ALIAS.sub(lambda alias: self._names[int(alias[1])], text)


def _faults(report: str) -> str:
    """Return the first few errors of the engine's report, each with the line that it quotes."""
    texts = re.split(r"(?=Error \d+:)", report)[1:]
    errors = [re.sub(r"[ \t\r\n]+", " ", text).strip() for text in texts]
    return "\n".join(error for error in errors[:5] if not error.startswith("Error 200"))
