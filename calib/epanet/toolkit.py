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
from calib.epanet.text import Line, data_lines
from calib.errors import DataError

__all__ = ["EN", "UNBALANCED", "EngineError", "Project"]

UNBALANCED = 1  # the one warning that leaves no answer
_WARNINGS = [2, 3, 4, 5, 6]
# What would make the engine read or write other files, and what only slows it down.
_IDLE_SECTIONS = (b"[TITL", b"[REPO", b"[COOR", b"[VERT", b"[LABE", b"[BACK", b"[TAGS")
_IDLE_OPTIONS = (b"HYDR", b"MAP")
_TIMED_SECTIONS = (b"[TIME", b"[CONT", b"[RULE")
_FOUR_PART_TIME = re.compile(rb"(\d+:){3}\d")  # crashes the engine, and Python with it
_ALIAS = re.compile(r"\x1e(\d+)\x1e")


class EngineError(DataError):
    """The engine refused a model, in its own words."""


class Project(EpanetAPI):
    """The toolkit on one model, ready to solve. It counts from 1, in the model's own units."""

    def __init__(self, model: Model, data: bytes) -> None:
        super().__init__(use_project=True, ignore_error_codes=_WARNINGS)
        self._aliases: dict[bytes, int] = {}
        text = self._plain_text(model, data)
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
                self.openH()
            except RuntimeError as error:
                return str(error)
        return ""

    def _plain_text(self, model: Model, data: bytes) -> bytes:
        """Return the model's hydraulic data alone, in ASCII."""
        lines, section = [], b""
        for line in model.rows if data is model.data else data_lines(data):
            if _is_idle(line):
                continue
            text = b" ".join(line.tokens)
            if not text.isascii() or text.count(b" ") >= len(line.tokens):
                text = b" ".join(map(self._alias, line.tokens))
            if line.section.startswith(_TIMED_SECTIONS) and _FOUR_PART_TIME.search(text):
                raise DataError(f"{model.path}, line {line.number}: a time is at most h:mm:ss.")
            if line.section != section:
                lines.append(section := line.section)
            lines.append(text)
        return b"\n".join([*lines, b"[END]\n"])

    def _alias(self, token: bytes) -> bytes:
        """The engine misreads the line after a quoted id, and the package takes only UTF-8."""
        if token.isascii() and b" " not in token:
            return token
        return b"\x1e%d\x1e" % self._aliases.setdefault(token, len(self._aliases))

    def _restored(self, text: str) -> str:
        return _ALIAS.sub(lambda alias: self._names[int(alias[1])], text)


def is_disabled(line: Line) -> bool:
    return line.section.startswith(b"[CONT") and line.says(-1, b"DISABLED")


def _is_idle(line: Line) -> bool:
    if line.section.startswith(b"[OPTI"):
        return line.says(0, *_IDLE_OPTIONS)
    return line.section.startswith(_IDLE_SECTIONS) or is_disabled(line)


def _faults(report: str) -> str:
    """Return the first few errors of the engine's report, each with the line that it quotes."""
    texts = re.split(r"(?=Error \d+:)", report)[1:]
    errors = [re.sub(r"[ \t\r\n]+", " ", text).strip() for text in texts]
    return "\n".join(error for error in errors[:5] if not error.startswith("Error 200"))
